// A sweep's table, each of whose rows links to its member.
import { getJson, jobPath } from "./api.js";
import { card, element, table } from "./dom.js";
import * as format from "./format.js";

/** @typedef {{id: string, values: Record<string, unknown>, status: string, summary: Record<string, any> | null}} Entry */

const LONGEST_VALUE = 60;
/** @type {[string, (summary: Record<string, any>) => number | undefined][]} */
const FIGURES = [["Cost", (s) => s.cost?.total], ["AIC", (s) => s.scores?.aic], ["Twin's error", (s) => s.twin?.rmse]];

/** @param {unknown} value */
function shortened(value) {
  const text = JSON.stringify(value);
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text;
}

/** @param {string} id @param {AbortSignal} signal */
export async function sweepCard(id, signal) {
  /** @type {{sweep: Entry[]}} */
  const { sweep } = await getJson(`${jobPath(id)}/result`, signal);
  const figures = FIGURES.filter(([, of]) => sweep.some(({ summary }) => summary && of(summary) !== undefined));
  return card("Sweep", table([...Object.keys(sweep[0].values), "Job", ...figures.map(([name]) => name)],
    sweep.map(({ id: member, values, status, summary }) => [
      ...Object.values(values).map(shortened),
      element("a", { href: `#/jobs/${member}` }, summary && !summary.converged ? "not converged" : status),
      ...figures.map(([, of]) => {
        const figure = summary ? of(summary) : undefined;
        return figure === undefined ? "–" : format.number(figure);
      })])));
}
