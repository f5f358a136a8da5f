// A plot along time for each scalar, a page at a time. They zoom together.
import { button, card, choice, element, labelled } from "./dom.js";
import { Plot } from "./plot.js";
import { seriesInTime, titleOf } from "./state_series.js";
import { panel } from "./tasks.js";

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
  /** @type {Span | undefined} */
  let span;

  /** @param {Span} [chosen] */
  function onZoom(chosen) {
    span = chosen;
    reset.hidden = !span;
    plots.refresh();
  }
  const reset = Object.assign(button("Show all times", () => onZoom()), { hidden: true });
  const plots = panel(signal, async (inner) => element("div", "plots",
    ...await Promise.all(components.slice(first, first + PAGE).map(async ({ variable, point, title }) =>
      new Plot({ title, calendar: result.calendar, onZoom }, inner)
        .show(await seriesInTime(result, variable, point, span), { span }).element))));
  const pages = components.filter((_, i) => i % PAGE === 0).map(({ title }, page) =>
    `${title} to ${components[Math.min((page + 1) * PAGE, components.length) - 1].title}`);
  const spread = result.outline.analysis.std ? "Bands and bars are ± 2 standard deviations."
    : "This result has no standard deviations of the state.";
  return card("Variables",
    element("div", "toolbar",
      element("p", "note", `${spread} Drag across a plot to zoom.`),
      reset,
      pages.length > 1 && labelled("Show", choice(pages, (page) => {
        first = page * PAGE;
        plots.refresh();
      }))),
    plots.host);
}
