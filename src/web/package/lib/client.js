// The client as its users see it. Each call goes to the worker.

/** @import {Thread} from "./channel.js" */
/** @import * as T from "./types.js" */
import { Channel } from "./channel.js";
import { LazyLedgerError } from "./error.js";
import { bytesOf, fileOf } from "./letter.js";
import { checked } from "./options.js";

/**
 * @param {() => Thread} start
 * @param {boolean} storesByDefault
 * @param {T.Options & T.Abortable} options
 */
export async function connectThrough(start, storesByDefault, options) {
  const { genesis, store, signal, ...rest } = checked(options, null);
  if (store !== undefined && store !== false && (typeof store !== "string" || store === "")) {
    throw new LazyLedgerError("bad_request", "store is a name, or false");
  }
  const fields = { ...rest, genesis: genesis === undefined ? undefined : fileOf(genesis, "genesis") };
  const channel = new Channel(start());
  try {
    return new LightClient(channel, await channel.call("connect", fields, { store, signal }), Boolean(store ?? storesByDefault));
  } catch (error) {
    await channel.close();
    throw error;
  }
}

/** A connection to one chain, through servers that it believes in nothing. `connect` makes one. */
export class LightClient {
  #channel;
  #hasStore;

  /**
   * @param {any} channel
   * @param {string} chainId
   * @param {boolean} hasStore
   */
  constructor(channel, chainId, hasStore) {
    this.#hasStore = hasStore;
    this.#channel = /** @type {Channel} */ (channel);
    /** @readonly */
    this.chainId = chainId;
  }

  /**
   * The newest verified header. With `above`, it waits for one above that height.
   * @param {{above?: number} & T.Abortable} [options]
   * @returns {Promise<T.Header>}
   */
  async latest(options = {}) {
    const { above, signal } = checked(options, ["above"]);
    return this.#channel.call("latest", { above }, { signal });
  }

  /**
   * Asks for random cells of a block, by default the newest. Another call asks only for those that are still missing.
   * @param {number} [height]
   * @param {T.Abortable} [options]
   * @returns {Promise<T.Report>}
   */
  async sample(height, options = {}) {
    const { signal } = checked(options);
    return this.#channel.call("sample", { height }, { signal });
  }

  /**
   * Samples a block, by default the newest, and gives all of the namespace's blobs in it. An empty list is proved too.
   * @param {string} namespace Up to 10 bytes of text, or 0x and an id in hex.
   * @param {number} [height]
   * @param {T.Abortable} [options]
   * @returns {Promise<T.BlockBlobs>}
   */
  async read(namespace, height, options = {}) {
    const { signal } = checked(options);
    return this.#channel.call("read", { namespace, height }, { signal });
  }

  /**
   * A namespace from height `from` on, by default from the next block. It waits out whatever can pass, and ends when
   * the client is closed. With a `name`, the store keeps its place, and a later run goes on from the first event that
   * was not handled to the end.
   * @param {string} namespace
   * @param {{from?: number, name?: string} & T.Abortable} [options]
   * @returns {AsyncGenerator<T.FollowEvent, void, void>}
   */
  follow(namespace, options = {}) {
    const stop = new AbortController();
    const events = this.#events(namespace, options, stop.signal);
    // A generator's own would wait for the next event.
    const finish = events.return.bind(events);
    events.return = (value) => (stop.abort(), finish(value));
    return events;
  }

  /**
   * @param {string} namespace
   * @param {{from?: number, name?: string} & T.Abortable} options
   * @param {AbortSignal} stopped
   * @returns {AsyncGenerator<T.FollowEvent, void, void>}
   */
  async *#events(namespace, options, stopped) {
    const { from, name, signal } = checked(options, ["from", "name"]);
    if (name !== undefined && !this.#hasStore) throw new LazyLedgerError("bad_request", "a follower's name needs a store to keep its place in");
    try {
      yield* this.#channel.answers("follow", { namespace, from, name }, { signal: signal ? AbortSignal.any([signal, stopped]) : stopped });
    } catch (error) {
      if (!this.#channel.isClosed && !stopped.aborted) throw error;
    }
  }

  /**
   * Posts one blob, and waits until it is proved to be in a block.
   * @param {string} namespace
   * @param {T.Data} data
   * @param {T.Abortable} [options]
   * @returns {Promise<T.Receipt>}
   */
  async submit(namespace, data, options) {
    const transaction = await this.transaction([{ namespace, data }], options);
    try {
      return await this.send(transaction, options);
    } catch (error) {
      const { kind, message, height } =
        error instanceof LazyLedgerError ? error : new LazyLedgerError("timeout", "the submit was aborted, and its transaction may still land");
      throw Object.assign(new LazyLedgerError(kind, message, height), { transaction, cause: error });
    }
  }

  /**
   * A new transaction of these blobs, which land together. Keep it to retry with.
   * @param {{namespace: string, data: T.Data}[]} blobs
   * @param {T.Abortable} [options]
   * @returns {Promise<Uint8Array>}
   */
  async transaction(blobs, options = {}) {
    const { signal } = checked(options);
    if (!Array.isArray(blobs)) throw new LazyLedgerError("bad_request", "a transaction takes a list of { namespace, data }");
    const list = blobs.map((blob) => ({ namespace: blob?.namespace, data: bytesOf(blob?.data, "a blob's data") }));
    return this.#channel.call("transaction", { blobs: list }, { signal });
  }

  /**
   * Sends a transaction until it is proved to be in a block. Sending the same one again never posts twice.
   * @param {Uint8Array} transaction
   * @param {T.Abortable} [options]
   * @returns {Promise<T.Receipt>}
   */
  async send(transaction, options = {}) {
    const { signal } = checked(options);
    return this.#channel.call("send", { transaction: bytesOf(transaction, "a transaction") }, { signal });
  }

  /**
   * The file that proves a blob to anyone who trusts the chain. `null` is proved: the block holds no such blob.
   * @param {string} namespace
   * @param {number} height
   * @param {string} commitment
   * @param {T.Abortable} [options]
   * @returns {Promise<?T.ProofFile>}
   */
  async prove(namespace, height, commitment, options = {}) {
    const { signal } = checked(options);
    return this.#channel.call("prove", { namespace, height, commitment }, { signal });
  }

  /**
   * Checks a blob's proof file or a fraud proof, given as text, as bytes, or parsed.
   * @param {T.Data | T.ProofFile} file
   * @param {T.Abortable} [options]
   * @returns {Promise<T.Proved>}
   */
  async verify(file, options = {}) {
    const { signal } = checked(options);
    return this.#channel.call("verify", { file: fileOf(file, "a proof file") }, { signal });
  }

  /**
   * One entry of an application's state, by proof. A `value` of `null` is proved too.
   * @param {T.Source} source
   * @param {T.Data} key
   * @param {T.Abortable} [options]
   * @returns {Promise<T.Attested & {value: ?Uint8Array}>}
   */
  async entry(source, key, options = {}) {
    const { signal } = checked(options);
    /** @type {T.Entries} */
    const found = await this.#channel.call("entries", { ...source, key: bytesOf(key, "a key") }, { signal });
    const { entries, height, stateRoot, attesters, latestHeight } = found;
    return { value: entries[0]?.value ?? null, height, stateRoot, attesters, latestHeight };
  }

  /**
   * A page of the entries whose keys begin with `prefix`, with none left out. `after` is the last key of the page before.
   * @param {T.Source} source
   * @param {{prefix?: T.Data, after?: T.Data} & T.Abortable} [options]
   * @returns {Promise<T.Entries>}
   */
  async entries(source, options = {}) {
    const { prefix = "", after, signal } = checked(options, ["prefix", "after"]);
    const page = { prefix: bytesOf(prefix, "a prefix"), after: after === undefined ? undefined : bytesOf(after, "a key") };
    return this.#channel.call("entries", { ...source, ...page }, { signal });
  }

  /**
   * Which namespace each share of a block belongs to, for a picture. It takes the roots and a few hashes.
   * @param {number} height
   * @param {T.Abortable} [options]
   * @returns {Promise<T.Outline>}
   */
  async outline(height, options = {}) {
    const { signal } = checked(options);
    return this.#channel.call("outline", { height }, { signal });
  }

  /**
   * The frauds that are proved so far, by rising height.
   * @param {T.Abortable} [options]
   * @returns {Promise<T.Fraud[]>}
   */
  async frauds(options = {}) {
    const { signal } = checked(options);
    return this.#channel.call("frauds", {}, { signal });
  }

  /**
   * Waits until some server proves a fraud, and gives the first that is not skipped.
   * @param {T.Abortable} [options]
   * @returns {Promise<T.Fraud>}
   */
  async whenFraud(options = {}) {
    const { signal } = checked(options);
    return this.#channel.call("whenFraud", {}, { signal });
  }

  /** @returns {Promise<T.Status>} */
  async status() {
    return this.#channel.call("status", {});
  }

  /** Stops the worker. The shares that it held are gone, and calls that are under way fail. */
  async close() {
    await this.#channel.close();
  }
}
