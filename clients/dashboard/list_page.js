// The jobs, newest first, kept fresh by polling. The filters live in the address.
import { getJson, Problem } from "./api.js";
import { element, emptyState, fill, notice, setTitle, update } from "./dom.js";
import * as format from "./format.js";
import { restorePlace } from "./places.js";
import { queuePanel } from "./queue_panel.js";
import { kindOf, labelLinks, nameOf, progressOf, runTime, statusBadge } from "./record.js";
import { messageOf, sleep, untilVisible } from "./tasks.js";

const STATUSES = ["", "running", "queued", "succeeded", "failed", "cancelled"];
const PAGE = 50;

/** The filter was typed into, so the next page's must have the focus. */
let filtering = false;

/** The list's address with some arguments changed. @param {URLSearchParams} query @param {Record<string, string>} changes */
function address(query, changes) {
  const changed = new URLSearchParams(query);
  for (const [key, value] of Object.entries({ cursor: "", newer: "", ...changes }))
    if (value) changed.set(key, value);
    else changed.delete(key);
  return changed.size ? `#/?${changed}` : "#/";
}

/** @param {URLSearchParams} query */
function filters(query) {
  const label = element("input", {
    type: "search", value: query.get("label") ?? "", placeholder: "Label, as key:value", ariaLabel: "Filter by label",
    pattern: ".+:.*", title: "key:value",
  });
  function apply() {
    const wanted = address(query, { label: label.value.trim().replace(/\s*:\s*/, ":") }); // a chip shows "key: value"
    filtering = wanted !== (location.hash || "#/");
    location.hash = wanted;
  }
  label.oninput = () => label.value === "" && query.has("label") && apply();
  const form = element("form", {}, label);
  form.onsubmit = (event) => {
    event.preventDefault();
    apply();
  };
  return element("div", "toolbar",
    element("nav", { className: "tabs", ariaLabel: "Filter by status" }, ...STATUSES.map((status) =>
      element("a", { href: address(query, { status }), ariaCurrent: String(status === (query.get("status") ?? "")) },
        status || "all"))),
    form);
}

/** @param {JobRecord} job */
function jobRow(job) {
  return element("li", "job",
    element("div", "what",
      element("a", { className: "name", href: `#/jobs/${job.id}` }, nameOf(job)),
      element("div", "meta", element("span", {}, kindOf(job)), ...labelLinks(job))),
    element("div", "state", statusBadge(job)),
    element("div", "progress", progressOf(job)),
    element("div", "when",
      element("time", { dateTime: job.created_at, title: format.moment(job.created_at) }, format.ago(job.created_at)),
      element("span", "note", runTime(job))));
}

/** A cursor leads only to older jobs, so the address keeps those of the `newer` pages.
 * @param {number} shown @param {string | null} next @param {URLSearchParams} query */
function pager(shown, next, query) {
  const cursors = [...(query.get("newer")?.split(",") ?? []), query.get("cursor") ?? ""].filter(Boolean);
  const before = cursors.length * Number(query.get("limit") ?? PAGE), last = before + shown;
  /** @param {string} label @param {string[]} trail */
  const link = (label, trail) =>
    element("a", { className: "button", href: address(query, { cursor: trail.at(-1) ?? "", newer: trail.slice(0, -1).join() }) }, label);
  return element("div", "actions",
    cursors.length > 1 && link("Newest", []), cursors.length > 0 && link("Newer", cursors.slice(0, -1)),
    next && link("Older", [...cursors, next]),
    element("span", "note count", next || before
      ? `Jobs ${format.count(before + 1)} to ${format.count(last)} of ${next ? "more than " : ""}${format.count(last)}`
      : format.count(shown, "job")));
}

/** @param {{jobs: JobRecord[], next: string | null}} page @param {URLSearchParams} query */
function listing({ jobs, next }, query) {
  if (!jobs.length && query.size)
    return emptyState("No jobs match", element("a", { className: "button", href: "#/" }, "Clear the filters"));
  if (!jobs.length)
    return emptyState("No jobs yet", element("p", {}, "Fit a model to a table of your own, or start from an example."),
      element("a", { className: "button primary", href: "#/new" }, "Run your first job"));
  return element("div", {},
    element("ul", "jobs card", ...jobs.map(jobRow)),
    pager(jobs.length, next, query));
}

/** @param {HTMLElement} main @param {URLSearchParams} query @param {AbortSignal} signal */
export async function listPage(main, query, signal) {
  const queue = element("div"), list = element("div");
  setTitle("Jobs");
  fill(main,
    element("div", "heading", element("h1", {}, "Jobs"),
      element("a", { className: "button primary", href: "#/new" }, "New job")),
    queue, filters(query), list);
  if (filtering) {
    const input = main.querySelector("input");
    input?.focus();
    input?.setSelectionRange(input.value.length, input.value.length);
  }
  filtering = false;
  while (!signal.aborted) {
    let busy = false;
    try {
      const [state, page] = await Promise.all([getJson("v1/queue", signal), getJson(`v1/jobs?${query}`, signal)]);
      busy = state.running + state.queued > 0;
      update(queue, queuePanel(state));
      const isFirst = !list.firstChild;
      update(list, listing(page, query));
      if (isFirst) restorePlace();
    } catch (error) {
      if (error instanceof Problem)
        update(list, notice("bad", "The jobs could not be listed", element("p", {}, messageOf(error))));
    }
    await sleep(busy ? 1000 : 2000, signal);
    await untilVisible();
  }
}
