// The control for one setting, made from its schema.

import { h, setText } from "../common/dom.js";
import { words } from "../common/format.js";
import { Scale, shapeOf } from "./schema.js";

const STEPS = { gain: 1, level: 5 }; // Settings that a person turns while watching the trace.
let fields = 0;

export class Field {
  element;
  #name;
  #shape;
  #siUnit;
  #send;
  #inputs;
  #value;
  #scale;
  #unit = h("span", { class: "unit" });
  #error = h("p", { class: "error", role: "alert" });
  #sending = Promise.resolve();
  #unanswered = 0;

  /** `send(value)` changes the setting, or throws the reason why not. */
  constructor(name, section, send) {
    const property = section.schema.properties[name];
    [this.#name, this.#shape, this.#siUnit, this.#send] = [
      name,
      shapeOf(property, section.schema),
      property.unit,
      send,
    ];
    this.#inputs = this.#makeInputs();
    const id = (this.#inputs[0].id = `field-${++fields}`);
    const isTyped = !["switch", "choice"].includes(this.#shape.kind);
    const box = isTyped ? h("span", { class: "box" }, this.#inputs, this.#unit) : this.#inputs;
    const entry = h("span", { class: "entry" }, this.#stepper(-1, "−", "Lower"), box, this.#stepper(1, "+", "Raise"));
    const label = h("label", { for: id, title: property.description }, words(name));
    const help = h("p", { class: "help" }, property.description ?? "");
    this.element = h("div", { class: "field", "data-kind": this.#shape.kind }, label, entry, help, this.#error);
  }

  /** Shows the value in force, unless the person is typing another, or another is on its way to the daemon. */
  show(value) {
    this.#value = value;
    if (this.#isEdited || this.#unanswered) return;
    const [first] = this.#inputs;
    this.#scale = new Scale(this.#siUnit, value, this.#name);
    setText(this.#unit, this.#scale.unit);
    if (this.#shape.kind === "switch") first.checked = Boolean(value);
    else if (this.#shape.kind === "choice") first.value = value ?? "";
    else if (this.#shape.kind === "pair")
      this.#inputs.forEach((input, end) => (input.value = this.#scale.text(value?.[end])));
    else first.value = this.#scale.text(value);
  }

  /** Only Enter sends what is typed, so that half a number never reaches an instrument. */
  get #isEdited() {
    return this.element.classList.contains("edited");
  }

  set #isEdited(isEdited) {
    this.element.classList.toggle("edited", isEdited);
  }

  #makeInputs() {
    const { kind, choices, optional } = this.#shape;
    const onchange = () => this.#commit(this.#typed());
    if (kind === "switch") return [h("input", { type: "checkbox", role: "switch", onchange })];
    if (kind === "choice") {
      const option = (choice) => h("option", { value: choice }, choice);
      return [h("select", { onchange }, optional && h("option", { value: "" }, "not set"), choices.map(option))];
    }
    const input = (label) =>
      h("input", {
        "aria-label": label,
        placeholder: optional && "not set",
        autocomplete: "off",
        oninput: () => (this.#isEdited = true),
        enterkeyhint: "done",
        onkeydown: ({ key }) => {
          if (key === "Enter" && this.#isEdited) onchange();
          if (key === "Escape") this.#revert();
        },
      });
    return kind === "pair" ? [input(`${words(this.#name)} from`), input(`${words(this.#name)} to`)] : [input()];
  }

  #stepper(direction, sign, verb) {
    const { kind, minimum, maximum } = this.#shape;
    if (!(this.#name in STEPS) || kind !== "number" || minimum === undefined || maximum === undefined) return null;
    const step = () => {
      const next = Math.min(Math.max(this.#value + direction * STEPS[this.#name], minimum), maximum);
      return this.#commit(this.#scale.quantity(this.#scale.text(next)));
    };
    // Quick clicks wait their turn, so that each one steps from the value that the one before has set.
    const onclick = () => (this.#sending = this.#sending.then(step));
    return h("button", { type: "button", "aria-label": `${verb} the ${this.#name}`, onclick }, sign);
  }

  #typed() {
    const { kind, choices } = this.#shape;
    const texts = this.#inputs.map((input) => input.value.trim());
    if (kind === "switch") return this.#inputs[0].checked;
    if (texts.every((text) => !text)) return null; // Back to the default.
    if (kind === "choice") return choices.find((choice) => String(choice) === texts[0]);
    const separator = this.#siUnit ? /;|,\s/ : /[;,]/; // In a quantity, "1,5" is one and a half.
    const items = (kind === "list" ? texts[0].split(separator) : texts).map((text) => this.#scale.quantity(text));
    return kind === "list" || kind === "pair" ? items : items[0];
  }

  async #commit(value) {
    this.#isEdited = false;
    this.#unanswered++;
    this.element.ariaBusy = "true";
    try {
      await this.#send(value);
      setText(this.#error, "");
    } catch (error) {
      setText(this.#error, `Not changed. ${error.message}`);
    }
    if (!--this.#unanswered) this.element.ariaBusy = null;
    this.show(this.#value);
  }

  #revert() {
    this.#isEdited = false;
    setText(this.#error, "");
    this.show(this.#value);
  }
}
