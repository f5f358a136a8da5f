// One field at a time: its map, and cuts through it at a chosen time and point.
import { card, choice, element, labelled } from "./dom.js";
import { gridMap, layersOf, spaceTimeMap } from "./field_maps.js";
import * as format from "./format.js";
import { Plot } from "./plot.js";
import { coordinates, lengthOf } from "./result.js";
import { seriesInSpace, seriesInTime, spreadNote, titleOf } from "./state_series.js";
import { panel, throttled } from "./tasks.js";
import { isFewValues } from "./variables_card.js";
import { Zoom } from "./zoom.js";

/** @typedef {import("./result.js").Result} Result */

/** @param {Result} result @param {number} step counts through the analysis and then the forecast
 * @returns {Promise<import("./state_series.js").Moment>} */
async function momentAt(result, step) {
  const analysed = lengthOf(result.outline.analysis.time);
  const phase = step < analysed ? "analysis" : "forecast", row = step < analysed ? step : step - analysed;
  const { values } = await result.list(`${phase}/time`, { first_row: row, end_row: row + 1 });
  return { phase, row, time: values[0] };
}

/** @param {number} count @param {number} start @param {() => void} onchange */
function slider(count, start, onchange) {
  return element("input", { type: "range", min: "0", max: String(count - 1), value: String(start), oninput: throttled(onchange, 80) });
}

/** @param {Result} result @param {Variable} variable @param {AbortSignal} signal */
function fieldView(result, variable, signal) {
  const { calendar, outline } = result;
  const analysed = lengthOf(outline.analysis.time), steps = analysed + lengthOf(outline.forecast?.time);
  const isGrid = variable.shape?.length === 2, layers = layersOf(result);
  const layerChoice = choice(layers.map(({ label }) => label), () => map?.refresh());
  const time = slider(steps, analysed - 1, () => (profile ?? map)?.refresh());
  const point = slider(variable.size, 0, () => history?.refresh());
  const positions = new Zoom("Show all positions", () => profile?.refresh());
  const times = new Zoom("Show all times", () => history?.refresh());
  const moment = () => momentAt(result, time.valueAsNumber);

  /** @param {HTMLInputElement} control @param {number} value */
  function move(control, value) {
    control.valueAsNumber = value;
    control.dispatchEvent(new Event("input"));
  }

  /** @param {AbortSignal} inner @returns {Promise<Node>} */
  async function loadMap(inner) {
    const layer = layers[layerChoice.selectedIndex];
    if (isGrid) return gridMap(result, variable, layer, await moment(), (picked) => move(point, picked), inner);
    return spaceTimeMap(result, variable, layer, (step, picked) => {
      move(time, step);
      move(point, picked);
    }, inner);
  }

  /** @param {AbortSignal} inner @returns {Promise<Node>} */
  async function loadProfile(inner) {
    const now = await moment();
    const title = titleOf(variable, ` at ${format.modelTime(now.time, calendar)}`);
    const { span, to: onZoom } = positions;
    return new Plot({ title, xLabel: "position", onZoom }, inner).show(await seriesInSpace(result, variable, now, span), { span }).element;
  }

  /** @param {AbortSignal} inner @returns {Promise<Node>} */
  async function loadHistory(inner) {
    const at = coordinates(variable, point.valueAsNumber).map((place) => format.number(place, 6));
    const title = titleOf(variable, isGrid ? ` at x = ${at[1]}, y = ${at[0]}` : ` at position ${at[0]}`);
    const { span, to: onZoom } = times;
    const series = await seriesInTime(result, variable, point.valueAsNumber, span);
    return new Plot({ title, calendar, onZoom }, inner).show(series, { span }).element;
  }

  const map = isGrid || steps > 1 ? panel(signal, loadMap) : undefined;
  const profile = isGrid ? undefined : panel(signal, loadProfile);
  const history = steps > 1 ? panel(signal, loadHistory) : undefined;
  return element("div", "stack",
    map && element("div", "toolbar controls", labelled("Map of", layerChoice),
      history && labelled("Time", time), history && labelled("Point", point)),
    map?.host,
    element("div", "plots", profile?.host, history?.host),
    element("div", "actions resets", positions.reset, times.reset));
}

/** @param {Result} result @param {AbortSignal} signal */
export function fieldCard(result, signal) {
  const fields = result.outline.variables.filter((variable) => !isFewValues(variable));
  if (!fields.length) return null;
  const chosen = choice(fields.map(({ name }) => name), () => view.refresh());
  const view = panel(signal, async (inner) => fieldView(result, fields[chosen.selectedIndex], inner));
  return card("Fields",
    element("div", "toolbar",
      element("p", "note", `${spreadNote(result)} Click on the map to cut through it, and drag across a cut to zoom.`),
      fields.length > 1 && labelled("Field", chosen)),
    view.host);
}
