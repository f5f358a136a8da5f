// The model's run at its first guesses: a job with no observations, which is deleted once it has been read.
import { jobPath, request } from "./api.js";
import { bodyOf } from "./draft.js";
import { hasEnded } from "./record.js";

const POINTS = 200, TIMEOUT_SECONDS = 5;

/** @param {FitJob} job @param {number} span of the data, from the window's start */
function simulationOf({ model, window = {}, background, observations }, span) {
  const followsSteps = Object.values(model.inputs ?? {}).some(({ time }) => time === undefined);
  const dt = followsSteps ? window.dt ?? 1 : span / POINTS, steps = Math.round(span / dt);
  const parameters = Object.entries(model.parameters ?? {})
    .map(([name, stated]) => [name, typeof stated === "object" ? stated.value : stated]);
  return {
    name: "Trial run of a guided fit",
    model: { ...model, parameters: Object.fromEntries(parameters), integrator: "adaptive", substeps: undefined },
    window: { start: window.start, unit: window.unit, dt, steps },
    background: { mean: background.mean, steady: background.steady },
    output: { every: Math.ceil(steps / POINTS / 10), derived: Object.fromEntries(observations.map(({ of }, i) => [`stream_${i}`, of])) },
    timeout_seconds: TIMEOUT_SECONDS,
  };
}

/** @param {JobRecord} record */
async function discard(record) {
  if (!hasEnded(record)) await request(`${jobPath(record.id)}/cancel`, { method: "POST", keepalive: true }).catch(() => undefined);
  await request(jobPath(record.id), { method: "DELETE", keepalive: true });
}

/** What each stream would show. @param {FitJob} job @param {File[]} files @param {number} span @param {AbortSignal} signal
 * @returns {Promise<Point[][]>} */
export async function trialRun(job, files, span, signal) {
  const text = JSON.stringify(simulationOf(job, span));
  const body = await bodyOf({ text, files: files.filter(({ name }) => text.includes(JSON.stringify(name).slice(1))) });
  // Without the signal, since the id is needed to delete it.
  let record = await (await request("v1/jobs?wait=0.5", { method: "POST", body })).json();
  try {
    while (!hasEnded(record)) record = await (await request(`${jobPath(record.id)}?wait=30`, { signal })).json();
  } finally {
    discard(record).catch(() => undefined);
  }
  if (!record.result) throw new Error(record.error ?? "it was cancelled");
  /** @type {{time: number[], derived: Record<string, {mean: number[]}>}} */
  const { time, derived } = record.result.analysis;
  return job.observations.map((_, i) => time.map((x, row) => ({ x, y: derived[`stream_${i}`].mean[row] })));
}
