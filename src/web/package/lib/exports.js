// What both entries give, beside `connect`.

export { LightClient } from "./client.js";
export { LazyLedgerError } from "./error.js";
export * from "./types.js";
