// Work that lasts as long as an AbortSignal: each page has one, which ends when the user leaves.
import { button, choice, element, fill, labelled, notice } from "./dom.js";

/** @param {number} milliseconds @param {AbortSignal} signal @returns {Promise<void>} */
export function sleep(milliseconds, signal) {
  return new Promise((resolve) => {
    const wake = () => {
      signal.removeEventListener("abort", wake);
      resolve();
    };
    signal.addEventListener("abort", wake);
    setTimeout(wake, milliseconds);
  });
}

/** Waits while the tab is in the background. */
export async function untilVisible() {
  while (document.hidden)
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
}

/** Calls `action` soon, once for however many requests. @param {() => void} action @param {number} milliseconds */
export function throttled(action, milliseconds) {
  let pending = false;
  return () => {
    if (pending) return;
    pending = true;
    setTimeout(() => {
      pending = false;
      action();
    }, milliseconds);
  };
}

/** Gives a signal for each new attempt at something, and ends the one before. @param {AbortSignal} parent */
export function latest(parent) {
  let attempt = new AbortController();
  return () => {
    attempt.abort();
    attempt = new AbortController();
    return AbortSignal.any([parent, attempt.signal]);
  };
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * A part of a page that is loaded, and loaded again by `refresh`. The old content stays until the
 * new is ready, and a load that is overtaken is dropped.
 * @param {AbortSignal} parent
 * @param {(signal: AbortSignal) => Promise<Node>} load
 */
export function panel(parent, load) {
  const host = element("div", "panel");
  let loading = new AbortController();
  let shown = new AbortController();
  async function refresh() {
    if (loading !== shown) loading.abort();
    const mine = (loading = new AbortController());
    const signal = AbortSignal.any([parent, mine.signal]);
    host.ariaBusy = "true";
    const content = await load(signal).catch((error) =>
      notice("bad", "This could not be loaded", element("p", {}, messageOf(error)), button("Try again", refresh)));
    if (signal.aborted) return;
    shown.abort();
    shown = mine;
    fill(host, content);
    host.ariaBusy = "false";
  }
  refresh();
  return { host, refresh };
}

/**
 * A panel of some of many items, and the control that picks which, if they do not all fit.
 * @template Item
 * @param {Item[]} items @param {number} size of a page @param {(item: Item) => string} nameOf @param {AbortSignal} parent
 * @param {(shown: Item[], signal: AbortSignal) => Promise<Node>} load
 */
export function paged(items, size, nameOf, parent, load) {
  const pages = Array.from({ length: Math.ceil(items.length / size) }, (_, page) => items.slice(page * size, (page + 1) * size));
  const chosen = choice(pages.map((page) => [...new Set([page[0], page[page.length - 1]].map(nameOf))].join(" to ")), () => refresh());
  const { host, refresh } = panel(parent, (signal) => load(pages[chosen.selectedIndex], signal));
  return { host, refresh, control: pages.length > 1 && labelled("Show", chosen) };
}
