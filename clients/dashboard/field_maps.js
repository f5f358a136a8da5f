// The maps of a field: space against time for one dimension, and the grid at one time for two.
import * as format from "./format.js";
import { axisLabel, axisName, coordinate, indexesWithin, planeOf, pointAt } from "./grid.js";
import { heatmap } from "./heatmap.js";
import { isThinned } from "./result.js";
import { observationsAt, titleOf } from "./state_series.js";

const MOST_CELLS = 240, MOST_DOTS = 3000;

/** @typedef {import("./result.js").Result} Result */
/** @typedef {{label: string, of: keyof ReturnType<Result["tables"]>, minus?: keyof ReturnType<Result["tables"]>}} Layer */

/** What a map of a variable can show. @param {Result} result @param {Variable} variable */
export function layersOf(result, variable) {
  /** @type {Layer[]} */
  const layers = [
    { label: "estimate", of: "mean" },
    { label: "standard deviation", of: "std" },
    { label: "background", of: "background" },
    { label: "estimate − background", of: "mean", minus: "background" },
    { label: "truth", of: "truth" },
    { label: "estimate − truth", of: "mean", minus: "truth" },
  ];
  const tables = result.tables("analysis", variable);
  return layers.filter(({ of, minus }) => tables[of] && (!minus || tables[minus]));
}

/** @param {Layer} layer @param {Slice<unknown>} slice */
const layerName = ({ label }, { rows, columns }) => (isThinned(rows) || isThinned(columns) ? `${label} (thinned)` : label);

/** Undefined if the phase lacks the layer.
 * @param {MapOf} map @param {"analysis" | "forecast"} phase @param {import("./result.js").Query} query
 * @returns {Promise<Slice<(number | null)[]> | undefined>} */
async function readLayer({ result, variable, layer: { of, minus } }, phase, query) {
  const tables = result.tables(phase, variable), path = tables[of], otherPath = minus && tables[minus];
  if (!path || (minus && !otherPath)) return undefined;
  const [slice, other] = await Promise.all([result.table(path, query), otherPath && result.table(otherPath, query)]);
  return !other ? slice
    : { ...slice, values: slice.values.map((row, i) => row.map((value, j) => (value === null ? null : value - other.values[i][j]))) };
}

/** @typedef {{result: Result, variable: Variable, layer: Layer, zoom: import("./zoom.js").Zoom}} MapOf */

/** @param {MapOf} map @param {(step: number, point: number) => void} onPick steps count through the analysis and then the forecast
 * @param {AbortSignal} signal */
export async function spaceTimeMap(map, onPick, signal) {
  const { result, variable, layer, zoom } = map;
  const { offset } = variable, { first, end } = indexesWithin(variable, 0, zoom.height);
  /** @param {"analysis" | "forecast"} phase */
  async function read(phase) {
    if (!result.outline[phase]) return undefined;
    const times = await result.times(phase, zoom.span, MOST_CELLS);
    const slice = await readLayer(map, phase,
      { ...times.query, first_column: offset + first, end_column: offset + end, max_columns: MOST_CELLS });
    return slice && { ...slice, times: times.values };
  }
  const [analysis, forecast] = await Promise.all([read("analysis"), read("forecast")]);
  if (!analysis) return undefined;
  const steps = [...analysis.rows, ...(forecast?.rows ?? []).map((row) => row + analysis.shape[0])];
  return heatmap({
    title: `${titleOf(variable)}: ${layerName(layer, analysis)}${forecast ? ", with the forecast after the dashes" : ""}`,
    x: [...analysis.times, ...(forecast?.times ?? [])],
    y: analysis.columns.map((column) => coordinate(variable, 0, column - offset)),
    values: [...analysis.values, ...(forecast?.values ?? [])],
    yLabel: axisLabel(variable, 0),
    calendar: result.calendar,
    divider: forecast && analysis.times.at(-1),
    zoom,
    onPick: (i, j) => onPick(steps[i], analysis.columns[j] - offset),
  }, signal);
}

/** Whether a place is nearer to this level than to those beside it.
 * @param {Variable} variable @param {number} dimension @param {number} index @param {number} place */
function isOnLevel(variable, dimension, index, place) {
  /** @param {number} other */
  const distance = (other) => Math.abs(coordinate(variable, dimension, other) - place);
  return [index - 1, index + 1].every((other) => other < 0 || other === variable.shape?.[dimension] || distance(index) <= distance(other));
}

/** Undefined if the forecast lacks the layer.
 * @param {MapOf} map @param {import("./state_series.js").Moment} moment @param {number} height the index of the level, if there are levels
 * @param {(point: number) => void} onPick @param {AbortSignal} signal */
export async function gridMap(map, moment, height, onPick, signal) {
  const { result, variable, layer, zoom } = map, { across, up, level } = planeOf(variable);
  const turned = across < up; // the rows of the slice then go across
  const wide = indexesWithin(variable, across, zoom.span), tall = indexesWithin(variable, up, zoom.height);
  const [rows, columns] = turned ? [wide, tall] : [tall, wide];
  const [slice, { observations }] = await Promise.all([
    readLayer(map, moment.phase, {
      field: variable.name, at: moment.row, first_row: rows.first, end_row: rows.end, max_rows: MOST_CELLS,
      first_column: columns.first, end_column: columns.end, max_columns: MOST_CELLS,
      ...(level !== undefined && { axis: level, level: height }),
    }),
    observationsAt(result, variable, moment)]);
  if (!slice) return undefined;
  const seen = observations.filter(({ at }) => at.every(Number.isFinite)) // those on a curvilinear grid have no place on its axes
    .filter(({ at }) => level === undefined || isOnLevel(variable, level, height, at[level]));
  const dots = seen.length <= MOST_DOTS ? seen.map(({ at }) => ({ x: at[across], y: at[up] })) : [];
  const [xs, ys] = turned ? [slice.rows, slice.columns] : [slice.columns, slice.rows];
  const where = level === undefined ? "" : `, ${axisName(variable, level)} ${format.number(coordinate(variable, level, height), 6)}`;
  const when = format.modelTime(moment.time, result.calendar);
  return heatmap({
    title: `${titleOf(variable)}: ${layerName(layer, slice)} at ${when}${where}${dots.length ? ", observed at the dots" : ""}`,
    x: xs.map((index) => coordinate(variable, across, index)),
    y: ys.map((index) => coordinate(variable, up, index)),
    values: turned ? slice.values : xs.map((_, i) => slice.values.map((row) => row[i])),
    xLabel: axisLabel(variable, across),
    yLabel: axisLabel(variable, up),
    dots,
    zoom,
    onPick: (i, j) => onPick(pointAt(variable, [0, 1, 2].map((axis) => (axis === across ? xs[i] : axis === up ? ys[j] : height)))),
  }, signal);
}
