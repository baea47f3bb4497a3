// The package's entry in a browser.

/** @import {Abortable, Options} from "./types.js" */
import { connectThrough } from "./client.js";
import { LazyLedgerError } from "./error.js";

export * from "./exports.js";

const NO_SCRIPT =
  `lib/worker/browser.js could not be loaded from beside ${import.meta.url}. Serve the package's folder from the page's own origin, ` +
  "and leave it out of a bundle that does not carry workers; for Vite before 8, list it in optimizeDeps.exclude";

function newWorker() {
  try {
    // Bundlers look for this very expression.
    return new Worker(new URL("./worker/browser.js", import.meta.url), { type: "module" });
  } catch {
    throw new LazyLedgerError("failed", NO_SCRIPT);
  }
}

/** @returns {import("./channel.js").Thread} */
function start() {
  const worker = newWorker();
  return {
    send: (order, moved) => worker.postMessage(order, moved),
    listen(onAnswer, onFailure) {
      worker.addEventListener("message", (event) => onAnswer(event.data));
      worker.addEventListener("error", (event) => onFailure(event.message ?? NO_SCRIPT));
    },
    keepAlive() {},
    stop: () => worker.terminate(),
  };
}

/**
 * Starts a light client in a worker of its own.
 * @param {Options & Abortable} options
 */
export function connect(options) {
  return connectThrough(start, true, options);
}
