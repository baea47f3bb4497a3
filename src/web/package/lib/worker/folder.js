// A store in a folder, for Node. Each file is whole or absent.
//
// Node has no file locks. So the lock is a folder that its holder keeps touching, and one that nobody touches is taken over.

import { randomUUID } from "node:crypto";
import { mkdir, open, readFile, readdir, rename, rm, stat, utimes } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";

const OURS = /^((trust(-\w+)?|fork|secret)|(fraud|places)\/[\w-]+)\.json$/;
const STAGED = /\.json\.[0-9a-f-]{36}\.tmp$/;
const TOUCH_EVERY = 1000;
const ABANDONED_AFTER = 10_000;

/**
 * A handler that passes over one error of the system's.
 * @template T
 * @param {string} code
 * @param {T} instead
 * @returns {(error: NodeJS.ErrnoException) => T}
 */
function unless(code, instead) {
  return (error) => {
    if (error.code === code) return instead;
    throw error;
  };
}

/** @param {string} path */
async function isAbandoned(path) {
  const found = await stat(path).catch(unless("ENOENT", null));
  return found !== null && Math.abs(Date.now() - found.mtimeMs) > ABANDONED_AFTER;
}

/** @param {string} root */
async function load(root) {
  /** @type {Map<string, Uint8Array>} */
  const files = new Map();
  for (const folder of ["", "fraud/", "places/"]) {
    for (const name of (await readdir(join(root, folder)).catch(unless("ENOENT", []))).map((name) => folder + name)) {
      if (STAGED.test(name) && (await isAbandoned(join(root, name)))) await rm(join(root, name), { force: true });
      const bytes = OURS.test(name) && (await readFile(join(root, name)).catch(unless("ENOENT", null)));
      if (bytes) files.set(name, bytes);
    }
  }
  return files;
}

/**
 * @param {string} path
 * @param {Uint8Array} bytes
 */
async function replace(path, bytes) {
  await mkdir(dirname(path), { recursive: true });
  const staged = `${path}.${randomUUID()}.tmp`;
  const file = await open(staged, "wx", 0o600);
  try {
    await file.writeFile(bytes).then(() => file.sync()).finally(() => file.close());
    await rename(staged, path);
  } finally {
    await rm(staged, { force: true });
  }
}

/** @param {string} lock */
async function tryLock(lock) {
  await mkdir(dirname(lock), { recursive: true });
  if (await mkdir(lock).then(() => false, unless("EEXIST", true))) {
    if (await isAbandoned(lock)) await rm(lock, { recursive: true, force: true });
    return null;
  }
  const touching = setInterval(() => utimes(lock, new Date(), new Date()).catch(() => {}), TOUCH_EVERY);
  return () => {
    clearInterval(touching);
    return rm(lock, { recursive: true, force: true });
  };
}

/**
 * @param {string} path
 * @returns {Promise<import("./disk.js").Store>}
 */
export async function openFolder(path) {
  const root = resolve(path);
  /** @type {(error: Error) => never} */
  const fail = (error) => {
    throw new Error(`the store ${JSON.stringify(path)} cannot be used: ${error.message}`);
  };
  await mkdir(root, { recursive: true }).catch(fail);
  return {
    load: () => load(root).catch(fail),
    put: (name, bytes) => (bytes ? replace(join(root, name), bytes) : rm(join(root, name), { force: true })).catch(fail),
    tryLock: () => tryLock(join(root, "lazyledger.lock")).catch(fail),
  };
}
