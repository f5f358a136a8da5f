// What to read first in a result: whether to trust it, and its main figures.
import { element, figure, notice } from "./dom.js";
import * as format from "./format.js";

/** Why a run ended, by its stop_reason. @type {Record<string, string>} */
const ENDINGS = {
  gradient: "converged: nothing left to gain", rounding: "converged, to rounding", kink: "converged, on a kink",
  constraints: "converged: the segments join", complete: "ran to the end", max_iterations: "stopped at max_iterations",
};

/** @param {Outline} outline */
const ending = ({ stop_reason: reason, converged }) =>
  ENDINGS[reason] ?? `${converged ? "converged" : "stopped"}: ${reason.replaceAll("_", " ")}`;

/** Puts a stream's name in place of its JSON pointer. @param {string} warning @param {Outline} outline */
function plainly(warning, { diagnostics }) {
  return format.sentence(warning.replace(/^\/observations\/(\d+):/, (pointer, stream) => {
    const name = diagnostics?.streams?.[Number(stream)]?.name;
    return name ? `In “${name}”:` : pointer;
  }));
}

/** @param {Outline} outline */
export function summary(outline) {
  const { converged, cost, diagnostics, twin, noise, scores, sweep, resources, warnings = [] } = outline;
  const title = converged ? format.count(warnings.length, "warning")
    : sweep ? "Not every combination converged" : "The run stopped before it converged";
  return [
    (warnings.length > 0 || !converged) && notice("warn", title,
      element("ul", {}, ...warnings.map((warning) => element("li", {}, plainly(warning, outline))))),
    element("dl", "figures card",
      sweep ? figure("Combinations", format.count(sweep.length)) : figure("Iterations", format.count(outline.iterations), ending(outline)),
      cost && figure("Cost", format.number(cost.total, 5),
        cost.observations < 0 ? undefined : `${Math.round((100 * cost.observations) / (cost.total || 1))}% from the data`),
      diagnostics?.cost_ratio !== undefined && figure("Misfit ratio", format.number(diagnostics.cost_ratio, 3), "near 1 if the errors fit"),
      twin?.rmse !== undefined && figure("Error against truth", format.number(twin.rmse, 3), "root mean square"),
      noise?.model_error !== undefined && figure("Model error factor", format.number(noise.model_error, 3), "on the stated std"),
      scores ? figure("AIC", format.number(scores.aic, 6), `log likelihood ${format.number(scores.log_likelihood, 5)}`)
        : outline.log_likelihood !== undefined && figure("Log likelihood", format.number(outline.log_likelihood, 6)),
      figure("Solved in", format.duration(resources.seconds), sweep ? undefined : `with ${format.bytes(resources.solver_bytes)}`)),
  ];
}
