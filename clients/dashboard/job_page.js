// One job: its state and convergence as they change, and then its result.
import { getJson, jobPath } from "./api.js";
import { Convergence } from "./convergence.js";
import { element, fill, notice, setTitle } from "./dom.js";
import { follow } from "./events.js";
import { fieldCard } from "./field_card.js";
import { fitCard } from "./fit_card.js";
import * as format from "./format.js";
import { jobActions } from "./job_actions.js";
import { parametersCard } from "./parameters_card.js";
import { hasEnded, kindOf, labelLinks, nameOf, progressOf, runTime, statusBadge } from "./record.js";
import { Result } from "./result.js";
import { summary } from "./summary.js";
import { sweepCard } from "./sweep_card.js";
import { panel, throttled } from "./tasks.js";
import { variablesCard } from "./variables_card.js";

/** @param {JobRecord} job @param {HTMLElement} report */
function heading(job, report) {
  return element("div", "heading",
    element("div", {},
      element("div", "title", element("h1", {}, nameOf(job)), statusBadge(job)),
      element("div", "meta",
        element("span", {}, [kindOf(job), format.moment(job.created_at), job.attempts > 1 && `attempt ${job.attempts}`]
          .filter(Boolean).join(" · ")),
        element("code", {}, job.id),
        job.from_job && element("a", { href: `#/jobs/${job.from_job}` }, "parent job"),
        ...labelLinks(job))),
    element("div", "actions", ...jobActions(job, report)));
}

/** What there is to say while there is no result. @param {JobRecord} job */
function standing(job) {
  if (job.status === "succeeded") return null;
  if (job.status === "failed")
    return notice("bad", "The job failed", element("p", {}, progressOf(job)));
  if (job.status === "cancelled")
    return notice("warn", "The job was cancelled", element("p", {}, "It has no result."));
  return element("p", "card standing", [progressOf(job), runTime(job)].filter(Boolean).join(" · "));
}

/** @param {string} id @param {AbortSignal} signal */
async function resultView(id, signal) {
  const result = await Result.open(id, signal);
  return element("div", "stack", ...summary(result.outline), variablesCard(result, signal), fieldCard(result, signal),
    parametersCard(result.outline), fitCard(result, signal));
}

/** @param {HTMLElement} main @param {string} id @param {AbortSignal} signal */
export async function jobPage(main, id, signal) {
  /** @type {JobRecord} */
  let job = await getJson(jobPath(id), signal);
  const top = element("div"), report = element("div", { role: "alert" }), body = element("div");
  const convergence = new Convergence(signal);
  fill(main, top, report, body, convergence.card);

  function show() {
    setTitle(nameOf(job));
    fill(top, heading(job, report));
    const view = job.combinations ? sweepCard : resultView;
    fill(body, job.status === "succeeded" ? panel(signal, (inner) => view(id, inner)).host : standing(job));
  }
  show();

  const showProgress = throttled(() => hasEnded(job) || fill(body, standing(job)), 200);
  const clock = setInterval(showProgress, 1000);
  const final = await follow(id, signal, (kind, data) => {
    if (kind === "iteration") {
      job.progress = /** @type {Iteration} */ (data);
      convergence.add(job.progress);
      showProgress();
    } else if (kind === "status") {
      const { status, attempts, at } = /** @type {JobRecord & {at: string}} */ (data);
      if (status === "running") convergence.restart();
      // The stream begins with the job's past, and `done` brings its end in full.
      if (hasEnded(job) || attempts < job.attempts || status === job.status || !["queued", "running"].includes(status))
        return;
      job = { ...job, status, attempts, started_at: at, progress: null };
      show();
    }
  }).finally(() => clearInterval(clock));
  convergence.draw();
  if (hasEnded(job)) return;
  job = final;
  show();
}
