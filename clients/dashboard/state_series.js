// The series of a plot of the state: along time at one point, or along a 1-D field at one time.
import * as format from "./format.js";
import { coordinate, indexesWithin } from "./grid.js";
import { isThinned } from "./result.js";

const MOST_POINTS = 1500;

/** @typedef {import("./result.js").Result} Result */

/** @param {Variable} variable */
export const titleOf = ({ name, units }, where = "") => `${name}${where}${units ? ` (${units})` : ""}`;

/** @param {Result} result */
export function spreadNote({ outline: { analysis, quantile_levels: levels = [] } }) {
  const [from, to] = [Math.min(...levels), Math.max(...levels)].map((level) => `${format.number(100 * level)}%`);
  if (analysis?.quantiles && levels.length > 1)
    return `Bands are from the ${from} to the ${to} quantile, and bars ± 2 standard deviations.`;
  return analysis?.std ? "Bands and bars are ± 2 standard deviations." : "This result has no standard deviations of the state.";
}

/**
 * The estimate with its band, and the background and truth, from a row or a column of their tables.
 * @param {Result} result @param {Variable} variable @param {"analysis" | "forecast"} phase @param {import("./result.js").Query} query
 * @param {(slice: Slice<number[]>) => number[]} places gives x
 * @returns {Promise<Series[]>}
 */
async function phaseSeries(result, variable, phase, query, places) {
  const paths = result.tables(phase, variable);
  const wanted = [paths.mean, paths.background, paths.truth, paths.low ? undefined : paths.std, paths.low, paths.high];
  const [mean, background, truth, ...spreads] = await Promise.all(wanted.map((path) => (path ? result.table(path, query) : undefined)));
  const xs = mean ? places(mean) : [], [std, low, high] = spreads.map((slice) => slice?.values.flat());
  /** @param {Slice<number[]>} [slice] */
  const points = (slice) => (slice?.values.flat() ?? []).map((y, i) => ({ x: xs[i], y }));
  const banded = points(mean).map(({ x, y }, i) =>
    ({ x, y, ...(low && high ? { low: low[i], high: high[i] } : std && { low: y - 2 * std[i], high: y + 2 * std[i] }) }));
  const name = phase === "analysis" ? "estimate" : "forecast";
  return [
    { label: mean && (isThinned(mean.rows) || isThinned(mean.columns ?? [])) ? `${name} (thinned)` : name,
      colour: name, style: "line", points: banded },
    { label: "background", colour: "background", style: "dashes", points: points(background) },
    { label: "truth", colour: "truth", style: "dashes", points: points(truth) },
  ];
}

/** @param {Point[]} points @param {boolean} thinned @returns {Series} */
export const observedSeries = (points, thinned) =>
  ({ label: thinned ? "observed (a sample)" : "observed", colour: "observed", style: "dots",
    points: points.toSorted((a, b) => a.x - b.x) }); // Chart.js finds the visible ones by bisection

/** Along time. A censored value is apart, since it is no measurement.
 * @param {import("./result.js").Observation[]} seen @param {boolean} thinned @returns {Series[]} */
export const observedInTime = (seen, thinned) => [
  observedSeries(seen.filter(({ censored }) => !censored).map(({ time, value, low, high }) => ({ x: time, y: value, low, high })), thinned),
  { label: "only a bound", colour: "background", style: "dots",
    points: seen.filter(({ censored }) => censored).map(({ time, value }) => ({ x: time, y: value })) }];

/** @param {Result} result @param {Variable} variable @param {number} point @param {Span} [span] */
export async function seriesInTime(result, variable, point, span) {
  const column = variable.offset + point;
  /** @param {"analysis" | "forecast"} phase */
  async function along(phase) {
    if (!result.outline[phase]) return [];
    const { query, values } = await result.times(phase, span);
    return phaseSeries(result, variable, phase, { ...query, first_column: column, end_column: column + 1 }, () => values);
  }
  const [analysis, forecast, { observations, thinned }] =
    await Promise.all([along("analysis"), along("forecast"), result.observationsOf(variable, span, point)]);
  const end = analysis[0].points.at(-1);
  if (end && forecast.length && (!span || end.x <= span.max) && "low" in end === "low" in (forecast[0].points[0] ?? {}))
    forecast[0].points.unshift(end);
  return [analysis[0], ...forecast, ...observedInTime(observations, thinned), ...analysis.slice(1)];
}

/** @typedef {{phase: "analysis" | "forecast", row: number, time: number}} Moment */

/** The observations of a variable that were made at a moment. @param {Result} result @param {Variable} variable @param {Moment} moment */
export function observationsAt(result, variable, { time }) {
  const slack = 1e-12 * Math.abs(time);
  return result.observationsOf(variable, { min: time - slack, max: time + slack });
}

/** @param {Result} result @param {Variable} variable @param {Moment} moment @param {Span} [span] of positions */
export async function seriesInSpace(result, variable, moment, span) {
  const { offset } = variable, { first, end } = indexesWithin(variable, 0, span);
  const query = {
    first_row: moment.row, end_row: moment.row + 1, first_column: offset + first, end_column: offset + end, max_columns: MOST_POINTS,
  };
  const [[estimate, ...others], { observations, thinned }] = await Promise.all([
    phaseSeries(result, variable, moment.phase, query,
      ({ columns }) => columns.map((column) => coordinate(variable, 0, column - offset))),
    observationsAt(result, variable, moment)]);
  const seen = observations.map(({ at, value, low, high }) => ({ x: at[0], y: value, low, high }))
    .filter(({ x }) => !span || (x >= span.min && x <= span.max));
  return [estimate, observedSeries(seen, thinned), ...others];
}
