// Equations as one writes them, to and from a job. The daemon reads the expressions; this only finds the names in them.

const NAME = String.raw`[\p{L}_][\p{L}\d_]*`;
const RATE = new RegExp(String.raw`^(?:d\s*(${NAME})\s*/\s*dt|(${NAME})\s*['′])$`, "u");
const START = new RegExp(String.raw`^(${NAME})\s*\(\s*0\s*\)$`, "u"), DEFINITION = new RegExp(`^${NAME}$`, "u");
const EDGE = String.raw`(?!(?<=[\p{L}\d_])[\p{L}\d_])`;
const BUILT_IN = ["t", "dt", "pi"];

/** @param {string | {name: string}} state */
export const stateName = (state) => (typeof state === "string" ? state : state.name);

/** Without those that are called, unless they are `known`, as an input at another time is.
 * A number is matched too, lest its exponent pass for a name. @param {unknown} expression @param {object} known */
export const namesIn = (expression, known = {}) => (typeof expression !== "string" ? []
  : [...expression.matchAll(new RegExp(String.raw`[\d.]+(?:[eE][-+]?\d+)?|(${NAME})(\s*\()?`, "gu"))]
    .flatMap(([, name, call]) => (name && (!call || Object.hasOwn(known, name)) ? [name] : [])));

/** A state starts at a parameter of this name, unless a line says otherwise. @param {string} state */
const startName = (state) => `${state}0`;

/** @param {FitJob} job */
export function writeEquations({ model, background }) {
  const states = model.states.map(stateName);
  return [
    ...Object.entries(model.define ?? {}).map(([name, expression]) => `${name} = ${expression}`),
    ...states.map((state) => `d${state}/dt = ${model.equations[state] ?? ""}`),
    ...states.filter((state) => background.mean[state] !== startName(state)).map((state) => `${state}(0) = ${background.mean[state] ?? 0}`),
  ].join("\n");
}

/** Throws for a line that is none of the three forms. @param {string} text */
function readLines(text) {
  /** @type {Map<string, string>[]} */
  const [rates, starts, definitions] = [new Map(), new Map(), new Map()];
  text.replaceAll("−", "-").replace(/[·×]/g, "*").split("\n").forEach((line, i) => {
    if (!line.replace(/#.*/, "").trim()) return;
    const [, left = "", right] = /^\s*([^=#]*?)\s*=\s*([^#]*[^#\s])/.exec(line) ?? [];
    const rate = RATE.exec(left), start = START.exec(left);
    const [found, name] = rate ? [rates, rate[1] ?? rate[2]] : start ? [starts, start[1]] : [definitions, left];
    if (!DEFINITION.test(name)) throw new Error(`Line ${i + 1}: write “dx/dt = …”, “x(0) = …” or “name = …”.`);
    if (found.has(name)) throw new Error(`Line ${i + 1}: ${left} is given twice.`);
    found.set(name, right);
  });
  if (!rates.size) throw new Error("Write at least one “dx/dt = …”.");
  for (const name of starts.keys()) if (!rates.has(name)) throw new Error(`${name}(0) is given, but not d${name}/dt.`);
  return { rates, starts, definitions };
}

/** Puts typed equations into the job. A stream of a state that has gone moves to one that is not observed.
 * @param {FitJob} job @param {string} text */
export function readEquations(job, text) {
  const { rates, starts, definitions } = readLines(text), { model, background } = job;
  const states = [...rates.keys()], gone = model.states.map(stateName).filter((state) => !rates.has(state) && !definitions.has(state));
  model.states = states.map((name) => model.states.find((state) => stateName(state) === name) ?? name);
  model.equations = Object.fromEntries(rates);
  model.define = definitions.size ? Object.fromEntries(definitions) : undefined;
  background.mean = Object.fromEntries(states.map((state) => {
    const start = starts.get(state) ?? startName(state);
    return [state, Number.isFinite(Number(start)) ? Number(start) : start];
  }));
  const { std } = background;
  if (std && typeof std === "object") background.std = Object.fromEntries(states.map((state) => [state, std[state] ?? 0]));
  for (const stream of job.observations)
    if (gone.includes(stream.of)) stream.of = states.find((state) => job.observations.every(({ of }) => of !== state)) ?? states[0];
}

/** The names that the job's expressions use and the equations do not give, in order of appearance. @param {FitJob} job */
export function freeNames({ model, background, observations }) {
  const given = [...model.states.map(stateName), ...Object.keys(model.define ?? {})];
  const declared = { ...model.parameters, ...model.inputs };
  const used = [model.define ?? {}, model.equations, background.mean, observations.map(({ of }) => of)]
    .flatMap(Object.values).flatMap((expression) => namesIn(expression, model.inputs));
  return [...new Set(used)].filter((name) => !given.includes(name) && (Object.hasOwn(declared, name) || !BUILT_IN.includes(name)));
}

/**
 * A first guess by the part that a name plays: a start, a level beside a state, a time, or else a rate.
 * @param {FitJob} job @param {string} name @param {{span: number, values: number[][]}} data of each stream
 */
export function guessFor({ model, observations }, name, { span, values }) {
  const text = [...Object.values(model.equations), ...Object.values(model.define ?? {})].join(";").replace(/\s/g, "");
  /** @param {string} state */
  const seen = (state) => values[Math.max(observations.findIndex(({ of }) => of === state), 0)] ?? [];
  /** The pattern may not begin or end inside a name. @param {string} pattern */
  const occurs = (pattern) => new RegExp(`${EDGE}(?:${pattern})${EDGE}`, "u").test(text);
  const states = model.states.map(stateName).filter((state) => DEFINITION.test(state));
  const started = states.find((state) => startName(state) === name);
  const beside = states.find((state) => occurs(`${state}[-+]${name}(?![*/])|${name}-${state}|-${state}/${name}\\)`));
  const guess = started ? seen(started)[0] : beside ? seen(beside).at(-1)
    : /^(tau|τ)/.test(name) ? span / 3 : occurs(`/${name}|\\^${name}`) ? 1 : 3 / span;
  return Number((guess ?? NaN).toPrecision(3)) || (started ? 0 : 1);
}
