// The series of a plot of the state: along time at one point, or along a 1-D field at one time.
import { coordinate, coordinates, isThinned } from "./result.js";

const MOST_POINTS = 1500;

/** @typedef {import("./result.js").Result} Result */

/** @param {Variable} variable */
export const titleOf = ({ name, units }, where = "") => `${name}${where}${units ? ` (${units})` : ""}`;

/** @param {Result} result */
export const spreadNote = ({ outline }) =>
  (outline.analysis.std ? "Bands and bars are ± 2 standard deviations." : "This result has no standard deviations of the state.");

/**
 * The estimate with its band, and the background and truth, from a row or a column of their tables.
 * @param {Result} result @param {"analysis" | "forecast"} phase @param {import("./result.js").Query} query
 * @param {(slice: Slice<number[]>) => number[]} places gives x
 * @returns {Promise<Series[]>}
 */
async function phaseSeries(result, phase, query, places) {
  const paths = result.tables(phase);
  const [mean, std, background, truth] = await Promise.all(
    [paths.mean, paths.std, paths.background, paths.truth].map((path) => (path ? result.table(path, query) : undefined)));
  const xs = mean ? places(mean) : [];
  /** @param {Slice<number[]>} [slice] @param {number[]} [spread] */
  const points = (slice, spread) => (slice?.values.flat() ?? []).map((y, i) =>
    ({ x: xs[i], y, ...(spread && { low: y - 2 * spread[i], high: y + 2 * spread[i] }) }));
  const name = phase === "analysis" ? "estimate" : "forecast";
  return [
    { label: mean && (isThinned(mean.rows) || isThinned(mean.columns)) ? `${name} (thinned)` : name,
      colour: name, style: "line", points: points(mean, std?.values.flat()) },
    { label: "background", colour: "background", style: "dashes", points: points(background) },
    { label: "truth", colour: "truth", style: "dashes", points: points(truth) },
  ];
}

/** @param {Point[]} points @param {boolean} thinned @returns {Series} */
export const observedSeries = (points, thinned) =>
  ({ label: thinned ? "observed (a sample)" : "observed", colour: "observed", style: "dots",
    points: points.toSorted((a, b) => a.x - b.x) }); // Chart.js finds the visible ones by bisection

/** @param {Result} result @param {Variable} variable @param {number} point @param {Span} [span] */
export async function seriesInTime(result, variable, point, span) {
  const column = variable.offset + point, here = coordinates(variable, point);
  /** @param {"analysis" | "forecast"} phase */
  async function along(phase) {
    if (!result.outline[phase]) return [];
    const { query, values } = await result.times(phase, span);
    return phaseSeries(result, phase, { ...query, first_column: column, end_column: column + 1 }, () => values);
  }
  const [analysis, forecast, { observations, thinned }] =
    await Promise.all([along("analysis"), along("forecast"), result.observationsOf(variable, span)]);
  const end = analysis[0].points.at(-1);
  if (end && forecast.length && (!span || end.x <= span.max) && "low" in end === "low" in (forecast[0].points[0] ?? {}))
    forecast[0].points.unshift(end);
  const seen = observations
    .filter(({ at }) => at.every((place, d) => Math.abs(place - here[d]) <= 1e-6 * (variable.spacing?.[d] ?? 1)))
    .map(({ time, value, low, high }) => ({ x: time, y: value, low, high }));
  return [analysis[0], ...forecast, observedSeries(seen, thinned), ...analysis.slice(1)];
}

/** @typedef {{phase: "analysis" | "forecast", row: number, time: number}} Moment */

/** The observations of a variable that were made at a moment. @param {Result} result @param {Variable} variable @param {Moment} moment */
export function observationsAt(result, variable, { time }) {
  const slack = 1e-12 * Math.abs(time);
  return result.observationsOf(variable, { min: time - slack, max: time + slack });
}

/** @param {Result} result @param {Variable} variable @param {Moment} moment @param {Span} [span] of positions */
export async function seriesInSpace(result, variable, moment, span) {
  const { offset, size, origin = [0], spacing = [1] } = variable;
  const first = span ? Math.max(Math.floor((span.min - origin[0]) / spacing[0]), 0) : 0;
  const end = span ? Math.min(Math.ceil((span.max - origin[0]) / spacing[0]) + 1, size) : size;
  const query = {
    first_row: moment.row, end_row: moment.row + 1, first_column: offset + first, end_column: offset + end, max_columns: MOST_POINTS,
  };
  const [[estimate, ...others], { observations, thinned }] = await Promise.all([
    phaseSeries(result, moment.phase, query, ({ columns }) => columns.map((column) => coordinate(variable, 0, column - offset))),
    observationsAt(result, variable, moment)]);
  const seen = observations.map(({ at, value, low, high }) => ({ x: at[0], y: value, low, high }))
    .filter(({ x }) => !span || (x >= span.min && x <= span.max));
  return [estimate, observedSeries(seen, thinned), ...others];
}
