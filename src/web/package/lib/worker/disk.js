// The client's files. The module reads and writes a copy in memory, and each change goes on to the store.

/**
 * Other pages or processes may use it too.
 * @typedef {object} Store
 * @property {() => Promise<Map<string, Uint8Array>>} load
 * @property {(name: string, bytes: ?Uint8Array) => Promise<void>} put `null` removes the file.
 * @property {() => Promise<?(() => unknown)>} tryLock Gives the way to unlock, or `null` if another holds it.
 */

/** @type {?Store} */
let store = null;
/** @type {Map<string, Uint8Array>} */
let files = new Map();
/** @type {Map<string, ?Uint8Array>} */
const unstored = new Map();
/** @type {?(() => unknown)} */
let release = null;
/** @type {Promise<unknown>} */
let queue = Promise.resolve();

/**
 * The store does one thing at a time.
 * @template T
 * @param {() => Promise<T>} work
 */
function inTurn(work) {
  const outcome = queue.then(work);
  queue = outcome.catch(() => {});
  return outcome;
}

/** A change that fails stays for the next try. */
async function storeChanges() {
  for (const [name, bytes] of [...unstored]) {
    await store?.put(name, bytes);
    if (unstored.get(name) === bytes) unstored.delete(name);
  }
}

/** @param {?Store} opened */
export async function open(opened) {
  store = opened;
  await load();
}

async function load() {
  if (!store) return;
  files = await store.load();
  unstored.forEach((bytes, name) => (bytes ? files.set(name, bytes) : files.delete(name)));
}

export function flush() {
  return inTurn(storeChanges);
}

/** @param {string} name */
export function read(name) {
  return files.get(name);
}

export function names() {
  return [...files.keys()];
}

/**
 * @param {string} name
 * @param {Uint8Array} view Of the module's memory.
 */
export function write(name, view) {
  const bytes = view.slice();
  files.set(name, bytes);
  unstored.set(name, bytes);
  flush().catch(() => {});
}

/** @param {string} name */
export function remove(name) {
  files.delete(name);
  unstored.set(name, null);
  flush().catch(() => {});
}

/** With the lock comes whatever others have stored. */
export function tryLock() {
  return inTurn(async () => {
    if (release) return false;
    release = store ? await store.tryLock() : () => {};
    if (!release) return false;
    await load().catch((error) => giveBack().then(() => Promise.reject(error)));
    return true;
  });
}

async function giveBack() {
  const held = release;
  release = null;
  await held?.();
}

export function unlock() {
  return inTurn(() => storeChanges().finally(giveBack)).catch(() => {});
}

/** Nothing is stored after this. */
export function close() {
  unlock();
  return inTurn(async () => void (store = null));
}
