// Builds elements. Text only ever becomes text nodes, so nothing that a user wrote is parsed as HTML.

/** @typedef {Node | string | null | undefined | false} Child */

/** @param {Child[]} children */
const present = (children) => children.flatMap((child) => (child ? [child] : []));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string | Partial<HTMLElementTagNameMap[Tag]>} properties or just the class
 * @param {...Child} children
 */
export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  Object.assign(made, typeof properties === "string" ? { className: properties } : properties);
  made.append(...present(children));
  return made;
}

/** @param {Element} parent @param {...Child} children */
export function fill(parent, ...children) {
  parent.replaceChildren(...present(children));
}

/** @param {string} label @param {() => unknown} onclick */
export function button(label, onclick, className = "") {
  return element("button", { type: "button", onclick, className }, label);
}

/** @param {string} label @param {HTMLElement} control */
export function labelled(label, control) {
  return element("label", "control", element("span", {}, label), control);
}

/** @param {string[]} labels @param {(index: number) => unknown} onchange */
export function choice(labels, onchange) {
  const select = element("select", {}, ...labels.map((label) => element("option", {}, label)));
  select.onchange = () => onchange(select.selectedIndex);
  return select;
}

/** @param {string} title @param {...Child} children */
export function card(title, ...children) {
  return element("section", "card", element("h2", {}, title), ...children);
}

/** @param {"bad" | "warn" | "good"} tone @param {string} title @param {...Child} children */
export function notice(tone, title, ...children) {
  return element("div", `notice ${tone}`, element("strong", {}, title), ...children);
}

/** @param {string} title @param {...Child} children */
export function emptyState(title, ...children) {
  return element("div", "empty", element("h2", {}, title), ...children);
}

/** @param {string} label @param {string} value @param {string} [note] */
export function figure(label, value, note) {
  return element("div", "figure", element("dt", {}, label), element("dd", {}, value),
    note && element("dd", "note", note));
}

/** A table of numbers whose first column names the row. @param {string[]} headings @param {Child[][]} rows */
export function table(headings, rows) {
  return element("div", "scrolls", element("table", "numbers",
    element("thead", {}, element("tr", {}, ...headings.map((text) => element("th", {}, text)))),
    element("tbody", {}, ...rows.map(([name, ...cells]) => element("tr", {},
      element("th", { scope: "row" }, name), ...cells.map((cell) => element("td", {}, cell)))))));
}

/** @param {string} title */
export function setTitle(title) {
  document.title = `${title} · assimd`;
}
