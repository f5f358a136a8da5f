// A sweep: its combinations as a table that sorts, and one figure plotted against one of the swept values.
import { button, card, choice, element, fill, labelled, refill, table } from "./dom.js";
import * as format from "./format.js";
import { Plot, SERIES_COLOURS } from "./plot.js";
import { figuresOf, statusBadge } from "./record.js";
import { panel } from "./tasks.js";

const MOST_ROWS = 200, MOST_FIGURES = 12, LONGEST_VALUE = 40;

/** @param {unknown} value */
function valueText(value) {
  const text = typeof value === "string" ? value : JSON.stringify(value);
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text;
}

/** @typedef {Combination & {number: number, figures: Map<string, number>}} Row */

/** @param {Row[]} rows @param {string[]} pointers @param {string[]} figures */
function sortable(rows, pointers, figures) {
  const host = element("div", "sweep");
  /** @type {[string, (row: Row) => unknown, (row: Row) => import("./dom.js").Child][]} */
  const columns = [["#", (row) => row.number, ({ id, number }) => element("a", id ? { href: `#/jobs/${id}` } : {}, String(number))]];
  for (const pointer of pointers) columns.push([pointer, (row) => row.values[pointer], (row) => valueText(row.values[pointer])]);
  columns.push(["Status", ({ status, summary }) => `${status} ${summary?.converged}`,
    (row) => Object.assign(statusBadge(row), { title: row.error ?? "" })]);
  for (const name of figures) columns.push([name, (row) => row.figures.get(name), (row) => format.number(row.figures.get(name), 5)]);

  /** Rows that lack the figure come last either way. @param {number} by @param {number} direction */
  function show(by, direction) {
    const key = columns[by][1];
    const sorted = rows.toSorted((...pair) => {
      const [a, b] = pair.map(key);
      if (a === undefined || b === undefined) return Number(a === undefined) - Number(b === undefined);
      return direction * (typeof a === "number" && typeof b === "number" ? a - b : valueText(a).localeCompare(valueText(b)));
    });
    refill(host,
      table(columns.map(([label], i) => button(label, () => show(i, i === by ? -direction : 1))),
        sorted.slice(0, MOST_ROWS).map((row) => columns.map(([, , cell]) => cell(row)))),
      rows.length > MOST_ROWS && element("p", "note", `The first ${MOST_ROWS} of ${format.count(rows.length)}. The download has all.`));
    host.querySelectorAll("thead th")[by].ariaSort = direction > 0 ? "ascending" : "descending";
  }
  show(0, 1);
  return host;
}

/** A line for each combination of the other pointers, or dots if they are too many to tell apart.
 * @param {Row[]} rows @param {string} pointer @param {string} figure @param {AbortSignal} signal */
function sweepPlot(rows, pointer, figure, signal) {
  const numeric = rows.every(({ values }) => typeof values[pointer] === "number");
  const kinds = [...new Set(rows.map(({ values }) => JSON.stringify(values[pointer])))];
  /** @type {Map<string, Point[]>} */
  const groups = new Map();
  for (const { values, figures } of rows) {
    const label = Object.entries(values).filter(([other]) => other !== pointer)
      .map(([other, value]) => `${other.replace(/.*\//, "")} ${valueText(value)}`).join(", ") || figure;
    const x = numeric ? Number(values[pointer]) : kinds.indexOf(JSON.stringify(values[pointer])) + 1, y = figures.get(figure);
    if (y !== undefined) groups.set(label, [...(groups.get(label) ?? []), { x, y }]);
  }
  const few = groups.size <= SERIES_COLOURS;
  const series = (few ? [...groups] : [/** @type {const} */ ([figure, [...groups.values()].flat()])]).map(([label, points], i) =>
    /** @type {Series} */ ({ label, colour: `series-${i}`, style: few && numeric ? "joined" : "dots",
      points: points.toSorted((a, b) => a.x - b.x) }));
  return element("div", {},
    new Plot({ title: `${figure} by ${pointer}`, xLabel: pointer, wholeX: !numeric }, signal).show(series).element,
    !numeric && element("p", "note",
      kinds.slice(0, MOST_FIGURES).map((kind, i) => `${i + 1}: ${valueText(JSON.parse(kind))}`).join(" · ")));
}

/** @param {Combination[]} combinations @param {AbortSignal} signal */
export function sweepCard(combinations, signal) {
  const rows = combinations.map((one, i) => ({ ...one, number: i + 1, figures: figuresOf(one.summary) }));
  const pointers = Object.keys(rows[0].values), figures = [...new Set(rows.flatMap((row) => [...row.figures.keys()]))];
  const up = choice(figures, () => plot?.refresh()), across = choice(pointers, () => plot?.refresh());
  const plot = figures.length ? panel(signal, async (inner) =>
    sweepPlot(rows, pointers[across.selectedIndex], figures[up.selectedIndex], inner)) : undefined;
  const controls = element("div", "actions");
  fill(controls, plot && labelled("Plot", up), plot && labelled("against", across));
  return card("Sweep",
    element("div", "toolbar", element("p", "note", "Click a heading to sort, and a row’s number for its result."), controls),
    plot?.host, sortable(rows, pointers, figures.slice(0, MOST_FIGURES)));
}
