// A result of any size, read through its outline and thinned slices.
import { getJson, jobPath } from "./api.js";
import { coordinates, placeOf } from "./grid.js";

const MOST_TIMES = 1500, MOST_OBSERVATIONS = 8000, MOST_POSITIONS = 20000;

/** @typedef {Record<string, string | number>} Query the arguments of the slice route */

/**
 * @typedef {object} Observation
 * @property {number} time
 * @property {number} index its place in the stream's row
 * @property {number} value
 * @property {number} fitted
 * @property {number | null} fittedStd
 * @property {boolean} censored the value is only a bound
 * @property {Record<string, number>} place by axis, if the stream states one for each value
 * @property {number} low two standard deviations below the value
 * @property {number} high and above
 * @property {number} residual value − fitted, in standard deviations
 */

/** @param {Outlined<unknown> | undefined} array */
export const lengthOf = (array) => (Array.isArray(array) ? array.length : array?.shape[0] ?? 0);

/** Whether a slice left some out. @param {number[]} indexes those that it kept */
export const isThinned = (indexes) => indexes[indexes.length - 1] - indexes[0] >= indexes.length;

/** The quantities of a stream, each with its first place in the row. @param {Quantity[]} quantities */
export function placed(quantities = []) {
  let end = 0;
  return quantities.map((quantity, number) => ({ ...quantity, number, first: (end += quantity.count) - quantity.count }));
}

export class Result {
  /** @type {Map<string, Promise<Slice<never>>>} */
  #recent = new Map();
  #path;
  #signal;
  #prefix;

  /** @param {string} path @param {Outline} outline @param {AbortSignal} signal @param {string} prefix of its arrays' paths */
  constructor(path, outline, signal, prefix = "", name = "") {
    this.#path = path;
    this.#signal = signal;
    this.#prefix = prefix;
    this.name = name;
    this.outline = outline;
    this.calendar = outline.calendar;
    /** The state's, and then the derived quantities. @type {Variable[]} */
    this.variables = [...(outline.variables ?? []), ...(outline.derived ?? []).map((one) => ({ ...one, offset: 0, derived: true }))];
  }

  /** @param {string} id @param {AbortSignal} signal */
  static async open(id, signal) {
    const path = `${jobPath(id)}/result`;
    const result = new Result(path, await getJson(`${path}/outline?longest=150`, signal), signal);
    await Promise.all(/** @type {const} */ (["variables", "derived", "parameter_fields"]).flatMap((key) =>
      (result.outline[key] ?? []).flatMap(({ axes = [] }, i) => axes.map(async (axis, d) => {
        axis.values = Array.isArray(axis.coordinates) ? axis.coordinates
          : (await result.list(`${key}/${i}/axes/${d}/coordinates`, {})).values;
      }))));
    return result;
  }

  /** Each as a result of its own. */
  experiments() {
    const { experiments = [], ...whole } = this.outline, streams = whole.diagnostics?.streams?.map(({ name }) => ({ name }));
    const shared = { ...whole, parameters: undefined, noise: undefined, twin: undefined, diagnostics: { streams } };
    return experiments.map((own, i) => new Result(this.#path, { ...shared, ...own }, this.#signal, `experiments/${i}/`, own.name));
  }

  /** Plots ask for the same times and observations, so the latest slices are kept. @param {Query} query */
  #slice(query) {
    const key = String(new URLSearchParams(Object.entries(query).map(([name, value]) => [name, String(value)])));
    let slice = this.#recent.get(key);
    if (!slice) {
      slice = getJson(`${this.#path}/slice?${key}`, this.#signal);
      slice.catch(() => this.#recent.delete(key));
      this.#recent.set(key, slice);
      if (this.#recent.size > 100) this.#recent.delete([...this.#recent.keys()][0]);
    }
    return slice;
  }

  /** @param {string} array @param {Query} query @returns {Promise<Slice<number>>} */
  list(array, query) {
    return this.#slice({ array: this.#prefix + array, ...query });
  }

  /** @param {string} array @param {Query} query @returns {Promise<Slice<number[]>>} */
  table(array, query) {
    return this.#slice({ array: this.#prefix + array, ...query });
  }

  /** The paths of the arrays in which a phase has a variable. `low` and `high` are the outermost quantiles.
   * @param {"analysis" | "forecast"} phase @param {Variable} variable */
  tables(phase, { name, derived }) {
    const own = derived ? this.outline[phase]?.derived?.[name] : this.outline[phase], path = derived ? `${phase}/derived/${name}` : phase;
    const levels = this.outline.quantile_levels ?? [], ranged = own?.quantiles && levels.length > 1;
    return {
      mean: own && `${path}/mean`,
      std: own?.std && `${path}/std`,
      low: ranged ? `${path}/quantiles/${levels.indexOf(Math.min(...levels))}` : undefined,
      high: ranged ? `${path}/quantiles/${levels.indexOf(Math.max(...levels))}` : undefined,
      background: own?.background && `${path}/background`,
      truth: phase === "analysis" && !derived && this.outline.twin?.truth ? "twin/truth" : undefined,
    };
  }

  /** Rows that cover a span of a sorted list of times, and a little more. @param {string} array @param {Span} [span]
   * @returns {Promise<Query>} */
  async rowsWithin(array, span) {
    if (!span) return {};
    const { rows, values, shape } = await this.list(array, { max_rows: MOST_TIMES });
    return {
      first_row: rows[values.findLastIndex((time) => time < span.min)] ?? 0,
      end_row: (rows[values.findIndex((time) => time > span.max)] ?? shape[0]) + 1,
    };
  }

  /** The times of a phase, thinned, and the query for the same rows of its tables.
   * @param {"analysis" | "forecast"} phase @param {Span} [span] */
  async times(phase, span, most = MOST_TIMES) {
    const query = { ...(await this.rowsWithin(`${phase}/time`, span)), max_rows: most };
    return { query, ...(await this.list(`${phase}/time`, query)) };
  }

  /** @param {number} stream @param {{first: number, count: number}} places those of its rows that are wanted @param {Span} [span]
   * @returns {Promise<{observations: Observation[], thinned: boolean}>} */
  async observations(stream, { first, count }, span) {
    const path = `observations/${stream}`;
    const query = { ...(await this.rowsWithin(`${path}/time`, span)),
      max_rows: MOST_OBSERVATIONS, first_index: first, ...(count < Infinity && { end_index: first + count }) };
    const { transform, fitted_std: hasBand, censored: hasBounds, at = {} } = this.outline.observations?.[stream] ?? {};
    const names = ["time", "index", "value", "std", "fitted", hasBand && "fitted_std", hasBounds && "censored",
      ...Object.keys(at).map((axis) => `at/${axis}`)];
    const slices = await Promise.all(names.map((name) => name && this.list(`${path}/${name}`, query)));
    const [times, indexes, values, stds, fits, spreads, bounds, ...places] = slices.map((slice) => (slice ? slice.values : []));
    const logarithmic = transform === "log";
    const observations = times.map((time, i) => {
      const value = values[i], std = stds[i], fitted = fits[i];
      return {
        time, index: indexes[i], value, fitted, fittedStd: spreads[i] ?? null, censored: Boolean(bounds[i]),
        place: Object.fromEntries(Object.keys(at).map((axis, k) => [axis, places[k][i]])),
        low: logarithmic ? value * Math.exp(-2 * std) : value - 2 * std,
        high: logarithmic ? value * Math.exp(2 * std) : value + 2 * std,
        residual: (logarithmic ? Math.log(value / fitted) : value - fitted) / std,
      };
    }).filter(({ time }) => !span || (time >= span.min && time <= span.max));
    return { observations, thinned: ((slices[0] && slices[0].matches) || 0) > times.length };
  }

  /** The observations of a variable's own values, each with its coordinates.
   * @param {Variable} variable @param {Span} [span] @param {number} [point] the only one that is wanted */
  async observationsOf(variable, span, point) {
    const sources = (this.outline.observations ?? []).flatMap(({ quantities }, stream) =>
      placed(quantities).filter((quantity) => (variable.derived ? quantity.of : quantity.variable) === variable.name)
        .map((quantity) => ({ stream, ...quantity })));
    const here = coordinates(variable, point ?? 0);
    /** @param {number[]} at */
    const isWanted = (at) =>
      point === undefined || at.every((place, d) => Math.abs(place - here[d]) <= 1e-6 * (variable.spacing?.[d] ?? 1));
    const parts = await Promise.all(sources.map(async ({ stream, number, first, count, positions }) => {
      const listed = positions
        && (await this.table(`observations/${stream}/quantities/${number}/positions`, { end_row: MOST_POSITIONS })).values;
      const scattered = this.outline.observations?.[stream].at, only = scattered ? undefined : point;
      const [from, to] = listed ? [listed.findIndex(isWanted), listed.findLastIndex(isWanted)] : [only ?? 0, only ?? count - 1];
      if (from < 0) return { thinned: false, observations: [] };
      const { observations, thinned } = await this.observations(stream, { first: first + from, count: to + 1 - from }, span);
      return {
        thinned: thinned || lengthOf(positions) > MOST_POSITIONS,
        observations: observations
          .map((seen) => ({ ...seen,
            at: scattered ? placeOf(variable, seen.place) : listed?.[seen.index - first] ?? coordinates(variable, seen.index - first) }))
          .filter(({ at }) => isWanted(at)),
      };
    }));
    return { observations: parts.flatMap((part) => part.observations), thinned: parts.some((part) => part.thinned) };
  }
}
