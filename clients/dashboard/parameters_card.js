// The estimated parameters with error bars, and their correlations.
import { card, element, table } from "./dom.js";
import * as format from "./format.js";

/** Two standard deviations each way, on an axis of its own that takes in zero. @param {number} value @param {number} std */
function errorBar(value, std) {
  const low = Math.min(value - 2 * std, 0), width = Math.max(value + 2 * std, 0) - low || 1;
  /** @param {string} className @param {number} from @param {number} [size] */
  function part(className, from, size) {
    const made = element("span", className);
    made.style.left = `${(100 * (from - low)) / width}%`;
    if (size !== undefined) made.style.width = `${(100 * size) / width}%`;
    return made;
  }
  return element("span", { className: "errorbar", ariaHidden: "true" },
    part("zero", 0), part("range", value - 2 * std, 4 * std), part("value", value));
}

/** @param {Outline["parameter_correlation"]} correlation */
function correlations(correlation) {
  if (!correlation || correlation.names.length < 2 || !Array.isArray(correlation.matrix)) return null;
  return element("div", "correlations", table(["Correlation", ...correlation.names], correlation.matrix.map((row, i) =>
    [correlation.names[i], ...row.map((value, j) =>
      element("span", i === j ? "note" : Math.abs(value) > 0.9 ? "warn" : "", value.toFixed(2).replace("-", "−")))])));
}

/** @param {Outline} outline */
export function parametersCard({ parameters = {}, parameter_correlation: correlation, diagnostics }) {
  const rows = Object.entries(parameters).map(([name, { value, std }]) => {
    if (typeof value !== "number" || typeof std === "object")
      return [name, element("span", "note", "a field: download the result"), "–", "–", ""];
    if (diagnostics?.undetermined?.includes(name))
      return [name, format.number(value), format.number(std, 2), element("span", "warn", "not determined by the data"), ""];
    if (std === undefined) return [name, format.estimate(value), "–", "–", ""];
    return [name, element("strong", {}, format.estimate(value, std)), format.number(std, 2),
      `${format.estimate(value - 2 * std, std)} to ${format.estimate(value + 2 * std, std)}`, errorBar(value, std)];
  });
  if (!rows.length) return null;
  return card("Parameters", table(["Name", "Estimate", "Std", "± 2 std", "Against zero"], rows), correlations(correlation));
}
