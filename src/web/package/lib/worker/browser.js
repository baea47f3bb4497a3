// The worker's entry in a browser.

import init from "./core/core.js";
import { openDatabase } from "./database.js";
import { serve } from "./serve.js";

const take = serve({
  loaded: init({ module_or_path: new URL("./core/core_bg.wasm", import.meta.url) }),
  openStore: (name, anchor) => openDatabase(name ?? `lazyledger-${anchor.slice(0, 16)}`),
  send: (answer, transfer) => self.postMessage(answer, { transfer }),
});
self.addEventListener("message", (event) => take(event.data));
