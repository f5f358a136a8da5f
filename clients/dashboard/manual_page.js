// The manual, which the daemon serves as it is written. Its first page is the README.
import { get } from "./api.js";
import { element, fill, setTitle } from "./dom.js";
import { markdown } from "./markdown.js";
import { restorePlace } from "./places.js";

/** Where a link of a page leads here. Of the project's other files the daemon has only some. @param {string} page @param {string} target */
function addressOf(page, target) {
  if (/^https?:/.test(target)) return target;
  const { pathname: path, hash } = new URL(target, `file:///${page}`);
  const name = path === "/README.md" ? "" : /^\/docs(\/[\w-]+)\.md$/.exec(path)?.[1];
  if (name !== undefined) return `#/manual${name}${hash && `?at=${hash.slice(1)}`}`;
  return /^\/(docs\/.*\.png|schemas\/(job|result|examples\/((?!plugins)\w+\/)?\w+)\.(json|csv))$/.test(path) ? path.slice(1) : "";
}

/** @param {HTMLElement} main @param {string | undefined} name @param {string | null} anchor @param {AbortSignal} signal */
export async function manualPage(main, name, anchor, signal) {
  const page = name ? `docs/${name}.md` : "README.md";
  const text = await (await get(page, signal)).text();
  fill(main, element("article", "manual card", name && element("a", { href: "#/manual?at=manual" }, "All pages"),
    ...markdown(text, (target) => addressOf(page, target))));
  setTitle(main.querySelector("h1")?.textContent ?? "Manual");
  if (anchor) document.getElementById(anchor)?.scrollIntoView();
  restorePlace();
}
