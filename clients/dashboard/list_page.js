// The jobs, newest first, kept fresh by polling. The filters live in the address.
import { getJson, Problem } from "./api.js";
import { element, emptyState, fill, notice, setTitle } from "./dom.js";
import * as format from "./format.js";
import { queuePanel } from "./queue_panel.js";
import { kindOf, labelLinks, nameOf, progressOf, runTime, statusBadge } from "./record.js";
import { messageOf, sleep, untilVisible } from "./tasks.js";

const STATUSES = ["", "running", "queued", "succeeded", "failed", "cancelled"];

/** The list's address with some arguments changed. @param {URLSearchParams} query @param {Record<string, string>} changes */
function address(query, changes) {
  const changed = new URLSearchParams(query);
  for (const [key, value] of Object.entries({ cursor: "", ...changes }))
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
  const apply = () => (location.hash = address(query, { label: label.value }));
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

/** @param {{jobs: JobRecord[], next: string | null}} page @param {URLSearchParams} query */
function listing({ jobs, next }, query) {
  if (!jobs.length && query.size)
    return emptyState("No jobs match", element("a", { className: "button", href: "#/" }, "Clear the filters"));
  if (!jobs.length)
    return emptyState("No jobs yet", element("p", {}, "Start from an example, and watch it converge."),
      element("a", { className: "button primary", href: "#/new" }, "Run your first job"));
  return element("div", {},
    element("ul", "jobs card", ...jobs.map(jobRow)),
    element("div", "actions",
      query.has("cursor") && element("a", { className: "button", href: address(query, {}) }, "Newest"),
      next && element("a", { className: "button", href: address(query, { cursor: next }) }, "Older")));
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

/** @param {HTMLElement} host @param {Node} content */
function update(host, content) {
  const focused = host.contains(document.activeElement) && document.activeElement?.getAttribute("href");
  if (host.firstChild) patch(host.firstChild, content);
  else host.append(content);
  if (focused && !host.contains(document.activeElement))
    [...host.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus();
}

/** @param {HTMLElement} main @param {URLSearchParams} query @param {AbortSignal} signal */
export async function listPage(main, query, signal) {
  const queue = element("div"), list = element("div");
  setTitle("Jobs");
  fill(main,
    element("div", "heading", element("h1", {}, "Jobs"),
      element("a", { className: "button primary", href: "#/new" }, "New job")),
    queue, filters(query), list);
  while (!signal.aborted) {
    let busy = false;
    try {
      const [state, page] = await Promise.all([getJson("v1/queue", signal), getJson(`v1/jobs?${query}`, signal)]);
      busy = state.running + state.queued > 0;
      update(queue, queuePanel(state));
      update(list, listing(page, query));
    } catch (error) {
      if (error instanceof Problem)
        update(list, notice("bad", "The jobs could not be listed", element("p", {}, messageOf(error))));
    }
    await sleep(busy ? 1000 : 2000, signal);
    await untilVisible();
  }
}
