/** @import {ErrorKind} from "./types.js" */

/** Why a call fails. */
export class LazyLedgerError extends Error {
  /**
   * @param {ErrorKind} kind
   * @param {string} message
   * @param {?number} [height]
   */
  constructor(kind, message, height) {
    super(message);
    this.name = "LazyLedgerError";
    /** Stable, and the same as the native client's. */
    this.kind = kind;
    /** For `invalid` and `fork`, the first height that cannot be trusted. */
    this.height = height ?? undefined;
    /**
     * The transaction of a failed `submit`, if it had made one. It may still land, and `send` takes it again without posting twice.
     * @type {Uint8Array | undefined}
     */
    this.transaction = undefined;
  }
}
