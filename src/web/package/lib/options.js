// The last argument of a call. One that is misspelt or misplaced must not pass for a default.

import { LazyLedgerError } from "./error.js";

/**
 * @template {object} T
 * @param {T} options
 * @param {string[] | null} names Those that the call takes beside `signal`, or `null` if the module checks them.
 * @returns {T}
 */
export function checked(options, names = []) {
  /** @type {(message: string) => never} */
  const refuse = (message) => {
    throw new LazyLedgerError("bad_request", message);
  };
  if (Object.prototype.toString.call(options) !== "[object Object]") {
    refuse(`the options are an object, such as { ${[...(names ?? ["servers", "genesis"]), "signal"].join(", ")} }`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (name === "signal" && value !== undefined && !(value instanceof AbortSignal)) refuse("signal is an AbortSignal");
    if (name !== "signal" && names && !names.includes(name)) refuse(`there is no option ${JSON.stringify(name)}`);
  }
  return options;
}
