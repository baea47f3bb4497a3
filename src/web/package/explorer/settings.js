// Which chain the page follows, and through whom: from its address, or from the last visit.

import { button, byId } from "./dom.js";

/** @typedef {{servers: string[], genesis?: string, trusted?: {height: number, hash: string}, oneOf?: number}} Settings */

const KEY = "lazyledger settings";
const MAX_GENESIS_BYTES = 1 << 20;

/**
 * `null` also where the browser allows no storage.
 * @param {() => Storage} storage
 * @returns {?Settings}
 */
function kept(storage) {
  try {
    return JSON.parse(storage().getItem(KEY) ?? "null");
  } catch {
    return null;
  }
}

/** @param {Blob} file */
export async function textOf(file) {
  if (file.size > MAX_GENESIS_BYTES) throw new Error("That file is over 1 MiB, and so is no genesis.json.");
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]];
  return new TextDecoder(encoding).decode(bytes);
}

/** The site that serves the page's code is trusted anyway, so it may name the chain too. Some answer every path with a page. */
async function genesisOfTheSite() {
  const text = await fetch("genesis.json", { cache: "no-cache" }).then((response) => response.blob()).then(textOf).catch(() => "");
  return /^\s*\{.*"chain_id"/s.test(text) ? text : undefined;
}

/**
 * `?server=URL`, once for each, and perhaps `&height=…&hash=…` and `&oneOf=…`.
 * @returns {Promise<Settings>}
 */
export async function fromAddress() {
  const given = new URLSearchParams(location.search);
  const earlier = given.has("server") ? null : kept(() => (given.has("change") ? sessionStorage : localStorage));
  if (earlier) return earlier;
  const [servers, hash, oneOf] = [given.getAll("server"), given.get("hash"), given.has("oneOf") ? Number(given.get("oneOf")) : undefined];
  if (hash) return { servers, oneOf, trusted: { height: Number(given.get("height")), hash } };
  return { servers, oneOf, genesis: await genesisOfTheSite() };
}

/**
 * Whether to connect without asking.
 * @param {Settings} settings
 */
export function isComplete({ servers, genesis, trusted }) {
  return !new URLSearchParams(location.search).has("change") && servers.length > 0 && Boolean(genesis ?? trusted?.height);
}

/**
 * For settings that were typed, and have worked.
 * @param {Settings} settings
 */
export function remember(settings) {
  localStorage.setItem(KEY, JSON.stringify(settings));
  history.replaceState(null, "", location.pathname + location.hash);
}

/** @param {Settings} settings */
export function offerChange(settings) {
  byId("status", HTMLElement).after(button(["Change"], () => {
    sessionStorage.setItem(KEY, JSON.stringify(settings));
    location.assign(`${location.pathname}?change`);
  }));
}
