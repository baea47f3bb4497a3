// Reading a namespace's blobs, and submitting one.

/** @import {Source, VerifiedBlob} from "./source.js" */
import { button, byId, element, message, onSubmit, save, size } from "./dom.js";

const SHOWN_BYTES = 2000;
const SHOWN_AT_ONCE = 50;

const list = byId("blobs", HTMLElement);
const result = byId("read-result", HTMLElement);
/** Only the latest read may write its answer. */
let reads = 0;

/** @param {VerifiedBlob} blob */
function entry(blob) {
  const start = blob.start(SHOWN_BYTES);
  const more = start.length < blob.size ? "…" : "";
  const text = new TextDecoder().decode(start, { stream: Boolean(more) });
  const hex = Array.from(start, (byte) => byte.toString(16).padStart(2, "0")).join(" ");
  let asText = text.includes("\uFFFD");
  const view = element("pre", "");
  view.tabIndex = 0;
  const flip = () => {
    asText = !asText;
    view.textContent = (asText ? text : hex) + more;
    toggle.textContent = asText ? "Show as hex" : "Show as text";
  };
  const toggle = button([], flip);
  flip();
  const download = button(["Download"], () => save(blob.start(blob.size), `${blob.commitment.slice(0, 16)}.bin`));
  return element("li", "", `${size(blob.size)} at share ${blob.index}`, view, toggle, " ", download);
}

/** @param {VerifiedBlob[]} blobs */
function showSome(blobs) {
  list.append(...blobs.slice(0, SHOWN_AT_ONCE).map(entry));
  const rest = blobs.slice(SHOWN_AT_ONCE);
  if (rest.length === 0) return;
  const more = element("li", "", button([`Show more of the other ${rest.length}`], () => {
    more.remove();
    showSome(rest);
  }));
  list.append(more);
}

/** @param {string} text */
export function clear(text = "") {
  reads += 1;
  list.replaceChildren();
  result.textContent = text;
}

/**
 * @param {Source} source
 * @param {?number} height
 * @param {string} namespace
 */
export async function read(source, height, namespace) {
  byId("read-namespace", HTMLInputElement).value = namespace;
  clear(height === null ? "Choose a block first." : "Reading…");
  if (height === null) return;
  const mine = reads;
  try {
    const blobs = await source.blobs(height, namespace);
    if (mine !== reads) return;
    const count = blobs.length === 1 ? "1 blob" : `${blobs.length} blobs`;
    result.textContent = `Verified: ${namespace} has ${count} in block ${height}, and no others.`;
    showSome(blobs);
  } catch (error) {
    if (mine === reads) result.textContent = `Not verified: ${message(error)}`;
  }
}

/**
 * @param {Source} source
 * @param {(height: number, namespace: string) => unknown} landed
 */
export function offerSubmit(source, landed) {
  const outcome = byId("submit-result", HTMLElement);
  const control = byId("submit-button", HTMLButtonElement);
  // Kept until a submit succeeds, so that pressing the button again after a failure posts once.
  let key = String(Math.random());
  onSubmit("submit", async () => {
    const namespace = byId("submit-namespace", HTMLInputElement).value.trim();
    const body = byId("submit-file", HTMLInputElement).files?.[0] ?? byId("submit-text", HTMLTextAreaElement).value;
    [control.disabled, outcome.textContent] = [true, "Waiting for a block…"];
    try {
      const height = await source.submit(namespace, body, key);
      [key, outcome.textContent] = [String(Math.random()), `It is in block ${height}.`];
      landed(height, namespace);
    } catch (error) {
      outcome.textContent = `Failed: ${message(error)}`;
    } finally {
      control.disabled = false;
    }
  });
}
