// Builds and updates elements. Text only ever becomes text nodes, so no name or message can turn into markup.

/** `h("button", {class: "small", onclick}, "Start")`. Attributes and children that are null or false are left out. */
export const h = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.replace(/^on/, ""), value);
    else if (isPresent(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat().filter(isPresent));
  return element;
}

const isPresent = (value) => value != null && value !== false;

/** The elements under `root` that have a `data-part`, by that name. */
export const partsOf = (root) =>
  Object.fromEntries([...root.querySelectorAll("[data-part]")].map((element) => [element.dataset.part, element]));

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Replaces only the children that differ, which leaves focus, a selection or a half-made click alone. */
export function setChildren(element, children) {
  const wanted = children.flat().filter(isPresent);
  wanted.forEach((child, index) => {
    const present = element.children[index];
    if (!present) element.append(child);
    else if (!present.isEqualNode(child)) present.replaceWith(child);
  });
  while (element.children.length > wanted.length) element.lastElementChild.remove();
}

/** A row of buttons of which one is pressed. `choices` are [value, label] pairs. */
export function setChoices(element, choices, chosen, onChoose) {
  if (element.textContent !== choices.map(([, label]) => label).join("")) {
    element.replaceChildren(...choices.map(([value, label]) => h("button", { onclick: () => onChoose(value) }, label)));
  }
  choices.forEach(([value], index) => setPressed(element.children[index], value === chosen));
  element.hidden = choices.length < 2;
}

export function setPressed(button, isPressed) {
  if (button.ariaPressed !== String(isPressed)) button.ariaPressed = String(isPressed);
}

/** Wraps `show` so that it runs only when one of its arguments is not the one that it had last time. */
export function whenChanged(show) {
  let last = [];
  return (...values) => {
    if (values.some((value, index) => value !== last[index])) show(...values);
    last = values;
  };
}

export function saveFile(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
