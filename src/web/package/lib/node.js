// The package's entry in Node.

/** @import {Abortable, Options} from "./types.js" */
import { Worker } from "node:worker_threads";
import { connectThrough } from "./client.js";

export * from "./exports.js";

/** @returns {import("./channel.js").Thread} */
function start() {
  // Some of the caller's flags, such as --input-type, would stop it.
  const worker = new Worker(new URL("./worker/node.js", import.meta.url), { execArgv: [] });
  return {
    send: (order, moved) => worker.postMessage(order, moved),
    listen(onAnswer, onFailure) {
      worker.on("message", onAnswer);
      worker.on("error", (error) => onFailure(/Cannot find module/.test(error.message) ? `${error.message}; leave this package out of a bundle for Node` : String(error)));
    },
    keepAlive: (isBusy) => (isBusy ? worker.ref() : worker.unref()),
    stop: () => worker.terminate(),
  };
}

/**
 * Starts a light client in a worker of its own. It keeps the process alive only while a call is under way.
 * @param {Options & Abortable} options
 */
export function connect(options) {
  return connectThrough(start, false, options);
}
