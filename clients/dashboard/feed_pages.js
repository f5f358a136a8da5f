// The feeds, and one of them as its rows arrive.
import { download, getJson } from "./api.js";
import { button, card, element, emptyState, figure, fill, notice, setTitle, table, update } from "./dom.js";
import { eventsFrom } from "./events.js";
import * as format from "./format.js";
import { intervalText, scalarsOf } from "./parameters_card.js";
import { Plot } from "./plot.js";
import { observedSeries, titleOf } from "./state_series.js";
import { messageOf, sleep, untilVisible } from "./tasks.js";
import { isFewValues } from "./variables_card.js";

const MOST_PLOTS = 8, MOST_POINTS = 2000, MOST_LEADS = 12, REDRAW_MILLISECONDS = 500;

/** @param {Feed} feed */
function feedBadge({ status, fits }) {
  if (status === "current" && !fits) return element("span", "badge warn", "does not fit");
  return element("span", `badge ${{ waiting: "idle", updating: "busy", current: "good", failed: "bad" }[status]}`, status);
}

/** @param {Feed} feed */
const reachOf = ({ estimate }) => (estimate ? estimate.date?.replace("T", " ") ?? format.modelTime(estimate.time) : "–");

/** @param {Feed} feed */
const feedRow = (feed) => element("li", "job",
  element("div", "what", element("a", { className: "name", href: `#/feeds/${feed.name}` }, feed.name),
    element("div", "meta", `${feed.model} · ${feed.method}`)),
  element("div", "state", feedBadge(feed)),
  element("div", "progress", feed.error ?? `${format.count(feed.rows, "row")}${feed.estimate ? `, up to ${reachOf(feed)}` : ""}`),
  element("div", "when", feed.received_at && format.ago(feed.received_at)));

/** @param {HTMLElement} main @param {URLSearchParams} query @param {AbortSignal} signal */
export async function feedsPage(main, query, signal) {
  const list = element("div");
  setTitle("Feeds");
  fill(main, element("h1", {}, "Feeds"), list);
  while (!signal.aborted) {
    /** @type {{feeds: Feed[], next: string | null}} */
    const { feeds, next } = await getJson(`v1/feeds?${query}`, signal);
    update(list, feeds.length
      ? element("div", {}, element("ul", "jobs card", ...feeds.map(feedRow)),
        next && element("a", { className: "button", href: `#/feeds?${new URLSearchParams({ cursor: next })}` }, "More"))
      : emptyState("No feeds yet", element("p", {}, "A feed is a job that never ends: a logger posts rows, and the estimate follows."),
        element("a", { className: "button", href: "#/manual/feeds" }, "How to start one")));
    await sleep(2000, signal);
    await untilVisible();
  }
}

/** @param {number} x @param {number} y @param {number} [std] @returns {Point} */
const banded = (x, y, std) => ({ x, y, ...(std !== undefined && { low: y - 2 * std, high: y + 2 * std }) });

/** What is known of one value of the state or one parameter, by time. Later news of a time replaces earlier. */
class Track {
  /** @type {Map<number, Point>[]} */
  #points = [new Map(), new Map()];
  /** @type {Point[]} */
  forecast = [];

  /** @param {Point} point */
  add(point, observed = false) {
    const points = this.#points[Number(observed)];
    points.set(point.x, point);
    if (points.size > MOST_POINTS) points.delete(Math.min(...points.keys()));
  }

  /** @returns {Series[]} */
  series() {
    const [estimates, observed] = this.#points.map((points) => [...points.values()].sort((a, b) => a.x - b.x));
    return [{ label: "estimate", colour: "estimate", style: "line", points: estimates },
      { label: "forecast", colour: "forecast", style: "line",
        points: this.forecast.length ? [...estimates.slice(-1), ...this.forecast] : [] },
      observedSeries(observed, false)];
  }
}

/** The past comes from the events, which hold each update's estimate, since the whole result would be a new run. */
class Tracks {
  /** By title. @type {Map<string, Track>} */
  all = new Map();
  /** @type {Calendar | undefined} */
  calendar;

  /** @param {string} title */
  #named(title) {
    const track = this.all.get(title) ?? new Track();
    this.all.set(title, track);
    return track;
  }

  /** A larger field is followed at its first point. @param {Variable[]} variables */
  #columns(variables) {
    return variables.flatMap((variable) => Array.from({ length: isFewValues(variable) ? variable.size : 1 }, (_, point) =>
      ({ variable, column: variable.offset + point, title: titleOf(variable, variable.size > 1 ? `[${point}]` : "") })))
      .slice(0, MOST_PLOTS).map((one) => ({ ...one, track: this.#named(one.title) }));
  }

  /** @param {FeedEstimate} estimate */
  addEstimate({ time, mean, std, variables = [], parameters }) {
    if (mean) for (const { track, column } of this.#columns(variables)) track.add(banded(time, mean[column], std?.[column]));
    for (const [name, { value, interval }] of scalarsOf({ parameters }).slice(0, MOST_PLOTS))
      this.#named(name).add({ x: time, y: value, low: interval?.[0] ?? undefined, high: interval?.[1] ?? undefined });
  }

  /** @param {WholeResult} result */
  addResult({ variables, analysis, forecast, observations = [] }) {
    const { time, date } = forecast?.date && analysis.date
      ? { time: [...analysis.time, ...forecast.time], date: [...analysis.date, ...forecast.date] } : analysis;
    const seconds = date?.map((text) => Date.parse(/T.*\d$/.test(text) ? `${text}Z` : text) / 1000), last = time.length - 1;
    if (seconds && last > 0) {
      const unit = Math.round((seconds[last] - seconds[0]) / (time[last] - time[0]));
      this.calendar = { epoch: seconds[0] - time[0] * unit, unit_seconds: unit };
    }
    for (const { track, column, variable } of this.#columns(variables)) {
      /** @param {WholeResult["analysis"]} [rows] */
      const points = (rows) => rows?.time.map((x, i) => banded(x, rows.mean[i][column], rows.std?.[i][column])) ?? [];
      for (const point of points(analysis)) track.add(point);
      track.forecast = points(forecast);
      for (const stream of observations.filter(({ quantities }) => variable.size === 1 && quantities?.[0].variable === variable.name))
        stream.time.forEach((x, i) => stream.index[i] === 0 && track.add({ x, y: stream.value[i] }, true));
    }
  }
}

/** @param {Feed} feed */
function standing(feed) {
  const { error, fits, warnings = [], innovation_ratio: ratio } = feed;
  return element("div", "stack",
    error && notice("bad", "The last update failed", element("p", {}, format.sentence(error))),
    !fits && notice("warn", "The latest rows do not fit",
      element("p", {}, "A sensor may have slipped or stuck, or the errors are misstated.")),
    warnings.length > 0 && notice("warn", format.count(warnings.length, "warning"),
      element("ul", {}, ...warnings.map((warning) => element("li", {}, format.sentence(warning))))),
    element("dl", "figures card",
      figure("Rows", format.count(feed.rows), feed.received_at ? `latest: ${format.ago(feed.received_at)}` : "none has come yet"),
      figure("Estimate at", reachOf(feed), format.count(feed.updates, "update")),
      figure("Innovation ratio", format.number(ratio, 3), "near 1 if the errors fit"),
      ...scalarsOf(feed.estimate ?? {}).slice(0, MOST_PLOTS)
        .map(([name, own]) => figure(name, format.estimate(own.value, own.std), intervalText(own)))));
}

/** @param {FeedScores[]} streams */
function scoresCard(streams) {
  const rows = streams.flatMap((stream) => stream.lead.slice(0, MOST_LEADS).map((lead, i) =>
    [stream.name, format.number(lead), format.count(stream.count[i]),
      ...[stream.bias, stream.rmse, stream.persistence_rmse].map((list) => format.number(list[i], 3))]));
  return rows.length ? card("Past forecasts", table(["Stream", "Lead", "Values", "Bias", "RMS error", "Of persistence"], rows)) : null;
}

/** @param {HTMLElement} main @param {string} name @param {AbortSignal} signal */
export async function feedPage(main, name, signal) {
  const path = `v1/feeds/${name}`, tracks = new Tracks();
  const [badge, report, top, scores] = [element("div"), element("div", { role: "alert" }), element("div"), element("div")];
  const host = element("div", "plots");
  const live = card("Estimates", element("p", "note", "Bands are ± 2 standard deviations, or a parameter’s 95% interval."), host);
  /** @type {Map<string, Plot>} */
  const plots = new Map();
  const save = button("Download the result", () => download(`${path}/result?format=csv`, `${name}.csv`).then(() => fill(report),
    (error) => fill(report, notice("bad", "That did not work", element("p", {}, messageOf(error))))));
  setTitle(name);
  let applied = -1, news = false;

  async function refresh() {
    /** @type {Feed} */
    const feed = await getJson(path, signal);
    fill(badge, feedBadge(feed));
    update(top, standing(feed));
    if (feed.estimate && feed.applied !== applied) {
      applied = feed.applied;
      tracks.addEstimate(feed.estimate);
      if (feed.estimate.mean) tracks.addResult(await getJson(`${path}/latest`, signal));
      fill(scores, scoresCard((await getJson(`${path}/scores`, signal)).streams));
    }
    for (const [title, track] of tracks.all) {
      const plot = plots.get(title) ?? new Plot({ title }, signal);
      if (!plots.has(title)) host.append(plot.element);
      plots.set(title, plot.show(track.series(), { calendar: tracks.calendar }));
    }
    live.hidden = !plots.size;
  }

  async function listen() {
    for await (const { data } of eventsFrom(`${path}/events`, signal)) {
      const { estimate } = JSON.parse(data);
      if (estimate) tracks.addEstimate(estimate);
      news = true;
    }
  }

  /** At most twice a second, however fast rows come; and now and then without news, for the clock and the status. */
  async function redraw() {
    for (let turn = 1; !signal.aborted; turn++) {
      await sleep(REDRAW_MILLISECONDS, signal);
      await untilVisible();
      if (!news && turn % 10) continue;
      news = false;
      await refresh();
    }
  }

  fill(main, element("div", "heading", element("div", "title", element("h1", {}, name), badge), save), report, top, live, scores);
  live.hidden = true;
  await refresh();
  await Promise.all([listen(), redraw()]);
}
