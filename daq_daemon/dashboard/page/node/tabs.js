// Chooses what is in view: a stage with its source, or a source that no stage measures.

import { h, setChildren, setPressed, setText } from "../common/dom.js";
import { Display } from "../common/units.js";
import { conditionOf } from "./condition.js";

export class Tabs {
  #root;
  #daemon;
  #chosen = null;

  constructor(root, daemon) {
    [this.#root, this.#daemon] = [root, daemon];
  }

  /** Returns the view that is chosen. */
  update() {
    const views = this.#views();
    const chosen = views.find(({ key }) => key === this.#chosen) ?? views[0] ?? { stage: null, source: null };
    const keys = [...this.#root.children].map(({ value }) => value);
    if (String(keys) !== String(views.map(({ key }) => key)))
      setChildren(
        this.#root,
        views.map((view) => this.#button(view)),
      );
    views.forEach((view, index) => this.#show(this.#root.children[index], view, view === chosen));
    this.#root.hidden = views.length < 2;
    return chosen;
  }

  #views() {
    const measured = [...this.#daemon.stages.values()].map((stage) => ({
      key: `stages.${stage.name}`,
      stage,
      source: stage.declared.source,
    }));
    const sources = this.#daemon.description ? Object.keys(this.#daemon.status.sources) : [];
    const others = sources.filter((name) => !measured.some(({ source }) => source === name));
    return [...measured, ...others.map((source) => ({ key: `sources.${source}`, stage: null, source }))];
  }

  #button({ key, stage, source }) {
    return h(
      "button",
      { value: key, onclick: () => (this.#chosen = key) },
      h("b", {}, stage?.name ?? source),
      h("span", { class: "tone" }),
    );
  }

  #show(button, { stage, source }, isChosen) {
    const { state, title, result } = conditionOf(this.#daemon, stage, source);
    const value = state === "valid" ? result.values[stage.headline.name] : undefined;
    setPressed(button, isChosen);
    button.lastChild.dataset.tone = { valid: "good", invalid: "warn", alarm: "bad" }[state] ?? "idle";
    setText(button.lastChild, value === undefined ? title : new Display(stage.headline).withUnit(value));
  }
}
