// How well the estimate fits each stream: values beside their fits, and residuals.
import { spanOf } from "./axes.js";
import { card, choice, element, labelled, table } from "./dom.js";
import * as format from "./format.js";
import { Plot } from "./plot.js";
import { lengthOf, placed } from "./result.js";
import { observedInTime, observedSeries } from "./state_series.js";
import { panel } from "./tasks.js";

const MOST_STREAMS_LISTED = 50, MOST_DOTS = 2500;

/** @typedef {import("./result.js").Result} Result */
/** @typedef {{label: string, stream: number, first: number, count: number}} Part of a stream's rows; a count of 1 is a series in time */

/** @param {Outline} outline @returns {Part[]} */
export function partsOf({ observations = [], diagnostics }) {
  return observations.flatMap(({ time, quantities, at }, stream) => {
    if (!lengthOf(time)) return [];
    const name = diagnostics?.streams?.[stream]?.name ?? `stream ${stream}`;
    return placed(quantities ?? [{ count: Infinity }]).map(({ of, first, count }) =>
      ({ label: of && of !== name ? `${name}: ${of}` : first ? `${name}, from place ${first}` : name,
        stream, first, count: at ? Infinity : count }));
  });
}

/** @param {Result} result @param {Part} part */
async function sampleOf(result, { stream, first, count }) {
  const { observations: own, thinned } = await result.observations(stream, { first, count });
  // Steps of the golden ratio sample evenly, and never keep time with a stream's rows.
  const seen = own.filter((_, i) => (i * 0.6180339887) % 1 < MOST_DOTS / own.length);
  return { seen, thinned: thinned || seen.length < own.length };
}

/** What the stream would show after the window. @param {Result} result @param {Part} part @returns {Promise<Point[]>} */
async function predictions(result, { stream, first }) {
  const stated = result.outline.forecast?.observations?.[stream];
  if (!stated?.mean) return [];
  const { query, values: times } = await result.times("forecast"), row = { ...query, first_column: first, end_column: first + 1 };
  const [mean, low, high] = await Promise.all(/** @type {const} */ (["mean", "lower", "upper"]).map(async (key) => stated[key]
    && (await result.table(`forecast/observations/${stream}/${key}`, row)).values.flat()));
  return times.map((x, i) => ({ x, y: mean?.[i] ?? NaN, low: low?.[i], high: high?.[i] }));
}

/** One quantity along time. @param {Result} result @param {Part} part @returns {Promise<Series[]>} */
export async function fitSeries(result, part) {
  const [{ seen, thinned }, predicted] = await Promise.all([sampleOf(result, part), predictions(result, part)]);
  return [
    { label: "fitted", colour: "estimate", style: "line", points: seen.map(({ time: x, fitted: y, fittedStd: std }) =>
      ({ x, y, ...(std !== null && { low: y - 2 * std, high: y + 2 * std }) })) },
    { label: "95% prediction", colour: "forecast", style: "line", points: predicted },
    ...observedInTime(seen, thinned)];
}

/** @param {Result} result @param {Part} part @param {AbortSignal} signal */
async function fitPlots(result, part, signal) {
  const { seen, thinned } = await sampleOf(result, part), { label: title } = part, { calendar } = result;
  if (!seen.length) return element("p", "empty", "None of these values is listed in the result.");
  const times = spanOf(seen.map(({ time }) => time)), fits = spanOf(seen.map(({ fitted }) => fitted));
  const values = part.count === 1
    ? new Plot({ title, calendar }, signal).show(await fitSeries(result, part))
    : new Plot({ title, xLabel: "fitted" }, signal).show([
      { label: "a perfect fit", colour: "estimate", style: "line", points: [fits.min, fits.max].map((x) => ({ x, y: x })) },
      observedSeries(seen.map(({ fitted, value }) => ({ x: fitted, y: value })), thinned)]);
  const atOnce = times.min === times.max, across = atOnce ? fits : times;
  const axis = atOnce ? { xLabel: "fitted" } : { calendar };
  const residuals = new Plot({ title: "Residuals, in standard deviations", ...axis }, signal).show([
    { label: thinned ? "observed − fitted (a sample)" : "observed − fitted", colour: "observed", style: "dots",
      points: seen.filter(({ censored }) => !censored).map(({ time, fitted, residual }) => ({ x: atOnce ? fitted : time, y: residual }))
        .sort((a, b) => a.x - b.x) },
    { label: "± 2", colour: "background", style: "dashes",
      points: [across.min, across.max].map((x) => ({ x, y: 0, low: -2, high: 2 })) }]);
  return element("div", "plots", values.element, residuals.element);
}

/** Only the columns that some stream has. @param {Outline} outline */
export function streamTable({ diagnostics, noise, observations, experiments }) {
  const streams = diagnostics?.streams ?? [], factors = Array.isArray(noise?.observations) ? noise.observations : [];
  /** @type {[string, (stream: StreamScores, number: number) => number | undefined][]} */
  const all = [
    ["RMS misfit before", (one) => one.minus_background?.rms], ["RMS misfit after", (one) => one.minus_analysis?.rms],
    ["Bias after", (one) => one.minus_analysis?.bias], ["Noise factor", (_, i) => factors[i]], ["NSE", (one) => one.nse],
    ["Lag-1 correlation", (one) => one.autocorrelation], ["Signal", (one) => one.signal_dof]];
  const columns = all.filter(([, read]) => streams.some((stream, i) => read(stream, i) !== undefined));
  /** @param {StreamScores} stream @param {number} i */
  const nameOf = ({ name, passive }, i) => [name, passive && "(passive)",
    (observations ?? experiments?.[0].observations)?.[i]?.transform === "log" && "(in log units)"].filter(Boolean).join(" ");
  return streams.some(({ count }) => count !== undefined) && element("div", {},
    table(["Stream", "Values", ...columns.map(([heading]) => heading)], streams.slice(0, MOST_STREAMS_LISTED).map((stream, i) =>
      [nameOf(stream, i), format.count(stream.count ?? 0), ...columns.map(([, read]) => format.number(read(stream, i), 3))])),
    streams.length > MOST_STREAMS_LISTED && element("p", "note", `The download has all ${format.count(streams.length, "stream")}.`));
}

/** @param {Result} result @param {AbortSignal} signal */
export function fitCard(result, signal) {
  const parts = partsOf(result.outline);
  if (!parts.length) return null;
  const chosen = choice(parts.map(({ label }) => label), () => plots.refresh());
  const plots = panel(signal, (inner) => fitPlots(result, parts[chosen.selectedIndex], inner));
  return card("Fit to the observations",
    element("div", "toolbar",
      element("p", "note", "If the model and the stated errors are right, residuals show no pattern and about 19 in 20 lie within ± 2."),
      parts.length > 1 && labelled("Show", chosen)),
    plots.host, streamTable(result.outline));
}
