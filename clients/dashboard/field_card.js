// One field at a time: its map, and cuts through it at a chosen time and point.
import { card, choice, element, labelled } from "./dom.js";
import { gridMap, layersOf, spaceTimeMap } from "./field_maps.js";
import * as format from "./format.js";
import { axisLabel, axisName, coordinate, coordinates, indexesOf, planeOf, pointAt } from "./grid.js";
import { Plot } from "./plot.js";
import { lengthOf } from "./result.js";
import { seriesInSpace, seriesInTime, spreadNote, titleOf } from "./state_series.js";
import { panel, throttled } from "./tasks.js";
import { isFewValues } from "./variables_card.js";
import { Zoom } from "./zoom.js";

/** @typedef {import("./result.js").Result} Result */

/** @param {Result} result @param {number} step counts through the analysis and then the forecast
 * @returns {Promise<import("./state_series.js").Moment>} */
async function momentAt(result, step) {
  const analysed = lengthOf(result.outline.analysis?.time);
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
  const analysed = lengthOf(outline.analysis?.time), steps = analysed + lengthOf(outline.forecast?.time);
  const isGrid = (variable.shape?.length ?? 0) > 1, layers = layersOf(result, variable), { across, up, level } = planeOf(variable);
  const height = () => (level === undefined ? 0 : indexesOf(variable, point.valueAsNumber)[level]);
  const levelChoice = level === undefined ? undefined : choice(
    Array.from({ length: variable.shape?.[level] ?? 0 }, (_, i) => format.number(coordinate(variable, level, i), 6)),
    (i) => move(point, pointAt(variable, indexesOf(variable, point.valueAsNumber).with(level, i))));
  const layerChoice = choice(layers.map(({ label }) => label), () => map?.refresh());
  const time = slider(steps, analysed - 1, () => Promise.allSettled([(profile ?? map)?.refresh(), markPick()]));
  const point = slider(variable.size, 0, () => {
    if (levelChoice) levelChoice.selectedIndex = height();
    Promise.allSettled([history?.refresh(), height() === mapped ? markPick() : map?.refresh()]);
  });
  let mapped = 0;
  const area = new Zoom("Show the whole map", () => map?.refresh());
  const positions = new Zoom("Show all positions", () => profile?.refresh());
  const times = new Zoom("Show all times", () => history?.refresh());
  const moment = () => momentAt(result, time.valueAsNumber);

  /** @param {HTMLInputElement} control @param {number} value */
  function move(control, value) {
    control.valueAsNumber = value;
    control.dispatchEvent(new Event("input"));
  }

  /** @type {((point: Point) => void) | undefined} */
  let mark;
  async function markPick() {
    const { time: now } = await moment(), at = coordinates(variable, point.valueAsNumber);
    mark?.(isGrid ? { x: at[across], y: at[up] } : { x: now, y: at[0] });
  }

  /** @param {AbortSignal} inner @returns {Promise<Node>} */
  async function loadMap(inner) {
    const wanted = { result, variable, layer: layers[layerChoice.selectedIndex], zoom: area };
    const drawn = await (isGrid ? gridMap(wanted, await moment(), (mapped = height()), (picked) => move(point, picked), inner)
      : spaceTimeMap(wanted, (step, picked) => {
        move(time, step);
        move(point, picked);
      }, inner));
    mark = drawn?.mark;
    await markPick();
    return drawn?.element ?? element("p", "empty", `The forecast has no “${wanted.layer.label}”. Choose an earlier time.`);
  }

  /** @param {AbortSignal} inner @returns {Promise<Node>} */
  async function loadProfile(inner) {
    const now = await moment();
    const title = titleOf(variable, ` at ${format.modelTime(now.time, calendar)}`);
    return new Plot({ title, name: "profile", xLabel: axisLabel(variable, 0), zoom: positions }, inner)
      .show(await seriesInSpace(result, variable, now, positions.span)).element;
  }

  /** @param {AbortSignal} inner @returns {Promise<Node>} */
  async function loadHistory(inner) {
    const at = coordinates(variable, point.valueAsNumber)
      .map((place, d) => `${axisName(variable, d)} ${isGrid ? "= " : ""}${format.number(place, 6)}`);
    const series = await seriesInTime(result, variable, point.valueAsNumber, times.span);
    return new Plot({ title: titleOf(variable, ` at ${at.reverse().join(", ")}`), name: "history", calendar, zoom: times }, inner)
      .show(series).element;
  }

  const map = isGrid || steps > 1 ? panel(signal, loadMap) : undefined;
  const profile = isGrid ? undefined : panel(signal, loadProfile);
  const history = steps > 1 ? panel(signal, loadHistory) : undefined;
  return element("div", "stack",
    map && element("div", "toolbar controls", labelled("Map of", layerChoice),
      levelChoice && labelled(axisLabel(variable, level ?? 0), levelChoice),
      history && labelled("Time", time), history && labelled("Point", point)),
    map?.host,
    element("div", "plots", profile?.host, history?.host),
    element("div", "actions resets", area.reset, positions.reset, times.reset));
}

/** @param {Result} result @param {AbortSignal} signal */
export function fieldCard(result, signal) {
  const fields = result.variables.filter((variable) => !isFewValues(variable));
  if (!fields.length) return null;
  const chosen = choice(fields.map(({ name }) => name), () => view.refresh());
  const view = panel(signal, async (inner) => fieldView(result, fields[chosen.selectedIndex], inner));
  return card("Fields",
    element("div", "toolbar",
      element("p", "note", `${spreadNote(result)} Click on the map to cut through it, and drag across it or a cut to zoom.`),
      fields.length > 1 && labelled("Field", chosen)),
    view.host);
}
