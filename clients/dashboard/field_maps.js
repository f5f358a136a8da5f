// The maps of a field: space against time for one dimension, and the grid at one time for two.
import { element } from "./dom.js";
import * as format from "./format.js";
import { heatmap } from "./heatmap.js";
import { coordinate, isThinned } from "./result.js";
import { observationsAt, titleOf } from "./state_series.js";

const MOST_CELLS = 240, MOST_DOTS = 400;

/** @typedef {import("./result.js").Result} Result */
/** @typedef {{label: string, of: keyof ReturnType<Result["tables"]>, minus?: keyof ReturnType<Result["tables"]>}} Layer */

/** What a map of this result can show. @param {Result} result */
export function layersOf(result) {
  /** @type {Layer[]} */
  const layers = [
    { label: "estimate", of: "mean" },
    { label: "standard deviation", of: "std" },
    { label: "background", of: "background" },
    { label: "estimate − background", of: "mean", minus: "background" },
    { label: "truth", of: "truth" },
    { label: "estimate − truth", of: "mean", minus: "truth" },
  ];
  const tables = result.tables("analysis");
  return layers.filter(({ of, minus }) => tables[of] && (!minus || tables[minus]));
}

/** @param {Layer} layer @param {Slice<number[]>} slice */
const layerName = ({ label }, { rows, columns }) => (isThinned(rows) || isThinned(columns) ? `${label} (thinned)` : label);

/** Undefined if the phase lacks the layer.
 * @param {Result} result @param {"analysis" | "forecast"} phase @param {Layer} layer @param {import("./result.js").Query} query */
async function readLayer(result, phase, { of, minus }, query) {
  const tables = result.tables(phase), path = tables[of], otherPath = minus && tables[minus];
  if (!path || (minus && !otherPath)) return undefined;
  const [slice, other] = await Promise.all([result.table(path, query), otherPath && result.table(otherPath, query)]);
  return other ? { ...slice, values: slice.values.map((row, i) => row.map((value, j) => value - other.values[i][j])) } : slice;
}

/**
 * @param {Result} result @param {Variable} variable @param {Layer} layer
 * @param {(step: number, point: number) => void} onPick steps count through the analysis and then the forecast
 * @param {AbortSignal} signal
 */
export async function spaceTimeMap(result, variable, layer, onPick, signal) {
  const { offset, size } = variable;
  /** @param {"analysis" | "forecast"} phase */
  async function read(phase) {
    if (!result.outline[phase]) return undefined;
    const times = await result.times(phase, undefined, MOST_CELLS);
    const slice = await readLayer(result, phase, layer,
      { ...times.query, first_column: offset, end_column: offset + size, max_columns: MOST_CELLS });
    return slice && { ...slice, times: times.values };
  }
  const [analysis, forecast] = await Promise.all([read("analysis"), read("forecast")]);
  if (!analysis) return element("div");
  const steps = [...analysis.rows, ...(forecast?.rows ?? []).map((row) => row + analysis.shape[0])];
  return heatmap({
    title: `${titleOf(variable)}: ${layerName(layer, analysis)}${forecast ? ", with the forecast after the dashes" : ""}`,
    x: [...analysis.times, ...(forecast?.times ?? [])],
    y: analysis.columns.map((column) => coordinate(variable, 0, column - offset)),
    values: [...analysis.values, ...(forecast?.values ?? [])],
    yLabel: "position",
    calendar: result.calendar,
    divider: forecast && analysis.times.at(-1),
    onPick: (i, j) => onPick(steps[i], analysis.columns[j] - offset),
  }, signal);
}

/**
 * @param {Result} result @param {Variable} variable @param {Layer} layer
 * @param {import("./state_series.js").Moment} moment @param {(point: number) => void} onPick @param {AbortSignal} signal
 */
export async function gridMap(result, variable, layer, moment, onPick, signal) {
  const [slice, { observations }] = await Promise.all([
    readLayer(result, moment.phase, layer, { field: variable.name, at: moment.row, max_rows: MOST_CELLS, max_columns: MOST_CELLS }),
    observationsAt(result, variable, moment)]);
  if (!slice) return element("p", "empty", `The forecast has no “${layer.label}”. Choose an earlier time.`);
  const dots = observations.length <= MOST_DOTS ? observations.map(({ at }) => ({ x: at[1], y: at[0] })) : [];
  const when = format.modelTime(moment.time, result.calendar);
  return heatmap({
    title: `${titleOf(variable)}: ${layerName(layer, slice)} at ${when}${dots.length ? ", observed at the dots" : ""}`,
    x: slice.columns.map((column) => coordinate(variable, 1, column)),
    y: slice.rows.map((row) => coordinate(variable, 0, row)),
    values: slice.columns.map((_, i) => slice.values.map((row) => row[i])),
    xLabel: "x",
    yLabel: "y",
    dots,
    onPick: (i, j) => onPick(slice.rows[j] * slice.shape[1] + slice.columns[i]),
  }, signal);
}
