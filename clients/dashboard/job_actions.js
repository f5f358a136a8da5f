// What can be done with a job: cancel, run again, download and delete.
import { download, jobPath, request } from "./api.js";
import { button, element, fill, notice } from "./dom.js";
import { hasEnded, nameOf } from "./record.js";
import { messageOf } from "./tasks.js";

/** @param {JobRecord} job @param {HTMLElement} report shows a failure */
export function jobActions(job, report) {
  const path = jobPath(job.id);

  /** @param {string} label @param {() => Promise<unknown>} act */
  const action = (label, act, className = "") => button(label, () => {
    fill(report);
    act().catch((error) => fill(report, notice("bad", "That did not work", element("p", {}, messageOf(error)))));
  }, className);

  /** @param {string} label @param {string} route @param {string} ending */
  const file = (label, route, ending) => action(label, () => download(`${path}/${route}`, job.id + ending));

  async function remove() {
    if (!confirm(`Delete “${nameOf(job)}”, with its result and files?`)) return;
    await request(path, { method: "DELETE" });
    location.hash = "#/";
  }

  const downloads = element("details", "menu", element("summary", "button", "Download"), element("div", {},
    ...(job.status === "succeeded" ? [
      file("Result as JSON", "result", ".json"),
      file("Result as CSV", "result?format=csv", ".csv"),
      ...(job.combinations ? [] : [
        file("Result as NetCDF", "result?format=netcdf", ".nc"),
        file("Observations and fits as CSV", "result?format=observations.csv", "-observations.csv"),
        file("Parameters and scores as CSV", "result?format=summary.csv", "-summary.csv")]),
      job.method === "mcmc" && !job.combinations && file("Draws as CSV", "result?format=draws.csv", "-draws.csv"),
    ] : []),
    file("Iterations as CSV", "iterations?format=csv", "-iterations.csv"),
    file("The job", "request", "-job.json")));
  downloads.onkeydown = (event) => {
    if (event.key !== "Escape") return;
    downloads.open = false;
    downloads.querySelector("summary")?.focus();
  };
  downloads.addEventListener("focusout", ({ relatedTarget }) => {
    if (!(relatedTarget instanceof Node && downloads.contains(relatedTarget)) && !downloads.matches(":hover"))
      downloads.open = false;
  });

  return [
    element("a", { className: "button", href: `#/new?from=${job.id}` }, "Run again with edits"),
    downloads,
    hasEnded(job) ? action("Delete", remove, "danger")
      : action("Cancel", () => request(`${path}/cancel`, { method: "POST" }), "danger"),
  ];
}
