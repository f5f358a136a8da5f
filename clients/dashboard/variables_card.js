// A plot along time for each scalar, a page at a time. They zoom together.
import { card, choice, element, labelled } from "./dom.js";
import { Plot } from "./plot.js";
import { seriesInTime, spreadNote, titleOf } from "./state_series.js";
import { panel } from "./tasks.js";
import { Zoom } from "./zoom.js";

const PAGE = 8;

/** A field of a few points reads better as separate plots than as a map. @param {Variable} variable */
export const isFewValues = ({ size, shape = [] }) => shape.length < 2 && size <= 4;

/** @param {import("./result.js").Result} result @param {AbortSignal} signal */
export function variablesCard(result, signal) {
  const components = result.outline.variables.filter(isFewValues).flatMap((variable) =>
    Array.from({ length: variable.size }, (_, point) =>
      ({ variable, point, title: titleOf(variable, variable.size > 1 ? `[${point}]` : "") })));
  if (!components.length) return null;
  let first = 0;
  const zoom = new Zoom("Show all times", () => plots.refresh());
  const plots = panel(signal, async (inner) => element("div", "plots",
    ...await Promise.all(components.slice(first, first + PAGE).map(async ({ variable, point, title }) =>
      new Plot({ title, calendar: result.calendar, onZoom: zoom.to }, inner)
        .show(await seriesInTime(result, variable, point, zoom.span), { span: zoom.span }).element))));
  const pages = components.filter((_, i) => i % PAGE === 0).map(({ title }, page) =>
    `${title} to ${components[Math.min((page + 1) * PAGE, components.length) - 1].title}`);
  return card("Variables",
    element("div", "toolbar",
      element("p", "note", `${spreadNote(result)} Drag across a plot to zoom.`),
      zoom.reset,
      pages.length > 1 && labelled("Show", choice(pages, (page) => {
        first = page * PAGE;
        plots.refresh();
      }))),
    plots.host);
}
