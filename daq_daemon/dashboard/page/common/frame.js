// What surrounds both pages: the theme, and the form that asks for the token.

import { useToken } from "./api.js";
import { partsOf, setText } from "./dom.js";
import { recall, remember } from "./memory.js";

export function followTheme(button) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement;
  const apply = () => {
    root.dataset.theme = recall("theme") || (system.matches ? "dark" : "light");
    dispatchEvent(new Event("themechange"));
  };
  button.addEventListener("click", () => {
    const wanted = root.dataset.theme === "dark" ? "light" : "dark";
    remember("theme", (wanted === "dark") === system.matches ? "" : wanted);
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}

export class TokenForm {
  #form;
  #parts;
  #tried = false;

  constructor(form) {
    this.#form = form;
    this.#parts = partsOf(form);
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      useToken(this.#parts.token.value);
      form.reset();
      setTimeout(() => (this.#tried = true), 1000);
    });
  }

  /** `need` says what the token is wanted for, or is null once it is not. */
  update(need) {
    this.#form.hidden = !need;
    this.#tried &&= Boolean(need);
    setText(
      this.#parts.need,
      this.#tried ? "That is not the token. Each start of the dashboard may make a new one." : (need ?? ""),
    );
  }
}
