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

/** As `fill`, for controls that are made anew while in use: the one in the same place takes over the focus.
 * @param {Element} parent @param {...Child} children */
export function refill(parent, ...children) {
  const controls = () => [...parent.querySelectorAll("input, select, button")];
  const focused = document.activeElement, place = focused ? controls().indexOf(focused) : -1;
  fill(parent, ...children);
  const heir = controls()[place];
  if (heir instanceof HTMLElement) heir.focus({ preventScroll: true });
  if (heir instanceof HTMLInputElement && focused instanceof HTMLInputElement)
    heir.setSelectionRange(focused.selectionStart, focused.selectionEnd);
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

/** A choice that stands at `now`, even if that is none of the labels.
 * @param {string[]} labels @param {string} now @param {(label: string, index: number) => unknown} onchange */
export function selection(labels, now, onchange) {
  const all = labels.includes(now) ? labels : [...labels, now];
  const select = choice(all, (index) => index < labels.length && onchange(labels[index], index));
  select.selectedIndex = all.indexOf(now);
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

/** A table of numbers whose first column names the row. @param {Child[]} headings @param {Child[][]} rows */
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

/** Makes `old` look like `fresh`, touching only what differs, so that focus and selections last.
 * @param {ChildNode} old @param {Node} fresh */
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const parts = [...fresh.childNodes];
  if (parts.length === old.childNodes.length && old.cloneNode().isEqualNode(fresh.cloneNode()))
    parts.forEach((part, i) => patch(old.childNodes[i], part));
  else old.replaceWith(fresh);
}

/** As `fill`, for content that is polled. @param {HTMLElement} host @param {Node} content */
export function update(host, content) {
  const focused = host.contains(document.activeElement) && document.activeElement?.getAttribute("href");
  if (host.firstChild) patch(host.firstChild, content);
  else host.append(content);
  if (focused && !host.contains(document.activeElement))
    [...host.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus();
}
