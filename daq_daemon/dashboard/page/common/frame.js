// What surrounds both pages: the theme, and the form that asks for the token.

import { useToken } from "./api.js";
import { h, setText } from "./dom.js";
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
  #need = h("p", {});
  #tried = false;

  constructor(form) {
    this.#form = form;
    const placeholder = "The address that daq dashboard printed";
    form.append(this.#need, h("input", { placeholder, "aria-label": "Token", autocomplete: "off", required: true }));
    form.append(h("button", {}, "Unlock"));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      useToken(form.elements[0].value);
      form.reset();
      setTimeout(() => (this.#tried = true), 1000);
    });
  }

  /** `need` says what the token is wanted for, or is null once it is not. */
  update(need) {
    this.#form.hidden = !need;
    this.#tried &&= Boolean(need);
    setText(
      this.#need,
      this.#tried ? "That is not the token. Each start of the dashboard may make a new one." : (need ?? ""),
    );
  }
}
