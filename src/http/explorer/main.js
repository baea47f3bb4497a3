// The page: the list of blocks, the chosen block, and fraud proofs.

/** @import {Fraud, Report, Run, Source} from "./source.js" */
import * as blobs from "./blobs.js";
import { button, byId, element, message, onSubmit, save, size } from "./dom.js";
import { draw, legend } from "./square.js";

const SHARE_BYTES = 512;
const list = byId("blocks", HTMLElement);
const facts = byId("facts", HTMLElement);
const title = byId("block-title", HTMLElement);
const onlyMessages = byId("only-messages", HTMLInputElement);
const downloadSquare = byId("download-square", HTMLButtonElement);

/** @type {Source} */
let source;
/** @type {?number} */
let chosen = null;
/** The verdict under which the chosen block was drawn. */
let drawnAs = "";
/** How many honest samplers this one counts on, if it draws rows. */
let oneOf = 0;
/** @type {Fraud[]} */
let frauds = [];
/** @type {Map<number, HTMLElement>} */
const rows = new Map();

/**
 * Rounded down, so that it never claims certainty that it lacks.
 * @param {number} chance
 */
function percent(chance) {
  return `${Math.floor(chance * 1e4) / 100}%`;
}

/**
 * @param {Report} report
 * @param {number} k
 */
function describeRows(report, k) {
  if (report.rows.length === 0) return oneOf ? " It keeps no whole row: this block was accepted without --one-of." : "";
  const kept = ` It keeps ${report.rows.length} of the ${2 * k} whole rows too, and any ${k} give the block.`;
  if (report.recovery_chance === null) return kept;
  return `${kept} If ${oneOf} such ${oneOf === 1 ? "sampler accepts" : "samplers accept"} it, it can be rebuilt with ${percent(report.recovery_chance)} chance.`;
}

/**
 * @param {Report} report
 * @param {number} k
 * @param {number} forPicture
 */
function describe(report, k, forPicture) {
  if (report.verdict !== "available") return `Not verified as available. ${(report.reason ?? "").replace(/^\w+: ?/, "").replace(/^./, (first) => first.toUpperCase())}`;
  if (report.samples.length === 0) return k ? "Proved to hold no messages, so there is nothing to sample." : "Its samples have left the window.";
  const picture = forPicture ? ` This picture took ${size(forPicture)} more.` : "";
  return `Downloaded ${size(report.bytes_downloaded)} to check a block of ${size(k * k * SHARE_BYTES)}: ` +
    `the roots and ${report.samples.length} of ${(4 * k * k).toLocaleString("en")} cells, for ${percent(report.confidence ?? 0)} confidence.${describeRows(report, k)}${picture}`;
}

/** @param {boolean} whole Download the square, to colour every cell. */
async function showChosen(whole) {
  const height = chosen;
  const picture = byId("picture", HTMLElement);
  if (height === null) return;
  try {
    const report = await source.report(height);
    const fraud = frauds.find((fraud) => fraud.height === height);
    const k = report.square_width ?? fraud?.square_width ?? 0;
    const unknown = { runs: /** @type {Run[]} */ ([]), bytes_downloaded: 0 };
    const outline = await (whole && source.exactOutline ? source.exactOutline(height) : source.outline(height).catch(() => unknown));
    if (height !== chosen) return;
    drawnAs = report.verdict;
    title.replaceChildren(`Block ${height}: `, element("span", report.verdict, report.verdict));
    facts.textContent = describe(report, k, outline.bytes_downloaded);
    picture.hidden = k === 0;
    if (k === 0) return;
    draw(byId("square", HTMLCanvasElement), k, outline.runs, report, fraud);
    byId("legend", HTMLElement).replaceChildren(...legend(outline.runs, report, fraud, (name) => blobs.read(source, height, name)));
    downloadSquare.textContent = `Download the square (up to ${size(k * k * SHARE_BYTES)}) to see every share`;
    downloadSquare.hidden = whole || !source.exactOutline || report.verdict !== "available" || report.samples.length === 0;
  } catch (error) {
    if (height !== chosen) return;
    [title.textContent, facts.textContent, picture.hidden, drawnAs] = [`Block ${height}`, message(error), true, "pending"];
  }
}

/** @param {number} height */
function choose(height) {
  chosen = height;
  history.replaceState(null, "", `#${height}`);
  rows.forEach((row, listed) => row.firstElementChild?.setAttribute("aria-current", String(listed === height)));
  blobs.clear();
  return showChosen(false);
}

/**
 * Rows are changed in place, so that one with the keyboard's focus keeps it.
 * @param {Report[]} reports
 */
function showList(reports) {
  for (const [height, row] of rows) {
    if (reports.some((report) => report.height === height) || row.contains(document.activeElement)) continue;
    row.remove();
    rows.delete(height);
  }
  for (const { height, verdict, square_width: k, samples } of reports) {
    const row = rows.get(height) ?? element("li", "", button([], () => choose(height)));
    if (!rows.has(height)) {
      list.insertBefore(row, rows.get(Math.max(...[...rows.keys()].filter((other) => other < height))) ?? null);
      rows.set(height, row);
    }
    const content = samples.length > 0 ? `${k}×${k}` : verdict === "available" && k ? "empty" : "";
    if (row.textContent !== `${height}${content}${verdict}`) {
      row.firstElementChild?.replaceChildren(element("span", "", String(height)), element("span", "", content), element("span", verdict, verdict));
    }
    row.firstElementChild?.setAttribute("aria-current", String(height === chosen));
  }
}

/** @param {Fraud} fraud */
function fraudNotice(fraud) {
  const text = `Block ${fraud.height} is proved fraudulent: ${fraud.reason}. It and all later blocks are void. `;
  const proof = button(["Download the proof"], () => save(JSON.stringify(fraud.proof), `fraud-${fraud.height}.json`));
  return element("p", "alert", text, button(["Show it"], () => choose(fraud.height)), " ", proof);
}

async function refresh() {
  const problem = byId("problem", HTMLElement);
  try {
    const [status, blocks] = await Promise.all([source.status(), source.newest(onlyMessages.checked)]);
    oneOf = status.oneOf;
    byId("status", HTMLElement).textContent = status.summary;
    [problem.hidden, problem.textContent] = [!status.problem, status.problem];
    if (status.voidFrom !== null && !frauds.some((fraud) => fraud.height === status.voidFrom)) {
      frauds = await source.frauds();
      byId("frauds", HTMLElement).replaceChildren(...frauds.map(fraudNotice));
      drawnAs = "pending";
    }
    showList(blocks);
    if (chosen === null) {
      const first = Number(location.hash.slice(1)) || frauds[0]?.height || (await source.newest(true))[0]?.height;
      if (first) await choose(first);
    } else if (drawnAs === "pending" || drawnAs === "unavailable" || drawnAs === "pruned") {
      await showChosen(false);
    }
  } catch (error) {
    const excuse = source.excuse(error);
    [problem.hidden, problem.textContent] = [excuse === null, excuse];
  }
}

/**
 * Runs the page for good.
 * @param {Source} given
 */
export async function show(given) {
  source = given;
  onSubmit("go", () => choose(Number(byId("go-height", HTMLInputElement).value)));
  onSubmit("read", () => blobs.read(source, chosen, byId("read-namespace", HTMLInputElement).value.trim()));
  onlyMessages.addEventListener("change", refresh);
  downloadSquare.addEventListener("click", () => showChosen(true).then(() => title.focus()));
  window.addEventListener("hashchange", () => Number(location.hash.slice(1)) && choose(Number(location.hash.slice(1))));
  blobs.offerSubmit(source, (height, namespace) => choose(height).then(() => blobs.read(source, height, namespace)));
  for (;;) {
    await refresh();
    await new Promise((resolve) => setTimeout(resolve, rows.size > 0 ? 1000 : 250));
  }
}
