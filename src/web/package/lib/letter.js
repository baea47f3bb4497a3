// What crosses to the WebAssembly module and back: JSON, in which {"$bytes": n} stands for attachment n.

import { LazyLedgerError } from "./error.js";

/** @typedef {{json: string, attachments: Uint8Array<ArrayBuffer>[]}} Letter */

/**
 * A copy, which can be handed to another thread.
 * @param {unknown} data
 * @param {string} name
 */
export function bytesOf(data, name) {
  if (typeof data === "string") return new TextEncoder().encode(data);
  if (data instanceof ArrayBuffer) return new Uint8Array(data.slice(0));
  if (ArrayBuffer.isView(data)) return new Uint8Array(new Uint8Array(data.buffer, data.byteOffset, data.byteLength));
  throw new LazyLedgerError("bad_request", `${name} is text, a Uint8Array or an ArrayBuffer`);
}

/**
 * The same for a file that may also be given as what it parses to.
 * @param {unknown} file
 * @param {string} name
 */
export function fileOf(file, name) {
  const isParsed = Object.prototype.toString.call(file) === "[object Object]";
  return bytesOf(isParsed ? JSON.stringify(file) : file, name);
}

/**
 * @param {object} fields
 * @returns {Letter}
 */
export function write(fields) {
  /** @type {Letter["attachments"]} */
  const attachments = [];
  const json = JSON.stringify(fields, (_, value) => {
    if (value instanceof Uint8Array) return { $bytes: attachments.push(/** @type {Uint8Array<ArrayBuffer>} */ (value)) - 1 };
    if (typeof value !== "number" && typeof value !== "bigint") return value;
    // As text it is refused by name. JSON would make NaN a null, and so leave it out.
    return Math.abs(Number(value)) <= Number.MAX_SAFE_INTEGER ? Number(value) : String(value);
  });
  return { json, attachments };
}

/**
 * @param {Letter} letter
 * @returns {any}
 */
export function read({ json, attachments }) {
  return JSON.parse(json, (_, value) => (typeof value?.$bytes === "number" ? attachments[value.$bytes] : value));
}
