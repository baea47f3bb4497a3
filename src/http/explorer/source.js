// What the page shows comes from a source: a sampler's API, or a light client in the page itself.

/**
 * The first four are as in docs/openapi.json.
 * @typedef {{row: number, col: number}} Cell
 * @typedef {{height: number, verdict: string, reason: ?string, square_width: ?number, samples: Cell[],
 *   missing: Cell[], confidence: ?number, rows: number[], missing_rows: number[], recovery_chance: ?number,
 *   bytes_downloaded: number}} Report
 * @typedef {{shares: number, kind: string, namespace: ?string}} Run
 * @typedef {{runs: Run[], bytes_downloaded: number}} Outline
 * @typedef {{height: number, reason: string, axis: ?string, index: ?number, square_width: number, proof: object}} Fraud
 * @typedef {{index: number, commitment: string, size: number, start: (bytes: number) => Uint8Array<ArrayBuffer>}} VerifiedBlob
 * @typedef {{summary: string, problem: ?string, oneOf: number, voidFrom: ?number}} Status
 */

/**
 * @typedef {object} Source
 * @property {() => Promise<Status>} status
 * @property {(error: unknown) => ?string} excuse What to say when the page cannot be brought up to date.
 * @property {(onlyMessages: boolean) => Promise<Report[]>} newest
 * @property {(height: number) => Promise<Report>} report
 * @property {(height: number) => Promise<Outline>} outline
 * @property {(height: number) => Promise<Outline>} [exactOutline] By downloading the square.
 * @property {() => Promise<Fraud[]>} frauds
 * @property {(height: number, namespace: string) => Promise<VerifiedBlob[]>} blobs
 * @property {(namespace: string, body: File | string, key: string) => Promise<number>} submit Gives the height. The same key and content post once.
 */

export {};
