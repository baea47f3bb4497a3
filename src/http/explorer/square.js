// Drawing an extended square, and its legend.

/** @import {Cell, Fraud, Report, Run} from "./source.js" */
import { button, element } from "./dom.js";

const PARITY = "#c9ced6";
const PADDING = "#f4f5f7";
const UNKNOWN = "#7d8590";
const RED = "#d1242f";
const KEPT = "#1119";
const WITHHELD = `${RED}99`;
const LISTED = 24;

/**
 * Neighbouring namespaces get hues far apart.
 * @param {Run[]} runs
 */
function colours(runs) {
  const names = [...new Set(runs.flatMap((run) => (run.kind === "data" && run.namespace ? [run.namespace] : [])))];
  return new Map(names.map((name, i) => [name, `hsl(${(210 + i * 137.5) % 360} 62% ${i % 2 ? 62 : 52}%)`]));
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {number} k
 * @param {Run[]} runs
 * @param {Report} report
 * @param {Fraud} [fraud]
 */
export function draw(canvas, k, runs, report, fraud) {
  const pen = canvas.getContext("2d");
  if (!pen) return;
  const side = canvas.width;
  const cell = side / (2 * k);
  const palette = colours(runs);
  pen.fillStyle = PARITY;
  pen.fillRect(0, 0, side, side);
  pen.fillStyle = UNKNOWN;
  pen.fillRect(0, 0, side / 2, side / 2);
  let at = 0;
  for (const run of runs) {
    pen.fillStyle = run.kind === "padding" ? PADDING : (palette.get(run.namespace ?? "") ?? UNKNOWN);
    for (const end = at + run.shares; at < end; ) {
      const length = Math.min(end - at, k - (at % k));
      pen.fillRect((at % k) * cell, Math.floor(at / k) * cell, length * cell, cell);
      at += length;
    }
  }
  pen.fillStyle = "#0003";
  for (let line = k > 32 ? k : 1; line < 2 * k; line += k > 32 ? k : 1) {
    const width = line === k ? 4 : 1;
    pen.fillRect(line * cell - width / 2, 0, width, side);
    pen.fillRect(0, line * cell - width / 2, side, width);
  }

  for (const row of report.rows) {
    const thickness = Math.max(cell / 5, 4);
    pen.fillStyle = report.missing_rows.includes(row) ? WITHHELD : KEPT;
    pen.fillRect(0, (row + 0.5) * cell - thickness / 2, side, thickness);
  }

  /** @type {(cells: Cell[], fill: string) => void} */
  const mark = (cells, fill) => {
    for (const { row, col } of cells) {
      pen.beginPath();
      pen.arc((col + 0.5) * cell, (row + 0.5) * cell, Math.min(Math.max(cell / 4, 9), 22), 0, 2 * Math.PI);
      [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [fill, "#fff", 3];
      pen.fill();
      pen.stroke();
    }
  };
  mark(report.samples, "#111");
  mark(report.missing, RED);
  if (fraud && fraud.index !== null) {
    const [offset, thickness] = [fraud.index * cell, Math.max(cell, 6)];
    [pen.strokeStyle, pen.lineWidth] = [RED, 6];
    if (fraud.axis === "row") pen.strokeRect(3, offset, side - 6, thickness);
    else pen.strokeRect(offset, 3, thickness, side - 6);
  }
  canvas.setAttribute("aria-label", `A ${2 * k} by ${2 * k} square with ${palette.size} namespaces and ${report.samples.length} sampled cells`);
}

/**
 * @param {string} colour
 * @param {string} [shape]
 */
function swatch(colour, shape = "") {
  const made = element("span", `swatch ${shape}`);
  made.style.background = colour;
  return made;
}

/**
 * @param {Run[]} runs
 * @param {Report} report
 * @param {Fraud | undefined} fraud
 * @param {(namespace: string) => unknown} read
 */
export function legend(runs, report, fraud, read) {
  const names = [...colours(runs)];
  const unknown = runs.length === 0 || runs.some((run) => run.kind === "unknown");
  const entries = [
    ...names.slice(0, LISTED).map(([name, colour]) => [button([swatch(colour), name], () => read(name))]),
    names.length > LISTED && [`and ${names.length - LISTED} more namespaces`],
    [swatch(PADDING), "padding"],
    [swatch(PARITY), "parity"],
    unknown && [swatch(UNKNOWN), "not looked at, so not verified"],
    report.samples.length > 0 && [swatch("#111", "round"), "sampled"],
    report.missing.length > 0 && [swatch(RED, "round"), "withheld"],
    report.rows.length > report.missing_rows.length && [swatch(KEPT), "whole row, kept"],
    report.missing_rows.length > 0 && [swatch(WITHHELD), "whole row, missing"],
    fraud?.axis && [swatch(RED), `${fraud.axis} ${fraud.index}, proved fraudulent`],
  ];
  return entries.flatMap((entry) => (entry ? [element("li", "", ...entry)] : []));
}
