// Cost and gradient by iteration, as they arrive.
import { card, element } from "./dom.js";
import { Plot } from "./plot.js";
import { throttled } from "./tasks.js";

const MOST_POINTS = 2000;
const FIGURES = /** @type {const} */ ([["cost", "Cost"], ["gradient_norm", "Gradient norm"]]);

const OF_A_FILTER = "Each point is a later part of the data, and not a better estimate, so the cost is not meant to fall.";
const OF_A_SAMPLER = "A sampler wanders through the posterior, so the cost is not meant to fall. Judge it by R̂ and ESS.";
const OF_A_RISE = "The cost rises where the problem changes: when the sizes of the errors are estimated anew, the window grows, "
  + "a bound takes hold or another start is tried. Compare it only between those places.";

/** Why the cost does not simply fall, or "". @param {Iteration[]} iterations @param {string | null} method */
function explanation(iterations, method) {
  if (method === "mcmc") return OF_A_SAMPLER;
  if (iterations.some(({ step, time }) => step !== undefined || time !== undefined)) return OF_A_FILTER;
  const costs = iterations.flatMap(({ cost }) => (typeof cost === "number" ? [cost] : []));
  return costs.some((cost, i) => cost > costs[i - 1] + 1e-6 * Math.abs(cost)) ? OF_A_RISE : "";
}

export class Convergence {
  /** Every `stride`th iteration. @type {Iteration[]} */
  #kept = [];
  /** @type {Iteration | undefined} */
  #latest;
  #stride = 1;
  #seen = 0;
  #plots;
  #method;
  #note = element("p", "note");
  #drawSoon = throttled(() => this.draw(), 200);

  /** @param {string | null} method @param {AbortSignal} signal */
  constructor(method, signal) {
    this.#method = method;
    this.#plots = FIGURES.map(([, title]) => new Plot({ title, xLabel: "iteration", wholeX: true }, signal));
    this.card = card("Convergence", this.#note, element("div", "plots", ...this.#plots.map((plot) => plot.element)));
    this.card.hidden = true;
  }

  /** Forgets an earlier attempt. */
  restart() {
    this.#kept = [];
    this.#latest = undefined;
    this.#stride = 1;
    this.#seen = 0;
    this.#drawSoon();
  }

  /** @param {Iteration} iteration */
  add(iteration) {
    this.#latest = iteration;
    if (this.#seen++ % this.#stride === 0) this.#kept.push(iteration);
    if (this.#kept.length === MOST_POINTS) {
      this.#kept = this.#kept.filter((_, i) => i % 2 === 0);
      this.#stride *= 2;
    }
    this.#drawSoon();
  }

  draw() {
    const latest = this.#latest;
    const iterations = !latest || this.#kept.at(-1) === latest ? this.#kept : [...this.#kept, latest];
    this.card.hidden = iterations.length < 2 || !iterations.some((one) => FIGURES.some(([key]) => typeof one[key] === "number"));
    this.#note.textContent = explanation(iterations, this.#method);
    FIGURES.forEach(([key, label], i) => {
      const points = iterations.flatMap(({ iteration: x, [key]: y }) => (typeof y === "number" ? [{ x, y }] : []));
      const positive = points.map(({ y }) => y).filter((y) => y > 0);
      const logarithmic = Math.max(...positive) > 30 * Math.min(...positive) && points.every(({ y }) => y >= 0);
      this.#plots[i].element.hidden = !points.length;
      this.#plots[i].show([{ label, colour: "estimate", style: "line", points }], { logarithmic });
    });
  }
}
