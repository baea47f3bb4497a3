// The explorer over the API of the sampler that serves it.

import { Unauthorized, call } from "./api.js";
import * as apps from "./apps.js";
import { byId, decode, message, onSubmit, size } from "./dom.js";
import { show } from "./main.js";

const login = byId("login", HTMLElement);

async function status() {
  const status = await call("status");
  login.hidden = true;
  await apps.offer();
  const held = status.one_of ? ` · one of ${status.one_of} · rows kept: ${status.rows_held} (${size(status.row_bytes_held)})` : "";
  return {
    summary: `${status.chain_id} · head ${status.head_height} · accepted ${status.accepted_height} · ${size(status.bytes_downloaded)} downloaded${held}`,
    problem: status.problem,
    oneOf: status.one_of ?? 0,
    voidFrom: status.invalid_from,
  };
}

/** @param {{index: number, commitment: string, size: number, data: string}} blob */
function readable(blob) {
  return { ...blob, start: (/** @type {number} */ bytes) => decode(blob.data.slice(0, Math.ceil(bytes / 3) * 4)).slice(0, bytes) };
}

onSubmit("login", () => sessionStorage.setItem("token", byId("token", HTMLInputElement).value.trim()));
await show({
  status,
  excuse(error) {
    login.hidden = !(error instanceof Unauthorized);
    return login.hidden ? `The sampler does not answer, so this page may be out of date: ${message(error)}` : null;
  },
  newest: async (onlyMessages) => (await call(`blocks?messages=${onlyMessages}`)).blocks,
  report: (height) => call(`blocks/${height}`),
  outline: (height) => call(`blocks/${height}/square`),
  exactOutline: (height) => call(`blocks/${height}/square?download=true`),
  frauds: async () => (await call("fraud")).frauds,
  blobs: async (height, namespace) => (await call(`blocks/${height}/namespaces/${encodeURIComponent(namespace)}`)).blobs.map(readable),
  submit: async (namespace, body, key) => (await call(`namespaces/${encodeURIComponent(namespace)}`, { body, key })).height,
});
