// The state of the instances that the sampler runs.

/** @import {Entry, Finding} from "./api.js" */
import { call } from "./api.js";
import { button, byId, decode, element, message, onSubmit, save, size } from "./dom.js";

const SHOWN_BYTES = 64;
const chooser = byId("app", HTMLSelectElement);
const facts = byId("app-facts", HTMLElement);
const rows = byId("app-rows", HTMLElement);
const more = byId("app-more", HTMLButtonElement);
/** Only the latest read may write its answer. */
let reads = 0;
/** The query for the next page, which is of the same state as the last. */
let next = "";
let isOffered = false;

/** @param {Entry} entry */
function showValue(entry) {
  const bytes = decode(entry.value_base64);
  if (entry.value !== null) return entry.value;
  const hex = Array.from(bytes.slice(0, SHOWN_BYTES), (byte) => byte.toString(16).padStart(2, "0")).join("");
  if (bytes.length === 8) return `0x${hex} (${new DataView(bytes.buffer).getBigUint64(0).toLocaleString("en")})`;
  return bytes.length > SHOWN_BYTES ? `0x${hex}… (${size(bytes.length)})` : `0x${hex}`;
}

/** @param {Finding} lie */
function lieNotice(lie) {
  const text = `${lie.attester} attested a false state root for height ${lie.height}, in block ${lie.posted}. `;
  return element("p", "alert", text, button(["Download the evidence"], () => save(JSON.stringify(lie), `attestation-${lie.posted}.json`)));
}

/** @param {boolean} goesOn */
async function show(goesOn) {
  const mine = ++reads;
  const app = `apps/${chooser.value}`;
  const prefix = `prefix=${encodeURIComponent(byId("app-prefix", HTMLInputElement).value)}`;
  try {
    const [about, page, attested] = await Promise.all([call(app), call(`${app}/entries?${goesOn ? next : prefix}`), call(`${app}/attestations`)]);
    if (mine !== reads) return;
    if (!goesOn) rows.replaceChildren();
    rows.append(...page.entries.map((/** @type {Entry} */ entry) => element("tr", "", element("td", "", entry.key ?? entry.key_hex), element("td", "", showValue(entry)))));
    const none = rows.childElementCount === 0 ? " It has no such entry." : "";
    facts.textContent = `${about.logic}, at height ${page.height}. State root ${page.state_root}.${none}${about.problem ? ` It stands still: ${about.problem}` : ""}`;
    byId("app-lies", HTMLElement).replaceChildren(...attested.false_attestations.slice(0, 3).map(lieNotice));
    next = `${goesOn ? next.split("&")[0] : prefix}&height=${page.height}&after=${page.after}`;
    more.hidden = page.after === null;
  } catch (error) {
    if (mine !== reads) return;
    rows.replaceChildren();
    [facts.textContent, more.hidden] = [`No state to show: ${message(error)}`, true];
  }
  byId("app-entries", HTMLElement).hidden = rows.childElementCount === 0;
}

/** Shows the panel, once, if the sampler runs any instance. */
export async function offer() {
  if (isOffered) return;
  /** @type {{apps: {id: string, name: ?string}[]}} */
  const { apps } = await call("apps");
  if (isOffered) return;
  isOffered = true;
  if (apps.length === 0) return;
  chooser.append(...apps.map((app) => new Option(app.name ?? `${app.id.slice(0, 12)}…`, app.id)));
  byId("apps", HTMLElement).hidden = false;
  void show(false);
}

onSubmit("app-form", () => show(false));
chooser.addEventListener("change", () => show(false));
more.addEventListener("click", () => show(true));
