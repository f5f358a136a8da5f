// Experiments as small multiples, on the same axes, with the parameters that are each one's own.
import { spanOf } from "./axes.js";
import { card, choice, element, labelled, table } from "./dom.js";
import { fitSeries, partsOf } from "./fit_card.js";
import * as format from "./format.js";
import { scalarsOf } from "./parameters_card.js";
import { Plot } from "./plot.js";
import { seriesInTime } from "./state_series.js";
import { paged } from "./tasks.js";
import { componentsOf } from "./variables_card.js";

/** @typedef {import("./result.js").Result} Result */

const PAGE = 12;

/** What each panel can show: a stream's values with their fit, or a variable.
 * @param {Result[]} experiments @returns {[string, (one: Result) => Promise<Series[]>][]} */
function subjectsOf(experiments) {
  const labels = new Set(experiments.flatMap(({ outline }) => partsOf(outline))
    .filter(({ count }) => count === 1).map(({ label }) => label));
  /** @type {ReturnType<typeof subjectsOf>} */
  const fits = [...labels].map((label) => [`fit to ${label}`, async (one) => {
    const part = partsOf(one.outline).find((own) => own.label === label);
    return part ? fitSeries(one, part) : [];
  }]);
  return fits.concat(componentsOf(experiments[0])
    .map(({ variable, point, title }) => [title, (one) => seriesInTime(one, variable, point)]));
}

/** @param {Result[]} experiments */
function ownParameters(experiments) {
  const names = scalarsOf(experiments[0].outline).map(([name]) => name);
  return names.length > 0 && table(["Estimate ± std", ...names], experiments.map(({ name, outline }) => [name, ...names.map((key) => {
    const own = outline.parameters?.[key];
    return own ? `${format.estimate(own.value, own.std)} ± ${format.number(own.std, 2)}` : "–";
  })]));
}

/** @param {Result[]} experiments @param {AbortSignal} signal */
export function experimentsCard(experiments, signal) {
  const subjects = subjectsOf(experiments);
  const subject = choice(subjects.map(([label]) => label), () => page.refresh());
  const page = paged(experiments, PAGE, ({ name }) => name, signal, async (shown, inner) => {
    const series = subjects.length ? await Promise.all(shown.map(subjects[subject.selectedIndex][1])) : [];
    const points = series.flat(2).flatMap((one) => one.points);
    const height = spanOf(points.flatMap(({ y, low = y, high = y }) => [low, high]));
    return element("div", "stack", element("div", "multiples", ...series.map((own, i) =>
      new Plot({ title: shown[i].name, calendar: shown[i].calendar }, inner).show(own, { height }).element)), ownParameters(shown));
  });
  return card("Experiments",
    element("div", "toolbar", element("p", "note", `${format.count(experiments.length, "experiment")}, on one scale of values.`),
      element("div", "actions", subjects.length > 1 && labelled("Plot", subject), page.control)),
    page.host);
}
