// What a stage finds now and then, such as hits or flaws: the latest series plotted, and the latest results listed.

import { Chart } from "../chart/chart.js";
import { plotsAsCsv } from "../chart/csv.js";
import { plotsFromSeries, sceneOf } from "../chart/plot.js";
import { h, partsOf, saveFile, setChildren, setText } from "../common/dom.js";
import { timeOfDay, words } from "../common/format.js";
import { Display } from "../common/units.js";

const MOST_ROWS = 6;
const MOST_COLUMNS = 6;

export class SeriesPanel {
  #root;
  #parts;
  #charts = [];
  #result = null;

  constructor(root) {
    [this.#root, this.#parts] = [root, partsOf(root)];
    this.#parts.save.addEventListener("click", () => {
      saveFile(
        `${this.#result.stage}-${this.#result.seq}.csv`,
        plotsAsCsv(plotsFromSeries(this.#result.series)),
        "text/csv",
      );
    });
  }

  update(stage) {
    this.#result = stage?.recent.findLast(({ series }) => series);
    this.#root.hidden = !this.#result;
    if (!this.#result) return;
    setText(
      this.#parts.note,
      `From the ${this.#result.valid ? "" : "invalid "}result of ${timeOfDay(this.#result.time)}`,
    );
    const plots = plotsFromSeries(this.#result.series);
    while (this.#charts.length < plots.length) {
      this.#charts.push(new Chart({ onZoom() {} }));
      this.#parts.charts.append(this.#charts.at(-1).element);
    }
    this.#charts.forEach((chart, index) => {
      chart.element.hidden = index >= plots.length;
      if (index < plots.length) chart.draw(sceneOf(plots[index], chart.zoom));
    });
  }
}

export function showFindings(root, stage) {
  root.hidden = !(stage?.latest && stage.isOccasional);
  if (root.hidden) return;
  const results = stage.recent.slice(-MOST_ROWS).reverse();
  const outputs = stage.declared.outputs
    .filter(({ name }) => results.some(({ values }) => name in values))
    .slice(0, MOST_COLUMNS);
  const number = (output, { values }) =>
    output.name in values ? new Display(output).number(values[output.name]) : "–";
  const verdict = ({ valid, flags }) =>
    [valid ? "Valid" : "Invalid", ...flags.map((flag) => words(flag).toLowerCase())].join(", ");
  const row = (result) =>
    h(
      "tr",
      { class: !result.valid && "doubtful" },
      h("td", {}, timeOfDay(result.time)),
      outputs.map((output) => h("td", { class: "numeric" }, number(output, result))),
      h("td", { title: stage.explain(result.flags) }, verdict(result)),
    );
  const headings = outputs.map((output) => h("th", { class: "numeric" }, new Display(output).label));
  setChildren(root.querySelector("table"), [
    h("thead", {}, h("tr", {}, h("th", {}, "Time"), headings, h("th", {}, "State"))),
    h("tbody", {}, results.map(row)),
  ]);
}
