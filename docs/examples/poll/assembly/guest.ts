// Writing a LazyLedger application in AssemblyScript, for version 1 of the host.
// No function here returns an error: one that goes beyond a limit ends the step, and the message is ignored.

import * as host from "./lazyledger";

/** The UTF-8 of a text. */
export function bytes(text: string): Uint8Array {
  return Uint8Array.wrap(String.UTF8.encode(text));
}

/** The text in some UTF-8. */
export function text(bytes: Uint8Array): string {
  return String.UTF8.decodeUnsafe(bytes.dataStart, bytes.length);
}

/** Two lower-case digits for each byte. */
export function hex(bytes: Uint8Array): string {
  const digits = new Uint8Array(2 * bytes.length);
  for (let at = 0; at < digits.length; at++) {
    const digit = at % 2 === 0 ? bytes[at / 2] >> 4 : bytes[at / 2] & 15;
    digits[at] = digit < 10 ? 48 + digit : 87 + digit;
  }
  return text(digits);
}

/** What the host has just found. `length` is what it answered. */
function take(length: i32): Uint8Array {
  const found = new Uint8Array(length);
  host.take(found.dataStart);
  return found;
}

/** The signer, the caller or the payer. */
export function sender(): Uint8Array {
  return take(host.input(0));
}

/** The payload or the request. For a fee, the collector and then the amount as eight bytes, big-endian. */
export function payload(): Uint8Array {
  return take(host.input(1));
}

/** The instance's id. */
export function id(): Uint8Array {
  return take(host.input(2));
}

/** The parameters in the instance's descriptor. */
export function parameters(): Uint8Array {
  return take(host.input(3));
}

/** The ids of the dependencies, 32 bytes each. */
export function dependencies(): Uint8Array {
  return take(host.input(4));
}

/** The height of the block that is being run. */
export function height(): u64 {
  return host.height();
}

export class Entry {
  constructor(
    readonly key: Uint8Array,
    readonly value: Uint8Array,
  ) {}
}

/** The value under `key`, here or in the dependency at the position `source`. */
export function get(key: Uint8Array, source: i32 = -1): Uint8Array | null {
  const length = host.get(source, key.dataStart, key.length);
  return length < 0 ? null : take(length);
}

/** The first entry from `key` on that shares its first `shared` bytes. */
export function firstFrom(key: Uint8Array, shared: i32 = 0, source: i32 = -1): Entry | null {
  const length = host.first_from(source, key.dataStart, key.length, shared);
  if (length < 0) return null;
  const found = take(length);
  const keyEnd = 4 + load<i32>(found.dataStart);
  return new Entry(found.subarray(4, keyEnd), found.subarray(keyEnd));
}

/** The entries whose keys begin with `start`, in order. */
export function prefix(start: Uint8Array, source: i32 = -1): Entry[] {
  const entries: Entry[] = [];
  let entry = firstFrom(start, start.length, source);
  while (entry !== null) {
    entries.push(entry);
    const next = new Uint8Array(entry.key.length + 1);
    next.set(entry.key);
    entry = firstFrom(next, start.length, source);
  }
  return entries;
}

export function set(key: Uint8Array, value: Uint8Array): void {
  host.set(key.dataStart, key.length, value.dataStart, value.length);
}

export function remove(key: Uint8Array): void {
  host.remove(key.dataStart, key.length);
}

/** Calls `target` later in this block, if it has declared this instance as a dependency. Nothing comes back. */
export function call(target: Uint8Array, request: Uint8Array): void {
  if (target.length !== 32) refuse("an id has 32 bytes");
  host.call(target.dataStart, request.dataStart, request.length);
}

/** Sets the message's result, for whoever looks it up. */
export function setResult(result: Uint8Array): void {
  host.set_result(result.dataStart, result.length);
}

/** Adds an event to the message's outcome. */
export function emit(event: Uint8Array): void {
  host.emit(event.dataStart, event.length);
}

/** Ends the step, and undoes whatever it wrote or called. It does not return. */
export function refuse(reason: string): void {
  const encoded = bytes(reason);
  host.refuse(encoded.dataStart, encoded.length);
}
