// One job: its state and convergence as they change, and then its result.
import { getJson, jobPath } from "./api.js";
import { Convergence } from "./convergence.js";
import { card, element, fill, notice, setTitle } from "./dom.js";
import { follow } from "./events.js";
import { experimentsCard } from "./experiments_card.js";
import { fieldCard } from "./field_card.js";
import { fitCard, streamTable } from "./fit_card.js";
import * as format from "./format.js";
import { jobActions } from "./job_actions.js";
import { parametersCard } from "./parameters_card.js";
import { hasEnded, kindOf, labelLinks, nameOf, progressOf, runTime, statusBadge } from "./record.js";
import { Result } from "./result.js";
import { summary } from "./summary.js";
import { sweepCard } from "./sweep_card.js";
import { paged, panel, throttled } from "./tasks.js";
import { variablesCard } from "./variables_card.js";

/** @param {JobRecord} job @param {string | null} earlier @param {HTMLElement} report */
function heading(job, earlier, report) {
  return element("div", "heading",
    element("div", {},
      element("div", "title", element("h1", {}, nameOf(job)), statusBadge(job)),
      element("div", "meta",
        element("span", {}, [kindOf(job), format.moment(job.created_at), job.attempts > 1 && `attempt ${job.attempts}`]
          .filter(Boolean).join(" · ")),
        element("code", {}, job.id),
        job.from_job && element("a", { href: `#/jobs/${job.from_job}` }, "parent job"),
        job.sweep && element("a", { href: `#/jobs/${job.sweep}` }, "its sweep"),
        ...labelLinks(job))),
    element("div", "actions",
      earlier && element("a", { className: "button primary", href: `#/compare?${new URLSearchParams({ a: earlier, b: job.id })}` },
        "Compare with the earlier run"),
      ...jobActions(job, report)));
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

/** @param {Result} result @param {AbortSignal} signal */
const trajectoryCards = (result, signal) => [variablesCard(result, signal), fieldCard(result, signal)];

/** @param {Result} result @param {AbortSignal} signal */
function experimentCards(result, signal) {
  const all = result.experiments(), streams = streamTable(result.outline);
  const one = paged(all, 1, ({ name }) => name, signal, async ([shown], inner) =>
    element("div", "stack", ...trajectoryCards(shown, inner), fitCard(shown, inner)));
  return [parametersCard(result, signal), experimentsCard(all, signal), streams && card("Fit over all experiments", streams),
    element("div", "toolbar", element("h2", {}, "One experiment"), one.control), one.host];
}

/** @param {string} id @param {AbortSignal} signal */
async function resultView(id, signal) {
  const result = await Result.open(id, signal), { sweep, experiments } = result.outline;
  return element("div", "stack", ...summary(result.outline),
    ...(sweep ? [sweepCard(sweep, signal)] : experiments ? experimentCards(result, signal)
      : [...trajectoryCards(result, signal), parametersCard(result, signal), fitCard(result, signal)]));
}

/** @param {HTMLElement} main @param {string} id @param {string | null} earlier the job that it was edited from
 * @param {AbortSignal} signal */
export async function jobPage(main, id, earlier, signal) {
  /** @type {JobRecord} */
  let job = await getJson(jobPath(id), signal);
  const top = element("div"), report = element("div", { role: "alert" }), body = element("div");
  const convergence = new Convergence(job.method, signal);
  fill(main, top, report, body, convergence.card);

  function show() {
    setTitle(nameOf(job));
    fill(top, heading(job, earlier, report));
    fill(body, job.status === "succeeded" ? panel(signal, (inner) => resultView(id, inner)).host : standing(job));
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
