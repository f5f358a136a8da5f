// A table as the daemon reads it, and how the choices for that stand in a job.
import { request } from "./api.js";
import { ensureReadable } from "./draft.js";

/** The keys of a stream that say how its file is read, each of which is an argument of the preview. */
export const READING = /** @type {const} */ (["time", "time_format", "time_zone", "decimal", "sheet", "flags", "missing", "where"]);
/** Those that the preview does not take. */
const UNKNOWN_READING = ["across", "replace", "comments", "select", "steps", "first", "every"];

/** @typedef {Partial<Preview["chosen"]>} Choices */

/** @param {File} file @param {Choices} choices @param {AbortSignal} signal @returns {Promise<Preview>} */
export async function previewOf(file, choices, signal) {
  const query = new URLSearchParams([["file", file.name],
    ...Object.entries(choices).flatMap(([key, items]) => (items ?? []).map((item) => [key, item]))]);
  await ensureReadable(file);
  return (await request(`v1/preview?${query}`, { method: "POST", body: file, signal })).json();
}

/** @param {unknown} value */
const texts = (value) => (value === undefined ? [] : [value].flat().map(String));

/** @param {FitJob} job @returns {Choices} */
export function choicesOf({ observations, window = {} }) {
  const [stream] = observations;
  return {
    ...Object.fromEntries(READING.map((key) => [key, texts(stream[key])])),
    time: texts(stream.time ?? ""),
    where: Object.entries(stream.where ?? {}).map(([column, value]) => `${column}=${value}`),
    values: observations.map(({ values }) => values),
    start: texts(window.start),
    unit: texts(window.unit),
  };
}

/** The keys with which a stream or an input reads the file. @param {Choices} choices @param {boolean} header */
export function readingKeys(choices, header) {
  const pairs = (choices.where ?? []).map((pair) => [pair.split("=", 1)[0], pair.slice(pair.indexOf("=") + 1)]);
  return {
    ...Object.fromEntries(READING.map((key) => {
      const items = (choices[key] ?? []).filter(Boolean);
      return [key, items.length > 1 ? items : items[0]];
    })),
    where: pairs.length ? Object.fromEntries(pairs) : undefined,
    header: header ? undefined : false,
  };
}

/** @param {unknown} value */
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** The table of a job that the form can show: equations of scalars, fitted to columns that are all read alike.
 * @param {FitJob | undefined} job whatever the text parses as @param {File[]} files */
export function tableOf(job, files) {
  const { model, background, observations: streams } = job ?? {};
  if (model?.type !== "ode" || !Array.isArray(model.states) || !Array.isArray(streams) || job?.experiments) return undefined;
  if (![model.equations, model.parameters ?? {}, model.inputs ?? {}, background?.mean, job?.window ?? {}, streams[0]].every(isObject))
    return undefined;
  /** @param {FitStream} stream */
  const source = (stream) => JSON.stringify([stream.file, ...READING.map((key) => stream[key])]);
  const fits = model.states.every((state) => typeof state === "string" || (state?.name && !("size" in state || "grid" in state)))
    && streams.every((stream) => [stream?.file, stream?.of, stream?.values].every((text) => typeof text === "string")
      && source(stream) === source(streams[0])
      && !UNKNOWN_READING.some((key) => key in stream) && !Object.values(stream.where ?? {}).some(Array.isArray));
  return fits ? files.find(({ name }) => name === streams[0].file.replace(/.*[/\\]/, "")) : undefined;
}
