// The worker's entry in Node.

import { readFile } from "node:fs/promises";
import { parentPort } from "node:worker_threads";
import init from "./core/core.js";
import { openFolder } from "./folder.js";
import { serve } from "./serve.js";

const take = serve({
  loaded: init({ module_or_path: readFile(new URL("./core/core_bg.wasm", import.meta.url)) }),
  openStore: async (path) => (path === undefined ? null : openFolder(path)),
  send: (answer, moved) => parentPort?.postMessage(answer, moved),
});
parentPort?.on("message", take);
