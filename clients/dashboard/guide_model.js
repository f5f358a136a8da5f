// The guided fit's controls for the parameters and the streams. Each edits the job in place, and then calls `edited`.
import { button, element, labelled, selection } from "./dom.js";
import { freeNames, stateName } from "./equations.js";

/** @typedef {{job: FitJob, columns: string[], reading: object, edited: (redraw?: boolean) => void}} Form */

/** A text field, since one for numbers would follow the locale. An entry that is no number is marked, and blocks the fit.
 * @param {string} label @param {number} value @param {(value: number) => void} set */
function numberField(label, value, set) {
  const input = element("input", { className: "number", value: String(value), ariaLabel: label, required: true, spellcheck: false });
  input.oninput = () => {
    const typed = input.value.trim() ? Number(input.value.replace("−", "-")) : NaN;
    input.setCustomValidity(Number.isFinite(typed) ? "" : "Write a number, with a decimal point.");
    if (Number.isFinite(typed)) set(typed);
  };
  return input;
}

/** @type {Record<string, (value: number) => FitParameter>} */
const TREATMENTS = {
  estimate: (value) => ({ value, estimate: true }),
  "estimate, above 0": (value) => ({ value: value > 0 ? value : 1, estimate: true, scale: "log" }),
  fix: (value) => value,
};

/** @param {FitParameter} stated */
function treatmentOf(stated) {
  if (typeof stated !== "object") return "fix";
  return !stated.estimate ? "estimate, with its prior" : stated.scale === "log" ? "estimate, above 0" : "estimate";
}

/** @param {Form} form @param {string} name */
function parameterRow({ job, columns, reading, edited }, name) {
  const { model } = job, parameters = (model.parameters ??= {}), input = model.inputs?.[name];
  const valueOf = () => {
    const stated = parameters[name] ?? 1;
    return typeof stated === "object" ? stated.value : stated;
  };
  const options = [...Object.keys(TREATMENTS), ...columns.map((column) => `column ${column}`)];
  const now = !input ? treatmentOf(parameters[name]) : typeof input.values === "string" ? `column ${input.values}` : "a known series";
  const treatment = selection(options, now, (chosen) => {
    const value = valueOf();
    delete parameters[name];
    delete model.inputs?.[name];
    if (chosen in TREATMENTS) parameters[name] = TREATMENTS[chosen](value);
    else model.inputs = { ...model.inputs, [name]: { file: job.observations[0].file, ...reading, values: chosen.slice("column ".length) } };
    edited(true);
  });
  treatment.ariaLabel = `How ${name} is found`;
  return element("li", {}, element("code", {}, name),
    input ? element("span") : numberField(`Value of ${name}`, valueOf(), (value) => {
      const stated = parameters[name];
      parameters[name] = typeof stated === "object" ? { ...stated, value } : value;
      edited();
    }), treatment);
}

/** @param {Form} form */
export const parameterRows = (form) => freeNames(form.job).map((name) => parameterRow(form, name));

/** A first guess of errors that are in proportion. */
const RELATIVE_ERROR = 0.1;

/** @type {Record<string, (std: number) => Partial<FitStream>>} */
const ERRORS = {
  estimated: (std) => ({ std, estimate: true }),
  "estimated, in proportion": () => ({ transform: "log", std: RELATIVE_ERROR, estimate: true }),
  "a known std": (std) => ({ std }),
  "of counts": () => ({ distribution: "poisson" }),
};

/** @param {FitStream} stream */
function errorsOf({ distribution, std, estimate, transform }) {
  if (distribution === "poisson") return "of counts";
  if (distribution || typeof std !== "number" || (transform && !estimate)) return "as in the JSON";
  return !estimate ? "a known std" : transform ? "estimated, in proportion" : "estimated";
}

/** @param {Form} form @param {FitStream} stream @param {() => void} reread */
function streamRow({ job, columns, edited }, stream, reread) {
  const of = element("input", { className: "expression", value: stream.of, required: true, spellcheck: false, autocapitalize: "off" });
  of.oninput = () => {
    stream.of = of.value;
    edited(true);
  };
  const errors = errorsOf(stream);
  return element("li", "actions fields",
    labelled("Values", selection(columns, stream.values, (column) => {
      Object.assign(stream, { name: stream.name === stream.values ? column : stream.name, values: column });
      reread();
    })),
    labelled("measure", of),
    labelled("with errors", selection(Object.keys(ERRORS), errors, (chosen) => {
      const std = typeof stream.std === "number" && !stream.transform ? stream.std : 1;
      for (const key of ["std", "variance", "estimate", "transform", "distribution", "dof", "dispersion", "trials"])
        delete stream[key];
      Object.assign(stream, ERRORS[chosen](std));
      edited(true);
    })),
    errors === "a known std" && numberField(`Std of ${stream.values}`, Number(stream.std), (std) => {
      stream.std = std;
      edited();
    }),
    job.observations.length > 1 && button("Remove", () => {
      job.observations = job.observations.filter((other) => other !== stream);
      reread();
    }, "quiet"));
}

/** @param {Form} form @param {() => void} reread called when other columns are wanted */
export function streamRows(form, reread) {
  const { observations, model } = form.job, [first] = observations, states = model.states.map(stateName);
  const spare = form.columns
    .find((column) => ![first.time].flat().includes(column) && observations.every(({ values }) => values !== column));
  return [...observations.map((stream) => streamRow(form, stream, reread)),
    spare && element("li", {}, button("Fit another column too", () => {
      const of = states.find((state) => observations.every((stream) => stream.of !== state)) ?? states[0];
      observations.push({ ...first, name: spare, values: spare, of });
      reread();
    }, "quiet"))];
}
