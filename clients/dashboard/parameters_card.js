// The estimated parameters with their intervals, correlations, profiles and draws.
import { spanOf } from "./axes.js";
import { card, element, table } from "./dom.js";
import * as format from "./format.js";
import { coordinate } from "./grid.js";
import { heatmap } from "./heatmap.js";
import { Plot } from "./plot.js";
import { paged, panel } from "./tasks.js";
import { Zoom } from "./zoom.js";

/** @typedef {import("./result.js").Result} Result */

/** Half the 95% point of chi-squared with one degree of freedom. */
const PROFILE_RISE = 1.9207;
const PAGE = 4, BINS = 30, MOST_DRAWS = 2000, MOST_CHAINS = 6, MOST_TRACED = 300, MOST_POINTS = 1500;
/** Beyond these the daemon warns of the chains too. */
const MOST_RHAT = 1.01, LEAST_ESS = 400;
const TIME_UNITS = new Map([[1, "second"], [60, "minute"], [3600, "hour"], [86400, "day"]]);

/** Results of earlier releases have no interval. @param {Parameter} parameter */
const intervalOf = ({ value, std, interval }) => interval ?? (std === undefined ? undefined : [value - 1.96 * std, value + 1.96 * std]);

/** @param {Parameter} parameter */
export function intervalText(parameter) {
  const ends = intervalOf(parameter)?.map((end, i) => (end === null ? ["−∞", "∞"][i] : format.estimate(end, parameter.std)));
  return ends?.join(" to ") ?? "–";
}

/** The parameters that are single numbers. @param {Pick<Outline, "parameters">} outline */
export const scalarsOf = ({ parameters = {} }) => Object.entries(parameters).filter(([, { value }]) => typeof value === "number");

/** The interval, on an axis of its own that takes in zero. @param {Parameter} parameter */
function errorBar(parameter) {
  const [from, to] = intervalOf(parameter) ?? [];
  if (typeof from !== "number" || typeof to !== "number") return "";
  const low = Math.min(from, 0), width = Math.max(to, 0) - low || 1;
  /** @param {string} className @param {number} left @param {number} [size] */
  function part(className, left, size) {
    const made = element("span", className);
    made.style.left = `${(100 * (left - low)) / width}%`;
    if (size !== undefined) made.style.width = `${(100 * size) / width}%`;
    return made;
  }
  return element("span", { className: "errorbar", ariaHidden: "true" },
    part("zero", 0), part("range", from, to - from), part("value", parameter.value));
}

/** @param {Outline} outline */
function estimates(outline) {
  const scalars = scalarsOf(outline), sampled = scalars.some(([, { ess }]) => ess !== undefined);
  const rows = scalars.map(([name, parameter]) => {
    const { value, std, rhat, ess = 0 } = parameter, open = outline.diagnostics?.undetermined?.includes(name);
    const chains = element("span", (rhat ?? Infinity) > MOST_RHAT || ess < LEAST_ESS ? "warn" : "",
      `${rhat?.toFixed(3) ?? "–"}, ${format.count(Math.round(ess))}`);
    return [name, open ? format.number(value) : element("strong", {}, format.estimate(value, std)), format.number(std, 2),
      open ? element("span", "warn", "not determined by the data") : intervalText(parameter),
      ...(sampled ? [chains] : []), open ? "" : errorBar(parameter)];
  });
  const kind = sampled ? "of the draws" : scalars.some(([, { profile }]) => profile) ? "by profile" : "linearised";
  return rows.length > 0 && element("div", "estimates",
    table(["Name", "Estimate", "Std", `95% interval, ${kind}`, ...(sampled ? ["R̂, ESS"] : []), "Against zero"], rows));
}

/** @param {Outline["parameter_correlation"]} correlation */
function correlations(correlation) {
  if (!correlation || correlation.names.length < 2 || !Array.isArray(correlation.matrix)) return null;
  return element("div", "correlations", table(["Correlation", ...correlation.names], correlation.matrix.map((row, i) =>
    [correlation.names[i], ...row.map((value, j) =>
      element("span", i === j ? "note" : Math.abs(value) > 0.9 ? "warn" : "", value.toFixed(2).replace("-", "−")))])));
}

/** @param {Result} result @param {string} name @param {AbortSignal} signal */
async function profilePlot(result, name, signal) {
  const [values, rises] = await Promise.all(["value", "rise"].map((key) => result.list(`parameters/${name}/profile/${key}`, {})));
  const points = values.values.map((x, i) => ({ x, y: rises.values[i] })).sort((a, b) => a.x - b.x);
  const { min, max } = spanOf(values.values);
  return [new Plot({ title: `Profile of ${name}`, xLabel: name }, signal).show([
    { label: "rise of the objective", colour: "estimate", style: "line", points },
    { label: "95%", colour: "background", style: "dashes", points: [min, max].map((x) => ({ x, y: PROFILE_RISE })) }]).element];
}

/** The outline of a histogram whose area is 1. @param {number[]} values */
function density(values) {
  const { min, max } = spanOf(values), width = (max - min) / BINS || 1, counts = new Array(BINS).fill(0);
  for (const value of values) counts[Math.min(Math.floor((value - min) / width), BINS - 1)]++;
  return counts.flatMap((count, bin) => [bin, bin + 1].map((edge) => {
    const y = count / values.length / width;
    return { x: min + edge * width, y, low: 0, high: y };
  }));
}

/** @param {Result} result @param {string} name @param {AbortSignal} signal */
async function drawPlots(result, name, signal) {
  const path = `draws/parameters/${name}`;
  const [all, traced] = await Promise.all([MOST_DRAWS, MOST_TRACED].map((most) =>
    result.table(path, { max_rows: MOST_CHAINS, max_columns: most })));
  return [
    new Plot({ title: `Draws of ${name}`, xLabel: name }, signal)
      .show([{ label: "density", colour: "estimate", style: "line", points: density(all.values.flat()) }]).element,
    new Plot({ title: `Chains of ${name}`, xLabel: "draw", wholeX: true }, signal).show(traced.values.map((chain, i) => ({
      label: String(traced.rows[i] + 1), colour: `series-${i}`, style: "thin", points: chain.map((y, j) => ({ x: traced.columns[j], y })),
    }))).element];
}

/** A line with its band, or a map of the first level. @param {Result} result @param {Variable} field @param {AbortSignal} signal */
async function fieldPlots(result, field, signal) {
  const { name, shape = [] } = field, path = `parameters/${name}`, hasStd = result.outline.parameters?.[name].std !== undefined;
  const [rows, columns] = shape.slice(-2), up = shape.length - 2;
  /** @type {import("./result.js").Query} */
  const query = shape.length < 2 ? { max_rows: MOST_POINTS } : { end_row: rows * columns };
  const slices = await Promise.all(["value", ...(hasStd ? ["std"] : [])].map((key) => result.list(`${path}/${key}`, query)));
  const [value, std] = slices;
  if (shape.length < 2) {
    const points = value.values.map((y, i) =>
      ({ x: coordinate(field, 0, value.rows[i]), y, ...(std && { low: y - 2 * std.values[i], high: y + 2 * std.values[i] }) }));
    return [new Plot({ title: name, xLabel: "position" }, signal)
      .show([{ label: "estimate", colour: "estimate", style: "line", points }]).element];
  }
  /** @param {number} dimension */
  const places = (dimension) => Array.from({ length: shape[dimension] }, (_, i) => coordinate(field, dimension, i));
  return slices.map(({ values }, layer) => {
    const zoom = new Zoom("Show the whole map", () => map.refresh());
    const map = panel(signal, async (inner) => heatmap({
      title: `${name}: ${layer ? "standard deviation" : "estimate"}${up ? ", on its first level" : ""}`,
      x: places(up + 1), y: places(up), xLabel: "x", yLabel: "y", zoom,
      values: places(up + 1).map((_, i) => Array.from({ length: rows }, (_, j) => values[j * columns + i])),
    }, inner).element);
    return element("div", {}, map.host, zoom.reset);
  });
}

/** @param {Result} result @param {AbortSignal} signal */
export function parametersCard(result, signal) {
  const { outline } = result, names = Object.keys(outline.parameters ?? {});
  if (!names.length) return null;
  /** @type {Map<string, (signal: AbortSignal) => Promise<HTMLElement[]>>} */
  const plotters = new Map();
  for (const name of names) {
    const field = outline.parameter_fields?.find((one) => one.name === name);
    if (field) plotters.set(name, (inner) => fieldPlots(result, field, inner));
    else if (outline.draws?.parameters?.[name]) plotters.set(name, (inner) => drawPlots(result, name, inner));
    else if (outline.parameters?.[name].profile) plotters.set(name, (inner) => profilePlot(result, name, inner));
  }
  const plots = plotters.size ? paged([...plotters], PAGE, ([name]) => name, signal, async (shown, inner) =>
    element("div", "plots", ...(await Promise.all(shown.map(([, plot]) => plot(inner)))).flat())) : undefined;
  const unit = TIME_UNITS.get(outline.calendar?.unit_seconds ?? 0);
  return card("Parameters", unit && element("p", "note", `Time is counted in ${unit}s, so rates are per ${unit}.`),
    estimates(outline), correlations(outline.parameter_correlation), plots?.control, plots?.host);
}
