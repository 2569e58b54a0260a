// A guided calibration. It sits in the page and not in a dialog, so that the trace and the stop button stay in reach.

import { h, saveFile } from "../common/dom.js";
import { Scale } from "./schema.js";

const KNOWN_AS = { m: "size", s: "time", "m/s": "speed" };

export class CalibrationGuide {
  #root;
  #daemon;
  #stage = null;

  constructor(root, daemon) {
    [this.#root, this.#daemon] = [root, daemon];
  }

  update(stage) {
    this.#root.hidden = !stage?.declared.calibrates;
    if (stage === this.#stage) return;
    this.#stage = stage;
    this.#rest();
  }

  #rest() {
    this.#root.replaceChildren(button("Calibrate…", () => this.#begin(), "wide"));
  }

  #begin() {
    if (!this.#stage.declared.known_unit) return this.#askForReference(1, 1);
    this.#show(
      "Calibration",
      h("p", {}, "One reference corrects one constant. Two, far apart, correct both the scale and the zero."),
      actions(
        button("One reference", () => this.#askForReference(1, 1)),
        button("Two references", () => this.#askForReference(1, 2)),
        this.#cancel(),
      ),
    );
  }

  #askForReference(number, total, { typed = "", refusal = "" } = {}) {
    const {
      declared: { known_unit: unit, kind },
    } = this.#stage;
    const scale = new Scale(unit, null);
    const quantity = kind === "thickness" ? "thickness" : (KNOWN_AS[unit] ?? "value");
    const known = h("input", { value: typed, required: true, autocomplete: "off", "aria-label": `Known ${quantity}` });
    const onsubmit = (event) => {
      event.preventDefault();
      this.#measure(number, total, known.value, unit ? scale.quantity(known.value) : null);
    };
    const which = total === 1 ? "a" : ["the first", "the second"][number - 1];
    const instruction = unit
      ? `Set the rig on ${which} reference of known ${quantity}. When the trace is steady, enter the true value and measure.`
      : "Bring the rig to its reference state, with nothing to detect, then measure.";
    const entry =
      unit &&
      h(
        "label",
        { class: "field" },
        `Known ${quantity}`,
        h("span", { class: "box" }, known, h("span", { class: "unit" }, scale.unit)),
      );
    const submit = h("button", { class: "primary" }, number === total ? "Measure and apply" : "Measure");
    this.#show(
      total === 1 ? "Calibration" : `Calibration: reference ${number} of ${total}`,
      h(
        "form",
        { onsubmit },
        h("p", {}, instruction),
        entry,
        h("p", { class: "error", role: "alert" }, refusal),
        actions(submit, this.#cancel()),
      ),
    );
    known.focus();
  }

  async #measure(number, total, typed, known) {
    const stage = this.#stage;
    this.#show("Measuring", h("p", {}, "Hold the rig still."), h("progress", {}));
    try {
      const fields = { stage: stage.name, known, add: number > 1, apply: number === total };
      const { document } = await this.#daemon.command("calibrate", fields);
      if (stage !== this.#stage) return;
      if (number < total) this.#askForReference(number + 1, total);
      else this.#finish(document);
    } catch (error) {
      if (stage === this.#stage) this.#askForReference(number, total, { typed, refusal: error.message });
    }
  }

  #finish(calibration) {
    const save = () =>
      saveFile(`${this.#stage.name}-calibration.json`, `${JSON.stringify(calibration, null, 1)}\n`, "application/json");
    this.#show(
      "Calibrated",
      h("p", {}, "The stage now uses this calibration. Check the reading against the reference before moving on."),
      actions(
        button("Done", () => this.#rest(), "primary"),
        button("Save the file", save),
      ),
    );
  }

  #cancel() {
    return button("Cancel", () => this.#rest(), "quiet");
  }

  #show(title, ...content) {
    this.#root.replaceChildren(h("div", { class: "guide" }, h("h3", {}, title), content));
  }
}

const button = (label, onclick, style) => h("button", { type: "button", class: style, onclick }, label);

const actions = (...buttons) => h("div", { class: "actions" }, buttons);
