// Plots as a table for a spreadsheet.

import { significant } from "../common/format.js";

/** Each curve's columns side by side. Neighbours with the same x share its column. */
export function plotsAsCsv(plots) {
  const columns = [];
  let axis = [];
  for (const plot of plots) {
    for (const { label, x, y, shade } of plot.curves) {
      if (x.length !== axis.length || x.some((value, i) => value !== axis[i])) columns.push([plot.x_label, (axis = x)]);
      if (shade) columns.push([plot.y_label, y], [label, shade]);
      else columns.push([label ? `${label}: ${plot.y_label}` : plot.y_label, y]);
    }
  }
  const length = Math.max(0, ...columns.map(([, values]) => values.length));
  const row = (_, i) => columns.map(([, values]) => (Number.isFinite(values[i]) ? significant(values[i], 12) : ""));
  const rows = [columns.map(([heading]) => textCell(heading)), ...Array.from({ length }, row)];
  return `\ufeff${rows.map((cells) => cells.join(",")).join("\r\n")}\r\n`; // The mark tells Excel that µ is UTF-8.
}

/** A leading apostrophe keeps a spreadsheet from running a name as a formula. */
const textCell = (text) => `"${text.replace(/^\s*[=+\-@]/, "'$&").replaceAll('"', '""')}"`;
