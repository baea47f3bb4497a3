// Sampling each new block for as long as the page is open, as a source for the explorer.

/** @import {LightClient} from "../lib/browser.js" */
/** @import {Settings} from "./settings.js" */
/** @import {Report, Source} from "./source.js" */
import { LazyLedgerError } from "../lib/browser.js";
import { message, size } from "./dom.js";

const LISTED = 20;
/** How many reports are kept, and how far the page catches up after a sleep. */
const KEPT = 1024;
const RETRY_MILLISECONDS = 2000;

const pause = () => new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));

/**
 * @param {number} height
 * @param {string} verdict
 * @param {?string} reason
 * @returns {Report}
 */
function unsampled(height, verdict, reason) {
  const none = { samples: [], missing: [], rows: [], missing_rows: [], square_width: null, confidence: null, recovery_chance: null };
  return { ...none, height, verdict, reason, bytes_downloaded: 0 };
}

/**
 * @param {LightClient} client
 * @param {number} height
 * @returns {Promise<Report>}
 */
async function sample(client, height) {
  try {
    const { squareWidth, missingRows, recoveryChance, bytesDownloaded, ...same } = await client.sample(height);
    return { ...same, square_width: squareWidth, missing_rows: missingRows, recovery_chance: recoveryChance, bytes_downloaded: bytesDownloaded };
  } catch (error) {
    if (!(error instanceof LazyLedgerError) || error.kind === "not_yet_committed" || error.kind === "bad_request") throw error;
    return unsampled(height, ["invalid", "pruned", "unavailable"].includes(error.kind) ? error.kind : "pending", error.message);
  }
}

/**
 * @param {LightClient} client
 * @param {Settings} settings
 * @returns {Source}
 */
export function watch(client, { trusted, oneOf }) {
  /** @type {Map<number, Report>} */
  const reports = new Map();
  /** @type {Map<number, Promise<Report>>} */
  const sampling = new Map();
  /** @type {?string} */
  let problem = null;
  /** @type {?number} */
  let voidFrom = null;
  /** @type {?{content: string, transaction: Uint8Array}} */
  let unsent = null;

  /** @type {(report: Report) => Report} */
  const current = (report) =>
    voidFrom !== null && report.height >= voidFrom ? { ...report, verdict: "invalid", reason: `invalid: block ${voidFrom} is proved fraudulent.` } : report;

  /** @param {number} height */
  async function sampleAndKeep(height) {
    const report = await sample(client, height).finally(() => sampling.delete(height));
    report.bytes_downloaded += reports.get(height)?.bytes_downloaded ?? 0;
    reports.set(height, report);
    if (reports.size > KEPT) reports.delete([...reports.keys()][0]);
    return report;
  }

  /** @param {number} height */
  async function look(height) {
    const known = reports.get(height);
    if (known && (known.verdict === "available" || current(known).verdict === "invalid")) return current(known);
    if (!sampling.has(height)) sampling.set(height, sampleAndKeep(height));
    return current(await (sampling.get(height) ?? sampleAndKeep(height)));
  }

  async function standing() {
    const status = await client.status();
    voidFrom = status.voidFrom;
    return status;
  }

  async function follow() {
    for (let done = 0; ; ) {
      try {
        const { height } = await client.latest({ above: done });
        problem = null;
        for (let next = height; next > Math.max(done, height - (done ? KEPT : LISTED)); next--) await look(next);
        done = height;
      } catch (error) {
        problem = error instanceof LazyLedgerError && error.kind === "invalid" ? null : message(error);
        await pause();
      }
    }
  }

  async function retry() {
    for (;;) {
      await pause();
      const open = [...reports.values()].filter((report) => ["pending", "unavailable"].includes(report.verdict));
      for (const { height } of open) await look(height).catch(() => {});
    }
  }

  follow();
  retry();
  return {
    async status() {
      const status = await standing();
      const liars = status.servers.filter((server) => server.dropped).map((server) => `${server.url} has sent something false.`);
      const parts = [
        status.chainId,
        trusted && `trusting header ${trusted.height}, ${trusted.hash.slice(0, 12)}…`,
        `head ${status.headHeight}`,
        `${size(status.bytesDownloaded)} downloaded`,
        status.sharesGiven > 0 && `shares handed over: ${status.sharesGiven}`,
      ];
      return { summary: parts.filter(Boolean).join(" · "), problem: problem ?? liars.join(" "), oneOf: oneOf ?? 0, voidFrom };
    },
    excuse: (error) => `The light client has failed: ${message(error)}`,
    async newest(onlyMessages) {
      await standing();
      const all = [...reports.values()].filter((report) => !onlyMessages || report.samples.length > 0);
      return all.sort((one, other) => other.height - one.height).slice(0, LISTED).map(current);
    },
    report: look,
    async outline(height) {
      const { runs, bytesDownloaded } = await client.outline(height);
      return { runs, bytes_downloaded: bytesDownloaded };
    },
    frauds: async () => (await client.frauds()).map((fraud) => ({ ...fraud, square_width: fraud.squareWidth })),
    async blobs(height, namespace) {
      const { blobs } = await client.read(namespace, height);
      return blobs.map(({ data, ...blob }) => ({ ...blob, size: data.length, start: (bytes) => data.slice(0, bytes) }));
    },
    async submit(namespace, body, key) {
      const content = JSON.stringify([key, namespace, body instanceof File ? [body.name, body.size, body.lastModified] : body]);
      if (unsent?.content !== content) {
        unsent = { content, transaction: await client.transaction([{ namespace, data: body instanceof File ? await body.arrayBuffer() : body }]) };
      }
      return (await client.send(unsent.transaction)).height;
    },
  };
}
