// The explorer over a light client that runs in the page itself.

import { connect } from "../lib/browser.js";
import { byId, message } from "./dom.js";
import { show } from "./main.js";
import { ask } from "./form.js";
import { fromAddress, isComplete, offerChange, remember } from "./settings.js";
import { watch } from "./watch.js";

document.title = "LazyLedger light client";
const main = document.getElementsByTagName("main")[0];
const status = byId("status", HTMLElement);
main.hidden = true;

let settings = await fromAddress();
let problem = "";
for (;;) {
  status.textContent = "A light client that runs in this page";
  const mustAsk = problem !== "" || !isComplete(settings);
  if (mustAsk) settings = await ask(settings, problem);
  status.textContent = "Connecting…";
  try {
    const client = await connect(settings);
    if (mustAsk) remember(settings);
    main.hidden = false;
    offerChange(settings);
    await show(watch(client, settings));
  } catch (error) {
    problem = message(error);
  }
}
