// The axes that plots and maps share.
import { dateTicks } from "./date_ticks.js";
import * as format from "./format.js";
import { colour } from "./theme.js";

/** @typedef {import("chart.js").Scale} Scale */

// Chart.js calls a function for any colour, though its types omit that for titles.
const muted = /** @type {never} */ (() => colour("muted"));

/** Powers of ten only. @param {Scale} scale */
function keepDecades(scale) {
  const first = Math.ceil(Math.log10(scale.min)), last = Math.floor(Math.log10(scale.max));
  const step = Math.max(Math.ceil((last - first) / 5), 1);
  scale.ticks = [];
  for (let power = first; power <= last; power += step) scale.ticks.push({ value: Number(`1e${power}`) });
}

/** Round values within the range. Chart.js would either widen it or count from its end. @param {Scale} scale */
function keepRound(scale) {
  const least = (scale.max - scale.min) / 6, unit = 10 ** Math.floor(Math.log10(least));
  const step = unit * ([1, 2, 5].find((factor) => factor * unit >= least) ?? 10);
  const first = Math.ceil(scale.min / step);
  if (least > 0)
    scale.ticks = Array.from({ length: Math.floor(scale.max / step) - first + 1 }, (_, i) => ({ value: (first + i) * step }));
}

/**
 * @param {{label?: string, calendar?: Calendar, span?: Span, whole?: boolean, logarithmic?: boolean,
 *          grid?: boolean}} options
 * @returns {import("chart.js").ScaleOptions<"linear">}
 */
export function axis({ label, calendar, span, whole, logarithmic, grid }) {
  /** @type {Map<number, string> | undefined} */
  let dates;
  return {
    type: /** @type {"linear"} */ (logarithmic ? "logarithmic" : "linear"), // these options suit both
    ...(span && span.max > span.min ? span : {}),
    title: { display: Boolean(label), text: label, color: muted, padding: 0 },
    grid: { display: Boolean(grid), color: () => colour("grid"), drawBorder: false, drawTicks: false },
    ticks: {
      color: muted, padding: 8, maxRotation: 0, maxTicksLimit: 9, includeBounds: false,
      autoSkip: !grid && !calendar, autoSkipPadding: 12, precision: whole ? 0 : undefined,
      callback(value) {
        const text = dates?.get(Number(value)) ?? format.within(Number(value), this);
        return grid ? text : text.replace(/^(\d),(\d{3})$/, "$1$2"); // often a year
      },
    },
    afterBuildTicks(scale) {
      if (logarithmic) keepDecades(scale);
      else if (grid) keepRound(scale);
      if (!calendar) return;
      dates = dateTicks(scale, calendar, Math.max(scale.chart.width / 90, 3));
      scale.ticks = [...dates.keys()].map((value) => ({ value }));
    },
  };
}

/** What a time axis is called. @param {Span} span @param {Calendar} [calendar] */
export function timeLabel({ min, max }, calendar) {
  if (!calendar) return "time";
  const [from, to] = [min, max].map((time) => format.modelTime(time, calendar).slice(0, 10));
  return `${from === to ? from : `${from} to ${to}`}, UTC`;
}

/** @param {(number | null)[]} values @returns {Span} */
export function spanOf(values) {
  const span = { min: Infinity, max: -Infinity };
  for (const value of values) {
    if (value === null) continue;
    if (value < span.min) span.min = value;
    if (value > span.max) span.max = value;
  }
  return span;
}

/** A chart that lasts as long as the signal.
 * @param {HTMLCanvasElement} canvas @param {import("chart.js").ChartConfiguration<"line">} configuration
 * @param {AbortSignal} signal */
export function startChart(canvas, configuration, signal) {
  signal.throwIfAborted();
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  const chart = new Chart(canvas, configuration);
  signal.addEventListener("abort", () => chart.destroy());
  return chart;
}

export const CHART_OPTIONS = /** @type {const} */ ({ animation: false, parsing: false, maintainAspectRatio: false });
