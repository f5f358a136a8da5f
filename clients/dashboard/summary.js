// What to read first in a result: whether to trust it, and its main figures.
import { element, figure, notice } from "./dom.js";
import * as format from "./format.js";

/** Puts a stream's name in place of its JSON pointer. @param {string} warning @param {Outline} outline */
function plainly(warning, { diagnostics }) {
  return format.sentence(warning.replace(/^\/observations\/(\d+):/, (pointer, stream) => {
    const name = diagnostics?.streams?.[Number(stream)]?.name;
    return name ? `In “${name}”:` : pointer;
  }));
}

/** @param {Outline} outline */
export function summary(outline) {
  const { converged, cost, diagnostics, twin, noise, resources, warnings = [] } = outline;
  const title = converged ? format.count(warnings.length, "warning")
    : "The run stopped before it converged";
  return [
    (warnings.length > 0 || !converged) && notice("warn", title,
      element("ul", {}, ...warnings.map((warning) => element("li", {}, plainly(warning, outline))))),
    element("dl", "figures card",
      figure("Iterations", format.count(outline.iterations), `stopped: ${outline.stop_reason.replaceAll("_", " ")}`),
      cost && figure("Cost", format.number(cost.total, 5), `${Math.round((100 * cost.observations) / (cost.total || 1))}% from the data`),
      diagnostics?.cost_ratio !== undefined && figure("Misfit ratio", format.number(diagnostics.cost_ratio, 3), "near 1 if the errors fit"),
      twin?.rmse !== undefined && figure("Error against truth", format.number(twin.rmse, 3), "root mean square"),
      noise?.model_error !== undefined && figure("Model error factor", format.number(noise.model_error, 3), "on the stated std"),
      outline.log_likelihood !== undefined && figure("Log likelihood", format.number(outline.log_likelihood, 6)),
      figure("Solved in", format.duration(resources.seconds), `with ${format.bytes(resources.solver_bytes)}`)),
  ];
}
