// Two jobs side by side: what differs in them, and in their results.
import { getJson, jobPath } from "./api.js";
import { card, element, fill, setTitle, table } from "./dom.js";
import * as format from "./format.js";
import { parsed } from "./job_text.js";
import { intervalText, scalarsOf } from "./parameters_card.js";
import { Plot } from "./plot.js";
import { figuresOf, hasEnded, nameOf, statusBadge } from "./record.js";
import { Result } from "./result.js";
import { contentsOfJob } from "./sources.js";
import { seriesInTime } from "./state_series.js";
import { paged } from "./tasks.js";
import { componentsOf } from "./variables_card.js";

const SIDES = ["A", "B"], MOST_DIFFERENCES = 100, LONGEST_VALUE = 200, PAGE = 4;

/** Each place at which two values differ, with both. A list of plain values counts as one.
 * @param {unknown[]} pair @returns {[string, ...unknown[]][]} */
function differences(pair, pointer = "") {
  const parts = pair.flatMap((value) => (value && typeof value === "object" ? [new Map(Object.entries(value))] : []));
  const isPlainList = pair.some((value) => Array.isArray(value) && value.flat(Infinity).every((item) => !item || typeof item !== "object"));
  if (parts.length < 2 || isPlainList) return JSON.stringify(pair[0]) === JSON.stringify(pair[1]) ? [] : [[pointer, ...pair]];
  return [...new Set(parts.flatMap((part) => [...part.keys()]))]
    .flatMap((key) => differences(parts.map((part) => part.get(key)), `${pointer}/${key.replaceAll("~", "~0").replaceAll("/", "~1")}`));
}

/** @param {(File | undefined)[]} pair */
async function areSame(pair) {
  const [a, b] = await Promise.all(pair.map(async (file) => file && new Uint8Array(await file.arrayBuffer())));
  return a && b && a.length === b.length && a.every((byte, i) => byte === b[i]);
}

/** @param {import("./draft.js").Contents[]} jobs */
async function differencesCard(jobs) {
  /** @param {unknown} value */
  function cell(value) {
    const text = JSON.stringify(value) ?? "absent";
    return element(value === undefined ? "span" : "code", {}, text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text);
  }
  /** @type {import("./dom.js").Child[][]} */
  const rows = differences(jobs.map(({ text }) => parsed(text))).map(([pointer, ...pair]) => [pointer, ...pair.map(cell)]);
  for (const name of new Set(jobs.flatMap(({ files }) => files.map((file) => file.name)))) {
    const pair = jobs.map(({ files }) => files.find((file) => file.name === name));
    if (!await areSame(pair)) rows.unshift([`the file ${name}`, ...pair.map((file) => (file ? format.bytes(file.size) : "absent"))]);
  }
  return card("What differs", element("div", "differences",
    rows.length ? table(["", ...SIDES], rows.slice(0, MOST_DIFFERENCES)) : "Nothing: the jobs and their files are the same."),
  rows.length > MOST_DIFFERENCES && element("p", "note", `And ${format.count(rows.length - MOST_DIFFERENCES)} more.`));
}

/** @param {JobRecord[]} records */
function figuresCard(records) {
  const scalars = records.map(({ summary }) => new Map(scalarsOf(summary ?? {})));
  const figures = records.map(({ summary }) => figuresOf(summary && { ...summary, parameters: {} }));
  /** @param {Map<string, unknown>[]} maps */
  const names = (maps) => [...new Set(maps.flatMap((map) => [...map.keys()]))];
  return card("Results", element("div", "differences", table(["", ...SIDES], [
    ["Status", ...records.map(statusBadge)],
    ...names(scalars).map((name) => [name, ...scalars.map((map) => {
      const own = map.get(name);
      return own ? element("span", {}, element("strong", {}, format.estimate(own.value, own.std)), ` (${intervalText(own)})`) : "–";
    })]),
    ...names(figures).map((name) => [name, ...figures.map((map) => format.number(map.get(name), 5))]),
    ["Warnings", ...records.map(({ summary }) => format.count(summary?.warnings?.length ?? 0))]])),
  element("p", "note", "In brackets are 95% intervals. Of two fits to the same values, the lower AIC is the better."));
}

/** In the first result's count of time. @param {Point[]} points @param {Calendar | undefined} from @param {Calendar | undefined} to */
const retimed = (points, from, to) =>
  (from && to ? points.map((point) => ({ ...point, x: (from.epoch - to.epoch + point.x * from.unit_seconds) / to.unit_seconds })) : points);

/** The variables that both have, one over the other. @param {Result[]} results @param {AbortSignal} signal */
function plotsCard(results, signal) {
  const { calendar } = results[0], [first, second] = results.map(componentsOf);
  const shared = first.flatMap((one) => second.filter(({ title }) => title === one.title).map((other) => [one, other]));
  if (!shared.length || results.some(({ outline }) => !outline.analysis || !outline.calendar !== !calendar)) return null;
  const plots = paged(shared, PAGE, ([{ title }]) => title, signal, async (shown, inner) =>
    element("div", "plots", ...await Promise.all(shown.map(async (pair) => {
      const sides = await Promise.all(pair.map(({ variable, point }, side) => seriesInTime(results[side], variable, point)));
      /** @param {number} side @param {string[]} colours */
      const points = (side, ...colours) =>
        retimed(sides[side].filter(({ colour }) => colours.includes(colour)).flatMap((one) => one.points),
          results[side].calendar, calendar);
      return new Plot({ title: pair[0].title, calendar }, inner).show([
        ...SIDES.map((label, side) => /** @type {Series} */ (
          { label, colour: side ? "truth" : "estimate", style: "line", points: points(side, "estimate", "forecast") })),
        { label: "observed in B", colour: "observed", style: "dots", points: points(1, "observed") }]).element;
    }))));
  return card("Variables", plots.control, plots.host);
}

/** @param {string} id @param {AbortSignal} signal @returns {Promise<JobRecord>} */
async function ended(id, signal) {
  for (;;) {
    const record = await getJson(`${jobPath(id)}?wait=30&result=false`, signal);
    if (hasEnded(record)) return record;
  }
}

/** @param {HTMLElement} main @param {string[]} ids @param {AbortSignal} signal */
export async function comparePage(main, ids, signal) {
  setTitle("Two jobs");
  const names = element("div", "meta"), waiting = element("p", "card standing", "Waiting for both to end");
  const differing = await differencesCard(await Promise.all(ids.map((id) => contentsOfJob(id, signal))));
  signal.throwIfAborted();
  fill(main, element("div", {}, element("h1", {}, "Two jobs"), names), differing, waiting);
  const records = await Promise.all(ids.map((id) => ended(id, signal)));
  fill(names, ...records.map((job, side) =>
    element("a", { href: `#/jobs/${job.id}` }, `${SIDES[side]}: ${nameOf(job)}, ${format.moment(job.created_at)}`)));
  waiting.replaceWith(figuresCard(records));
  if (records.every(({ status }) => status === "succeeded"))
    main.append(plotsCard(await Promise.all(ids.map((id) => Result.open(id, signal))), signal) ?? "");
}
