// Controls for some sections of the config: the few that are used all day in view, and the rest folded away.

import { h, partsOf } from "../common/dom.js";
import { chosenUnit } from "../common/units.js";
import { Field } from "./field.js";
import { shapeOf } from "./schema.js";

export class SettingsPanel {
  #daemon;
  #parts;
  #isEveryday;
  #fields = [];
  #layout = null;
  #shown = [];

  /** `isEveryday(name, index)` picks a section's settings that stay in view. */
  constructor(root, daemon, isEveryday) {
    [this.#parts, this.#daemon, this.#isEveryday] = [partsOf(root), daemon, isEveryday];
  }

  /** `keys` name the sections, such as "instruments.pulser". */
  update(keys) {
    const { description, isLive, mayCommand, status } = this.#daemon;
    const layout = JSON.stringify([status.run, keys]);
    if (layout !== this.#layout) this.#build(keys.filter((key) => key in description.sections));
    if (layout !== this.#layout || description !== this.#shown[0] || chosenUnit("mm") !== this.#shown[1]) this.showValues();
    this.#layout = layout;
    this.#parts.fields.disabled = !isLive || !mayCommand;
  }

  showValues() {
    const { description } = this.#daemon;
    this.#shown = [description, chosenUnit("mm")];
    for (const { key, name, field } of this.#fields) field.show(description.sections[key]?.settings[name]);
  }

  #build(keys) {
    this.#fields = keys.flatMap((key) => this.#fieldsOf(key));
    const elements = (wanted) => this.#fields.filter(wanted).map(({ field }) => field.element);
    const group = (key) => {
      const rest = elements((entry) => entry.key === key && !entry.isEveryday);
      return rest.length > 0 && (keys.length > 1 ? h("details", {}, h("summary", {}, titleOf(key)), rest) : h("div", {}, rest));
    };
    this.#parts.everyday.replaceChildren(...elements(({ isEveryday }) => isEveryday));
    this.#parts.rest.replaceChildren(...keys.map(group).filter(Boolean));
  }

  #fieldsOf(key) {
    const section = this.#daemon.description.sections[key];
    const { properties } = section.schema;
    const isChangeable = (name) => !section.fixed.includes(name) && shapeOf(properties[name], section.schema).kind;
    return Object.keys(properties).filter(isChangeable).map((name, index) => {
      const field = new Field(name, section, async (value) => {
        await this.#daemon.command("set", { key: `${key}.${name}`, value });
        this.showValues();
      });
      field.element.dataset.key = `${key}.${name}`;
      return { key, name, field, isEveryday: this.#isEveryday(name, index) };
    });
  }
}

function titleOf(key) {
  const [, table, name] = key.match(/^([^.]*)\.?(.*)$/s);
  return { instruments: `Instrument ${name}`, sources: `Source ${name}`, stages: `Stage ${name}`, storage: "Storage" }[table] ?? key;
}
