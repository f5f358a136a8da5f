// The guided fit's first card: the table's columns, which of them is the time, and how it is read.
import { element, labelled, notice, selection, table } from "./dom.js";
import * as format from "./format.js";

/** @typedef {import("./preview.js").Choices} Choices */

const MOST_COLUMNS_SHOWN = 40;
/** Each with its label and an example. @type {[keyof Choices, string, string][]} */
const SPELLINGS = [
  ["time_format", "Date format", "%d/%m/%Y"], ["time_zone", "Time zone", "Europe/Berlin"], ["missing", "Marks of gaps", "-999; n.d."],
  ["where", "Only rows with", "site=north"], ["decimal", "Decimal mark", ","], ["flags", "Marked numbers", "keep, or drop"],
  ["sheet", "Sheet", ""],
];

/** @param {Preview} preview */
function firstRows({ columns }) {
  const shown = columns.slice(0, MOST_COLUMNS_SHOWN);
  return table(["", ...shown.map(({ name }) => name)], [
    [element("span", "note", "read as"), ...shown.map(({ kind }) => element("span", "chip", kind === "clock" ? "time" : kind))],
    ...shown[0].cells.slice(0, 3).map((_, row) => [element("span", "note", `row ${row + 1}`), ...shown.map(({ cells }) => cells[row])])]);
}

/** @param {Preview} preview @param {(changes: Choices) => void} choose */
export function tableControls(preview, choose) {
  const { columns, chosen, fault, rows, warnings } = preview;
  const names = columns.filter(({ name }) => name).map(({ name }) => name);
  const times = [...(chosen.time.length > 1 ? [chosen.time] : []), ...names.map((name) => [name]), [""]];
  /** @param {string[]} parts */
  const label = (parts) => parts.join(", ") || "the row’s number";
  const spellings = SPELLINGS.map(([key, text, placeholder]) => {
    const input = element("input", { value: chosen[key].join("; "), placeholder, spellcheck: false });
    input.onchange = () => choose({ [key]: input.value.split(";").map((item) => item.trim()).filter(Boolean) });
    return labelled(text, input);
  });
  return [
    firstRows(preview),
    element("div", "actions fields",
      labelled("Time", selection(times.map(label), label(chosen.time), (_, i) => choose({ time: times[i] }))),
      chosen.unit.length > 0 && labelled("counted in",
        selection(["seconds", "minutes", "hours", "days"], chosen.unit[0], (unit) => choose({ unit: [unit] }))),
      !preview.job && labelled("Values", selection(names, chosen.values[0] ?? "", (name) => choose({ values: [name] }))),
      rows !== undefined && element("span", "note", format.count(rows, "row"))),
    fault && notice("bad", "The table cannot be used so", element("p", {}, format.sentence(fault.detail))),
    warnings.length > 0 && notice("warn", "Check how it is read",
      element("ul", {}, ...warnings.map((text) => element("li", {}, format.sentence(text))))),
    element("details", { open: Boolean(fault) || SPELLINGS.some(([key]) => chosen[key].length) },
      element("summary", "note", "How to read it"), element("div", "actions fields", ...spellings)),
  ];
}
