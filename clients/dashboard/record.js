// The pieces of a job's record that both the list and the job's page show.
import { element } from "./dom.js";
import * as format from "./format.js";

/** @param {JobRecord} job */
export const nameOf = (job) => job.name?.trim() || `Job ${job.id}`;

/** @param {JobRecord} job */
export const hasEnded = (job) => job.status !== "queued" && job.status !== "running";

/** A job that stopped short has "succeeded" too, and must not look like one that converged.
 * @param {Pick<JobRecord, "status" | "summary">} job */
export function statusBadge(job) {
  if (job.status === "succeeded" && !job.summary?.converged) return element("span", "badge warn", "not converged");
  const tone = { queued: "idle", running: "busy", succeeded: "good", failed: "bad", cancelled: "idle" }[job.status];
  return element("span", `badge ${tone}`, job.status);
}

/** Each links to the jobs that share it. @param {JobRecord} job */
export function labelLinks(job) {
  return Object.entries(job.labels ?? {}).map(([key, value]) =>
    element("a", { className: "chip", href: `#/?${new URLSearchParams({ label: `${key}:${value}` })}` },
      `${key}: ${value}`));
}

/** @param {JobRecord} job */
export const kindOf = (job) => [job.model, job.method].filter(Boolean).join(" · ");

/** How long it has run, or "". @param {JobRecord} job */
export function runTime(job) {
  if (!job.started_at || job.status === "queued") return "";
  const end = job.finished_at ? Date.parse(job.finished_at) : Date.now();
  return format.duration((end - Date.parse(job.started_at)) / 1000);
}

/** @param {JobRecord} job */
export function progressOf({ error, summary, progress, status, from_job: parent, combinations }) {
  if (status === "failed") return format.sentence(error ?? "no reason was given");
  if (status === "queued") return parent ? "Waiting for its parent job or a worker" : "Waiting for a worker";
  if (combinations) return `${summary ? "" : `${progress?.iteration ?? 0} of `}${format.count(combinations, "combination")}`;
  if (!summary && !progress) return status === "running" ? "Starting" : "";
  const cost = summary?.cost?.total ?? progress?.cost;
  return [
    summary ? format.count(summary.iterations, "iteration") : `Iteration ${format.count(progress?.iteration ?? 0)}`,
    typeof cost === "number" && `cost ${format.number(cost)}`,
    summary?.warnings?.length && format.count(summary.warnings.length, "warning"),
  ].filter(Boolean).join(" · ");
}

/** The figures by which runs are compared, the most telling first. @param {JobRecord["summary"]} summary @returns {Map<string, number>} */
export function figuresOf(summary) {
  const { twin, scores, cost, parameters = {}, diagnostics, iterations, resources } = summary ?? {};
  return new Map([
    ["Error against truth", twin?.rmse], ["AIC", scores?.aic], ["Cost", cost?.total],
    ...Object.entries(parameters).map(([name, { value }]) => [name, value]),
    ...(diagnostics?.streams ?? []).flatMap(({ name, minus_analysis: after, crps }) =>
      [[`RMS of ${name}`, after?.rms], [`CRPS of ${name}`, crps]]),
    ["Iterations", iterations], ["Seconds", resources?.seconds],
  ].flatMap(([name, value]) => (typeof value === "number" ? [[String(name), value]] : [])));
}
