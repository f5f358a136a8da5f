// How far each visited page was scrolled, for Back and Forward. The browser's own memory of that
// is applied before a page has its content.

/** By entry of the history. @type {Map<number, number>} */
const scrolled = new Map();
/** @type {number | undefined} */
let entry;

history.scrollRestoration = "manual";

/** Call it before the old page is cleared. */
export function changePlace() {
  if (entry !== undefined) scrolled.set(entry, scrollY);
  if (typeof history.state !== "number") history.replaceState(performance.timeOrigin + performance.now(), "");
  entry = history.state;
  scrollTo(0, 0);
}

/** Call it once the page has its content. */
export function restorePlace() {
  const top = scrolled.get(history.state);
  if (top) scrollTo(0, top);
}
