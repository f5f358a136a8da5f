// A plot along time for each scalar, a page at a time. They zoom together.
import { card, element } from "./dom.js";
import { Plot } from "./plot.js";
import { seriesInTime, spreadNote, titleOf } from "./state_series.js";
import { paged } from "./tasks.js";
import { Zoom } from "./zoom.js";

const PAGE = 8;

/** A field of a few points reads better as separate plots than as a map. @param {Variable} variable */
export const isFewValues = ({ size, shape = [] }) => shape.length < 2 && size <= 4;

/** What is plotted along time. @param {import("./result.js").Result} result */
export const componentsOf = ({ variables }) => variables.filter(isFewValues).flatMap((variable) =>
  Array.from({ length: variable.size }, (_, point) =>
    ({ variable, point, title: titleOf(variable, variable.size > 1 ? `[${point}]` : "") })));

/** @param {import("./result.js").Result} result @param {AbortSignal} signal */
export function variablesCard(result, signal) {
  const components = componentsOf(result);
  if (!components.length) return null;
  /** @type {Zoom} */
  const zoom = new Zoom("Show all times", () => plots.refresh());
  const plots = paged(components, PAGE, ({ title }) => title, signal, async (shown, inner) => element("div", "plots",
    ...await Promise.all(shown.map(async ({ variable, point, title }) =>
      new Plot({ title, calendar: result.calendar, zoom }, inner).show(await seriesInTime(result, variable, point, zoom.span)).element))));
  return card("Variables",
    element("div", "toolbar", element("p", "note", `${spreadNote(result)} Drag across a plot to zoom.`), zoom.reset, plots.control),
    plots.host);
}
