// The worker's side of the line: it passes orders to the WebAssembly module, and answers back.

/** @import {Answer, Order} from "../channel.js" */
import { Core } from "./core/core.js";
import * as disk from "./disk.js";

/**
 * @typedef {object} Platform
 * @property {Promise<unknown>} loaded The module's start.
 * @property {(name: string | undefined, anchor: string) => Promise<disk.Store | null>} openStore
 * @property {(answer: Answer, moved: ArrayBuffer[]) => void} send
 */

/**
 * @param {Core} core
 * @param {number} id
 * @returns {Promise<Answer>}
 */
async function next(core, id) {
  const answer = await core.next(id);
  return answer ? { id, hasFailed: answer[0], letter: { json: answer[1], attachments: answer[2] } } : { id };
}

/**
 * @param {Platform} platform
 * @returns {(order: Order) => void}
 */
export function serve({ loaded, openStore, send }) {
  const started = loaded.then(() => new Core(), (error) => {
    throw new Error(`core_bg.wasm could not be loaded (${error}). A page's policy must allow 'self' in connect-src, and 'wasm-unsafe-eval'`);
  });
  // Each order reports that.
  started.catch(() => {});

  /** @type {(order: Order) => Promise<Answer | void>} */
  async function carryOut({ id, method, letter, store, isOver }) {
    const core = await started;
    if (isOver) return core.end(id);
    if (method === "close") return disk.close().then(() => ({ id }));
    if (method === "connect" && letter) {
      core.start(id, "anchor", letter.json, letter.attachments);
      const anchor = await next(core, id);
      if (anchor.hasFailed || !anchor.letter) return anchor;
      await disk.open(store === false ? null : await openStore(store, JSON.parse(anchor.letter.json)));
    }
    if (method && letter) core.start(id, method, letter.json, letter.attachments);
    const answer = await next(core, id);
    // No answer is given before all that it rests on is stored.
    await disk.flush();
    return answer;
  }

  return async (order) => {
    /** @type {Answer | void} */
    const answer = await carryOut(order).catch((error) => {
      const json = JSON.stringify({ kind: "failed", message: error instanceof Error ? error.message : String(error) });
      return { id: order.id, hasFailed: true, letter: { json, attachments: [] } };
    });
    if (answer) send(answer, answer.letter?.attachments.map((bytes) => bytes.buffer) ?? []);
  };
}
