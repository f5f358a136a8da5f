// Shows the page that the address names, such as #/, #/new or #/jobs/ID, each with optional ?arguments.
import { Problem } from "./api.js";
import { comparePage } from "./compare_page.js";
import { watchConnection } from "./connection.js";
import { button, element, emptyState, fill, setTitle } from "./dom.js";
import { feedPage, feedsPage } from "./feed_pages.js";
import { jobPage } from "./job_page.js";
import { listPage } from "./list_page.js";
import { manualPage } from "./manual_page.js";
import { newPage } from "./new_page.js";
import { changePlace } from "./places.js";
import { messageOf } from "./tasks.js";
import { startTheme } from "./theme.js";

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
let visit = new AbortController();

/** @param {string} path @param {URLSearchParams} query @param {AbortSignal} signal */
async function openPage(path, query, signal) {
  const id = /^\/jobs\/([\w-]+)$/.exec(path)?.[1];
  if (id) return jobPage(main, id, query.get("after"), signal);
  const feed = /^\/feeds\/([\w.-]+)$/.exec(path)?.[1];
  if (feed) return feedPage(main, feed, signal);
  if (path === "/feeds") return feedsPage(main, query, signal);
  if (path === "/compare") return comparePage(main, ["a", "b"].map((side) => query.get(side) ?? ""), signal);
  const manual = /^\/manual(?:\/([\w-]+))?$/.exec(path);
  if (manual) return manualPage(main, manual[1], query.get("at"), signal);
  if (path === "/new") return newPage(main, query.get("from"), signal);
  if (path === "/") return listPage(main, query, signal);
  throw new Problem(404, "There is no such page.");
}

/** @param {unknown} error */
function showFailure(error) {
  const missing = error instanceof Problem && error.status === 404;
  const title = missing ? "Not found" : "This page could not be loaded";
  setTitle(title);
  fill(main, emptyState(title, element("p", {}, messageOf(error)),
    missing ? element("a", { className: "button", href: "#/" }, "All jobs") : button("Try again", route)));
}

function route() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  const [, path, query] = /^#?([^?]*)(.*)$/.exec(location.hash) ?? [];
  for (const link of document.querySelectorAll(".top nav a"))
    link.ariaCurrent = link.getAttribute("href") === `#/${path.split("/")[1] ?? ""}` ? "page" : null;
  changePlace();
  fill(main);
  main.focus({ preventScroll: true });
  openPage(path || "/", new URLSearchParams(query), signal).catch((error) => signal.aborted || showFailure(error));
}

startTheme(/** @type {HTMLElement} */ (document.getElementById("theme")));
addEventListener("hashchange", route);
route();
watchConnection(new AbortController().signal);
