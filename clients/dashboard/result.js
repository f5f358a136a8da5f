// A result of any size, read through its outline and thinned slices.
import { getJson, jobPath } from "./api.js";

const MOST_TIMES = 1500, MOST_OBSERVATIONS = 8000, MOST_POSITIONS = 20000;

/** @typedef {Record<string, string | number>} Query the arguments of the slice route */

/**
 * @typedef {object} Observation
 * @property {number} time
 * @property {number} index its place in the stream's row
 * @property {number} value
 * @property {number} fitted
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

  /** @param {string} path @param {Outline} outline @param {AbortSignal} signal */
  constructor(path, outline, signal) {
    this.#path = path;
    this.#signal = signal;
    this.outline = outline;
    this.calendar = outline.calendar;
  }

  /** @param {string} id @param {AbortSignal} signal */
  static async open(id, signal) {
    const path = `${jobPath(id)}/result`;
    return new Result(path, await getJson(`${path}/outline?longest=150`, signal), signal);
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
    return this.#slice({ array, ...query });
  }

  /** @param {string} array @param {Query} query @returns {Promise<Slice<number[]>>} */
  table(array, query) {
    return this.#slice({ array, ...query });
  }

  /** The paths of the tables of states that a phase has. @param {"analysis" | "forecast"} phase */
  tables(phase) {
    const trajectory = this.outline[phase];
    return {
      mean: trajectory && `${phase}/mean`,
      std: trajectory?.std && `${phase}/std`,
      background: trajectory?.background && `${phase}/background`,
      truth: phase === "analysis" && this.outline.twin?.truth ? "twin/truth" : undefined,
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

  /** @param {number} stream @param {Span} [span] @returns {Promise<{observations: Observation[], thinned: boolean}>} */
  async observations(stream, span) {
    const path = `observations/${stream}`;
    const query = { ...(await this.rowsWithin(`${path}/time`, span)), max_rows: MOST_OBSERVATIONS };
    const slices = await Promise.all(["time", "index", "value", "std", "fitted"].map((name) => this.list(`${path}/${name}`, query)));
    const [times, indexes, values, stds, fits] = slices.map((slice) => slice.values);
    const logarithmic = this.outline.observations?.[stream].transform === "log";
    const observations = times.map((time, i) => {
      const value = values[i], std = stds[i], fitted = fits[i];
      return {
        time, index: indexes[i], value, fitted,
        low: logarithmic ? value * Math.exp(-2 * std) : value - 2 * std,
        high: logarithmic ? value * Math.exp(2 * std) : value + 2 * std,
        residual: (logarithmic ? Math.log(value / fitted) : value - fitted) / std,
      };
    }).filter(({ time }) => !span || (time >= span.min && time <= span.max));
    return { observations, thinned: isThinned(slices[0].rows) };
  }

  /** The observations of a variable's own values, each with its coordinates.
   * @param {Variable} variable @param {Span} [span] */
  async observationsOf(variable, span) {
    const sources = (this.outline.observations ?? []).flatMap(({ quantities }, stream) =>
      placed(quantities).filter((quantity) => quantity.variable === variable.name).map((quantity) => ({ stream, ...quantity })));
    const parts = await Promise.all(sources.map(async ({ stream, number, first, count, positions }) => {
      const [{ observations, thinned }, listed] = await Promise.all([
        this.observations(stream, span),
        positions && this.table(`observations/${stream}/quantities/${number}/positions`, { end_row: MOST_POSITIONS })]);
      return {
        thinned: thinned || lengthOf(positions) > MOST_POSITIONS,
        observations: observations.flatMap((seen) => {
          const k = seen.index - first;
          const at = k >= 0 && k < count && (listed ? listed.values[k] : coordinates(variable, k));
          return at ? [{ ...seen, at }] : [];
        }),
      };
    }));
    return { observations: parts.flatMap((part) => part.observations), thinned: parts.some((part) => part.thinned) };
  }
}

/** @param {Variable} variable @param {number} dimension @param {number} index */
export const coordinate = ({ origin, spacing }, dimension, index) =>
  (origin?.[dimension] ?? 0) + index * (spacing?.[dimension] ?? 1);

/** Where a variable's point is: nowhere for a scalar. @param {Variable} variable @param {number} point */
export function coordinates(variable, point) {
  const shape = variable.shape ?? [];
  const indexes = shape.length === 2 ? [Math.floor(point / shape[1]), point % shape[1]] : shape.map(() => point);
  return indexes.map((index, dimension) => coordinate(variable, dimension, index));
}
