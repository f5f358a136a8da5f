// How well the estimate fits each stream: values beside their fits, and residuals.
import { spanOf } from "./axes.js";
import { card, choice, element, labelled, table } from "./dom.js";
import * as format from "./format.js";
import { Plot } from "./plot.js";
import { lengthOf, placed } from "./result.js";
import { observedSeries } from "./state_series.js";
import { panel } from "./tasks.js";

const MOST_STREAMS_LISTED = 50, MOST_DOTS = 2500;

/** @typedef {import("./result.js").Result} Result */
/** @typedef {{label: string, stream: number, first: number, count: number}} Part of a stream's rows */

/** @param {Outline} outline @returns {Part[]} */
function partsOf({ observations = [], diagnostics }) {
  return observations.flatMap(({ time, quantities }, stream) => {
    if (!lengthOf(time)) return [];
    const name = diagnostics?.streams?.[stream]?.name ?? `stream ${stream}`;
    return placed(quantities ?? [{ count: Infinity }]).map(({ of, first, count }) =>
      ({ label: of && of !== name ? `${name}: ${of}` : first ? `${name}, from place ${first}` : name, stream, first, count }));
  });
}

/** @param {Result} result @param {Part} part @param {AbortSignal} signal */
async function fitPlots(result, { label, stream, first, count }, signal) {
  const all = await result.observations(stream);
  const own = all.observations.filter(({ index }) => index >= first && index < first + count);
  if (!own.length) return element("p", "empty", "None of these values is listed in the result.");
  // Steps of the golden ratio sample evenly, and never keep time with a stream's rows.
  const seen = own.filter((_, i) => (i * 0.6180339887) % 1 < MOST_DOTS / own.length);
  const thinned = all.thinned || seen.length < own.length;
  const { calendar } = result;

  const times = spanOf(seen.map(({ time }) => time)), fits = spanOf(seen.map(({ fitted }) => fitted));
  const values = count === 1
    ? new Plot({ title: label, calendar }, signal).show([
      { label: "fitted", colour: "estimate", style: "line", points: seen.map(({ time, fitted }) => ({ x: time, y: fitted })) },
      observedSeries(seen.map(({ time, value, low, high }) => ({ x: time, y: value, low, high })), thinned)])
    : new Plot({ title: label, xLabel: "fitted" }, signal).show([
      { label: "a perfect fit", colour: "estimate", style: "line", points: [fits.min, fits.max].map((x) => ({ x, y: x })) },
      observedSeries(seen.map(({ fitted, value }) => ({ x: fitted, y: value })), thinned)]);
  const residuals = new Plot({ title: "Residuals, in standard deviations", calendar }, signal).show([
    { label: thinned ? "observed − fitted (a sample)" : "observed − fitted", colour: "observed", style: "dots",
      points: seen.map(({ time, residual }) => ({ x: time, y: residual })) },
    { label: "± 2", colour: "background", style: "dashes",
      points: [times.min, times.max].map((x) => ({ x, y: 0, low: -2, high: 2 })) }]);
  return element("div", "plots", values.element, residuals.element);
}

/** @param {Outline} outline */
function streamTable({ diagnostics, noise }) {
  const streams = diagnostics?.streams ?? [];
  const factors = Array.isArray(noise?.observations) ? noise.observations : undefined;
  return element("div", {},
    table(["Stream", "Values", "RMS misfit before", "RMS misfit after", "Bias after", ...(factors ? ["Noise factor"] : [])],
      streams.slice(0, MOST_STREAMS_LISTED).map(({ name, count, minus_background: before, minus_analysis: after }, i) =>
        [name, format.count(count), ...[before?.rms, after?.rms, after?.bias, ...(factors ? [factors[i]] : [])]
          .map((value) => format.number(value, 3))])),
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
