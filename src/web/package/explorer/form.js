// Asking the visitor for the settings.

/** @import {Settings} from "./settings.js" */
import { byId, element, message } from "./dom.js";
import { textOf } from "./settings.js";

/**
 * @param {string} id
 * @param {string} label
 * @param {{type?: string, value?: string, placeholder?: string, inputMode?: string, required?: boolean}} properties
 */
function field(id, label, properties) {
  return element("label", "", `${label} `, Object.assign(document.createElement("input"), { id, ...properties }));
}

/**
 * @param {Settings} before
 * @returns {Promise<Settings>}
 */
async function read(before) {
  const [servers, height, hash, oneOf] = ["servers", "trusted-height", "trusted-hash", "one-of"].map((id) => byId(id, HTMLInputElement).value.trim());
  const common = { servers: servers.split(/[\s,]+/).filter(Boolean), oneOf: oneOf ? Number(oneOf) : undefined };
  const file = byId("genesis", HTMLInputElement).files?.[0];
  if (file) return { ...common, genesis: await textOf(file) };
  if (hash && height) return { ...common, trusted: { height: Number(height), hash } };
  if (before.genesis && !hash && !height) return { ...common, genesis: before.genesis };
  throw new Error("Choose the chain's genesis.json, or give both a trusted height and its hash.");
}

/**
 * @param {Settings} before What the form starts with.
 * @param {string} problem What was wrong with that.
 * @returns {Promise<Settings>}
 */
export function ask(before, problem) {
  const alert = Object.assign(element("p", "alert", problem), { hidden: !problem, role: "alert" });
  const form = element("form", "panel",
    element("h2", "", "Connect to a chain"),
    element("p", "", "This page samples each new block, and verifies all that it shows. Its servers are not trusted; the genesis or the hash is."),
    alert,
    field("servers", "Data ports", { value: before.servers.join(" "), placeholder: "https://a.example https://b.example", required: true }),
    field("genesis", before.genesis ? "Another genesis.json, if the chain has changed" : "The chain's genesis.json", { type: "file" }),
    field("trusted-height", "Or a trusted height", { value: String(before.trusted?.height || ""), inputMode: "numeric" }),
    field("trusted-hash", "and its header's hash", { value: before.trusted?.hash ?? "" }),
    field("one-of", "If the chain has few samplers, how many", { value: String(before.oneOf || ""), inputMode: "numeric" }),
    element("button", "", "Connect"));
  form.id = "connect";
  byId("problem", HTMLElement).before(form);
  return new Promise((resolve) => form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      resolve(await read(before));
      form.remove();
    } catch (error) {
      [alert.hidden, alert.textContent] = [false, message(error)];
    }
  }));
}
