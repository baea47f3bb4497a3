// The caller's side of the line to the worker.

/** @import {Letter} from "./letter.js" */
import { LazyLedgerError } from "./error.js";
import { read, write } from "./letter.js";

/**
 * An order asks for a call's next answer, and starts the call if it has a method.
 * @typedef {{id: number, method?: string, letter?: Letter, store?: string | false, isOver?: boolean}} Order
 * @typedef {{id: number, hasFailed?: boolean, letter?: Letter}} Answer
 */

/**
 * @typedef {object} Thread
 * @property {(order: Order, moved: ArrayBuffer[]) => void} send
 * @property {(onAnswer: (answer: Answer) => void, onFailure: (cause: string) => void) => void} listen
 * @property {(isBusy: boolean) => void} keepAlive Whether the process must wait for it.
 * @property {() => unknown} stop
 */

export class Channel {
  #thread;
  #calls = 0;
  /** @type {Map<number, {resolve: (answer: Answer) => void, reject: (error: unknown) => void}>} */
  #waiting = new Map();
  /** @type {?LazyLedgerError} */
  #ended = null;
  /** Whether `close` has been called. */
  isClosed = false;

  /** @param {Thread} thread */
  constructor(thread) {
    this.#thread = thread;
    thread.listen(
      (answer) => this.#waiting.get(answer.id)?.resolve(answer),
      (cause) => this.#end(`the client's worker has stopped: ${cause}`),
    );
  }

  /** @param {string} message */
  #end(message) {
    this.#ended ??= new LazyLedgerError("failed", message);
    this.#waiting.forEach(({ reject }) => reject(this.#ended));
    return this.#thread.stop();
  }

  /**
   * @param {Order} order
   * @param {AbortSignal} [signal]
   * @returns {Promise<Answer>}
   */
  async #ask(order, signal) {
    signal?.throwIfAborted();
    if (this.#ended) throw this.#ended;
    const abort = () => this.#waiting.get(order.id)?.reject(signal?.reason);
    try {
      return await new Promise((resolve, reject) => {
        this.#waiting.set(order.id, { resolve, reject });
        signal?.addEventListener("abort", abort);
        this.#thread.keepAlive(true);
        this.#thread.send(order, order.letter?.attachments.map((bytes) => bytes.buffer) ?? []);
      });
    } finally {
      signal?.removeEventListener("abort", abort);
      this.#waiting.delete(order.id);
      // While it is being stopped, the process must wait for that.
      this.#thread.keepAlive(this.#waiting.size > 0 || this.isClosed);
    }
  }

  /**
   * Every answer to a call. The worker makes each only when it is asked for.
   * @param {string} method
   * @param {object} fields
   * @param {{signal?: AbortSignal, store?: string | false}} [how]
   * @returns {AsyncGenerator<any, void, void>}
   */
  async *answers(method, fields, { signal, store } = {}) {
    const id = ++this.#calls;
    try {
      let answer = await this.#ask({ id, method, letter: write(fields), store }, signal);
      for (; answer.letter; answer = await this.#ask({ id }, signal)) {
        const value = read(answer.letter);
        if (answer.hasFailed) throw new LazyLedgerError(value.kind, value.message, value.height);
        yield value;
      }
    } finally {
      if (!this.#ended) this.#thread.send({ id, isOver: true }, []);
    }
  }

  /**
   * @param {string} method
   * @param {object} fields
   * @param {{signal?: AbortSignal, store?: string | false}} [how]
   */
  async call(method, fields, how) {
    for await (const value of this.answers(method, fields, how)) return value;
  }

  async close() {
    this.isClosed = true;
    // It stores what it has to, and gives back its lock.
    await this.#ask({ id: ++this.#calls, method: "close" }).catch(() => {});
    await this.#end("the client is closed");
  }
}
