// Throws a fault into a simulated instrument.

import { h, partsOf, setChildren, setText } from "../common/dom.js";
import { words } from "../common/format.js";

const DURATION_S = 5;

export class FaultPicker {
  #daemon;
  #parts;

  constructor(root, daemon) {
    [this.#parts, this.#daemon] = [partsOf(root), daemon];
    this.#parts.throw.addEventListener("click", () => this.#throw());
    daemon.addEventListener("described", () => this.#list());
  }

  #list() {
    const option = (instrument, fault) =>
      h("option", { value: JSON.stringify({ instrument, fault }) }, `${instrument}: ${words(fault).toLowerCase()}`);
    const faults = Object.entries(this.#daemon.description.faults ?? {});
    setChildren(
      this.#parts.fault,
      faults.flatMap(([instrument, names]) => names.map((fault) => option(instrument, fault))),
    );
  }

  async #throw() {
    setText(this.#parts.refusal, "");
    await this.#daemon
      .command("fault", { ...JSON.parse(this.#parts.fault.value), duration: `${DURATION_S} s` })
      .catch((error) => setText(this.#parts.refusal, error.message));
  }
}
