// The totals, and the table of measuring points.

import { h, partsOf, setChildren, setText } from "../common/dom.js";
import { ago, count } from "../common/format.js";
import { Display } from "../common/units.js";
import { STATES } from "./points.js";

const MOST_ROWS = 500;

export function showTotals(root, nodes, points) {
  const total = (label, number, tone) =>
    h(
      "div",
      { class: "card", "data-raised": number > 0 && tone },
      h("dt", { class: tone && "tone", "data-tone": tone }, label),
      h("dd", {}, count(number)),
    );
  const inState = ([state, { title, tone }]) => {
    const number = points.filter((point) => point.state === state).length;
    return (state !== "quiet" || number > 0) && total(title, number, tone);
  };
  setChildren(root, [total("Nodes", nodes.length), Object.entries(STATES).map(inState)]);
}

export class PointTable {
  #parts;
  #onChoose;

  constructor(root, onChoose) {
    [this.#parts, this.#onChoose] = [partsOf(root), onChoose];
  }

  update(points, chosenKey) {
    const { filter, note, rows } = this.#parts;
    const found = points.filter(({ key }) => key.toLowerCase().includes(filter.value.trim().toLowerCase()));
    const shown = found.slice(0, MOST_ROWS);
    const emptiness = points.length ? "No node has such a name." : "No node has been heard yet.";
    setText(
      note,
      !found.length ? emptiness : shown.length < found.length ? `The first ${MOST_ROWS} of ${count(found.length)}` : "",
    );
    while (rows.children.length > shown.length) rows.lastElementChild.remove();
    while (rows.children.length < shown.length) rows.append(h("tr", {}));
    shown.forEach((point, index) => {
      const row = rows.children[index];
      row.dataset.state = point.state;
      row.classList.toggle("chosen", point.key === chosenKey);
      setChildren(row, this.#cells(point));
    });
  }

  #cells(point) {
    const { key, node, result, outputs, state, heardS, reason } = point;
    const { title, tone } = STATES[state];
    const name = h(
      "button",
      { value: key, title: "Show the trend", onclick: () => this.#onChoose(key) },
      node,
      " ",
      h("small", {}, result?.stage),
    );
    const loss = outputs.find(({ name }) => result.valid && name === "loss_mm_per_year");
    return [
      h("td", { class: "name" }, name, result?.simulated && h("span", { class: "badge" }, "Simulated")),
      h("td", {}, h("span", { class: "tone", "data-tone": tone }, title)),
      h("td", { class: "numeric reading" }, valueOf(point, outputs[0])),
      h("td", { class: "numeric loss" }, loss && valueOf(point, loss)),
      h("td", { class: "numeric heard" }, heardS < 2 ? "now" : ago(heardS)),
      h("td", { class: "why" }, reason),
    ];
  }
}

function valueOf({ result, isLive }, output) {
  if (!output || !result.valid || !(output.name in result.values)) return "–";
  const display = new Display(output, result.sigma[output.name]);
  const [text, sigma] = [display.withUnit(result.values[output.name]), result.sigma[output.name]];
  return isLive
    ? [h("b", {}, text), " ", h("small", {}, sigma === undefined ? "" : display.sigma(sigma))]
    : h("small", {}, `was ${text}`);
}
