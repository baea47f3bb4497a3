// What the client takes and gives. Hashes, ids and accounts are hex, and times are in milliseconds.

/**
 * @typedef {"bad_request" | "unreachable" | "unverified" | "trust_expired" | "fork" | "not_yet_committed" | "pruned"
 *   | "unavailable" | "invalid" | "not_found" | "refused" | "timeout" | "expired" | "unsettled" | "failed"} ErrorKind
 */

/**
 * Text stands for its UTF-8.
 * @typedef {string | Uint8Array | ArrayBuffer} Data
 */

/**
 * @typedef {object} Options
 * @property {string[]} servers The URLs of up to 16 data ports, in order of preference.
 * @property {Data | object} [genesis] The chain's `genesis.json`: its text, its bytes, or what it parses to.
 * @property {{height: number, hash: string}} [trusted] A header whose hash came from somewhere trusted, in place of a genesis.
 * @property {string | false} [store] Where trust and history are kept. In a browser, an IndexedDB database, which by
 *   default is named after the genesis or the trusted hash. In Node, a folder, and by default none. `false` keeps nothing.
 * @property {number} [confidence] The chance of exposing a withheld block. The default is 0.99.
 * @property {number} [samples] How many cells to draw, in place of a confidence: up to 4,096.
 * @property {number} [oneOf] How many honest samplers to count on. It then draws whole rows too.
 * @property {number[]} [skip] Heights to pass over as if they were empty, though they are withheld or fraudulent.
 * @property {{secret: string, currency: string, amount: number | bigint}} [payer] Who pays a fee with each transaction.
 * @property {number} [trustingPeriod] How long a header stays trusted. The default is for good.
 * @property {number} [clockDrift] How far a header's time may be ahead of this clock. The default is 10 s.
 * @property {number} [requestTimeout] For one request; a whole call gets three times this. The default is 20 s.
 * @property {number} [submitTimeout] How long a submit waits for a block. The default is 60 s.
 */

/** @typedef {{signal?: AbortSignal}} Abortable */
/** @typedef {{height: number, hash: string, time: number}} Header */
/** @typedef {{row: number, col: number}} Cell */

/**
 * @typedef {object} Report
 * @property {number} height
 * @property {"available" | "unavailable" | "skipped"} verdict
 * @property {?string} reason Why it is not available.
 * @property {number} squareWidth The width of the original square.
 * @property {string} dataRoot
 * @property {Cell[]} samples The cells drawn. An empty block needs none.
 * @property {Cell[]} missing Those that did not come.
 * @property {number} confidence The chance that a square that cannot be rebuilt would have been exposed.
 * @property {number[]} rows The whole rows drawn, with `oneOf`.
 * @property {number[]} missingRows Those that did not come.
 * @property {?number} recoveryChance The chance that `oneOf` such samplers hold the square.
 * @property {number} bytesDownloaded For its roots, cells and rows, by this call.
 */

/**
 * @typedef {object} VerifiedBlob
 * @property {string} namespace
 * @property {number} index Its first share in the square.
 * @property {string} commitment
 * @property {Uint8Array} data
 */

/**
 * All of one namespace's blobs in one block, in the square's order.
 * @typedef {{height: number, blobs: VerifiedBlob[]}} BlockBlobs
 */

/**
 * A `block` settles every height up to its own: one that is left out has no blobs. An `undo` voids the heights from
 * its own on. `waiting` says why the next height is held up; the iterator goes on trying. It has no height until one is known.
 * @typedef {{type: "block", height: number, blobs: VerifiedBlob[]}
 *   | {type: "undo", height: number, reason: string}
 *   | {type: "waiting", height: ?number, error: {kind: ErrorKind, message: string}}} FollowEvent
 */

/**
 * @typedef {object} Receipt
 * @property {number} height The block that is proved to hold the transaction.
 * @property {string} hash
 * @property {{namespace: string, commitment: string, index: number, shares: number}[]} blobs
 */

/**
 * As JSON, it is the file that `lazyledger verify` checks.
 * @typedef {{format: number, chain_id: string, height: number, kind: "blob" | "fraud"}} ProofFile
 */

/**
 * @typedef {object} Fraud
 * @property {number} height The first height that is void.
 * @property {"bad_encoding" | "axis_out_of_order" | "roots_out_of_order" | "history"} fault
 * @property {string} reason
 * @property {"row" | "column" | null} axis
 * @property {?number} index
 * @property {Cell[]} cells The cells given in evidence.
 * @property {number} squareWidth
 * @property {ProofFile} proof
 */

/**
 * Unless a blob is `inHistory`, the validators signed its block, but no server shows that it is part of this client's history.
 * @typedef {{kind: "blob", height: number, headerHash: string, inHistory: boolean, blob: VerifiedBlob}
 *   | {kind: "fraud", height: number, fraud: Fraud}} Proved
 */

/**
 * Where an application's state comes from, and on whose word.
 * @typedef {object} Source
 * @property {string} instance The instance's id.
 * @property {string} server The URL of any sampler that runs it. It is not trusted.
 * @property {string[]} attesters Up to 32 accounts. If enough of them sign a false root, the reader is deceived.
 * @property {number} [quorum] How many of them must agree. The default is more than half.
 * @property {number} [maxAge] A state that is more blocks than this behind the chain is refused. The default is 1,000.
 * @property {{fromHeight: number, logic: string, version: number}[]} [upgrades] Those that this reader agrees to.
 */

/**
 * The state that an answer is of, and who attested it.
 * @typedef {{height: number, stateRoot: string, attesters: string[], latestHeight: number}} Attested
 */

/**
 * Unless it `isWhole`, another page may follow the last key.
 * @typedef {Attested & {entries: {key: Uint8Array, value: Uint8Array}[], isWhole: boolean}} Entries
 */

/**
 * The original square's shares, row by row, as runs of those that are alike.
 * @typedef {{runs: {shares: number, kind: "data" | "padding" | "unknown", namespace: ?string}[], bytesDownloaded: number}} Outline
 */

/**
 * @typedef {object} Status
 * @property {string} chainId
 * @property {number} headHeight The newest header whose history is verified, or 0.
 * @property {?number} voidFrom The first height that is proved fraudulent.
 * @property {number} bytesDownloaded The bytes of query values received.
 * @property {number} sharesGiven How many it has handed to nodes that called for them.
 * @property {{url: string, dropped: boolean}[]} servers One that lies is dropped for ten minutes.
 */

export {};
