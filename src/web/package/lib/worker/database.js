// A store in IndexedDB: one record for each file. Pages take turns by a Web Lock.

const VERSION = 1;
const FILES = "files";

/**
 * @template T
 * @param {IDBRequest<T>} request
 * @returns {Promise<T>}
 */
function result(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

/**
 * @param {string} name
 * @returns {Promise<import("./disk.js").Store>}
 */
export async function openDatabase(name) {
  /** @type {(error: unknown) => never} */
  const fail = (error) => {
    const isNewer = error instanceof DOMException && error.name === "VersionError";
    throw new Error(`the store ${JSON.stringify(name)} cannot be used: ${isNewer ? "a later release made it; upgrade lazyledger" : error}`);
  };
  if (!navigator.locks) fail("a page has one only over https or on localhost; store: false does without");
  const opening = indexedDB.open(name, VERSION);
  opening.onupgradeneeded = () => opening.result.createObjectStore(FILES);
  const database = await result(opening).catch(fail);
  if (!database.objectStoreNames.contains(FILES)) fail("it is another program's database");
  database.onversionchange = () => database.close();

  async function load() {
    const files = database.transaction(FILES).objectStore(FILES);
    const [names, contents] = await Promise.all([result(files.getAllKeys()), result(files.getAll())]);
    return new Map(names.map((file, place) => [String(file), contents[place]]));
  }

  /** @type {(file: string, bytes: ?Uint8Array) => Promise<void>} */
  const put = (file, bytes) => new Promise((resolve, reject) => {
    const change = database.transaction(FILES, "readwrite", { durability: "strict" });
    if (bytes) change.objectStore(FILES).put(bytes, file);
    else change.objectStore(FILES).delete(file);
    change.oncomplete = () => resolve();
    change.onabort = () => reject(change.error);
  });

  return {
    load: () => load().catch(fail),
    put: (file, bytes) => put(file, bytes).catch(fail),
    tryLock: () => new Promise((resolve, reject) => {
      // It is held until the promise that this gives is settled.
      const hold = (/** @type {?Lock} */ lock) => new Promise((release) => (lock ? resolve(() => release(null)) : release(resolve(null))));
      navigator.locks.request(`lazyledger ${name}`, { ifAvailable: true }, hold).catch(reject);
    }),
  };
}
