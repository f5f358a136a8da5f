// A plot of lines with bands and of dots with error bars, on Chart.js.
import { axis, CHART_OPTIONS, spanOf, startChart, timeLabel } from "./axes.js";
import { element } from "./dom.js";
import * as format from "./format.js";
import { colour } from "./theme.js";
import { enableZoom } from "./zoom.js";

const MOST_ERROR_BARS = 120;
/** base.css has the colours series-0 and so on. */
export const SERIES_COLOURS = 6;

/**
 * @typedef {object} PlotOptions
 * @property {string} title
 * @property {string} [xLabel] without one, x is model time
 * @property {Calendar} [calendar]
 * @property {boolean} [wholeX]
 * @property {import("./zoom.js").Zoom} [zoom] follows a drag across the plot
 * @property {string} [name] by which the zoom knows the plot, if its title changes
 */

/** @param {Series} series @returns {import("chart.js").ChartDataset<"line">} */
function dataset({ label, colour: name, style, points }) {
  const dotSize = points.length > 1000 ? 1.2 : points.length > MOST_ERROR_BARS ? 1.8 : 2.6;
  return {
    label, data: points, borderColor: () => colour(name), backgroundColor: () => colour(name),
    showLine: style !== "dots", borderDash: style === "dashes" ? [5, 4] : [], borderJoinStyle: "round",
    borderWidth: (style === "line" || style === "joined") && points.length <= 600 ? 2 : 1.2, pointBorderWidth: 0, pointHitRadius: 4,
    clip: style === "dots" || style === "joined" || points.length === 1 ? 5 : undefined,
    pointRadius: style === "dots" || style === "joined" ? dotSize : points.length === 1 ? 4 : 0,
    order: style === "dashes" ? 2 : style === "dots" && points.length > MOST_ERROR_BARS ? 3 : 1,
  };
}

/** The band or error bars of a series. @param {import("chart.js").Chart} chart @param {Series} series */
function drawSpread({ ctx, scales: { x, y } }, { colour: name, style, points }) {
  const pixels = points.filter(({ low, high }) => Number.isFinite(low) && Number.isFinite(high)).map((point) =>
    [x.getPixelForValue(point.x), y.getPixelForValue(point.low ?? 0), y.getPixelForValue(point.high ?? 0)]);
  ctx.fillStyle = colour(name);
  if (style === "dots" || points.length === 1) {
    ctx.globalAlpha = 0.35;
    if (points.length <= MOST_ERROR_BARS) for (const [at, low, high] of pixels) ctx.fillRect(at - 0.6, high, 1.2, low - high);
    return;
  }
  ctx.globalAlpha = 0.2;
  ctx.beginPath();
  for (const [at, low] of pixels) ctx.lineTo(at, low);
  for (const [at, , high] of pixels.reverse()) ctx.lineTo(at, high);
  ctx.fill();
}

/** The heights of what a series draws within a span, where its line crosses the ends too.
 * @param {Series} series @param {Span} span */
function heightsWithin({ points, style }, { min, max }) {
  const keys = /** @type {("y" | "low" | "high")[]} */ (style === "dots" && points.length > MOST_ERROR_BARS ? ["y"] : ["y", "low", "high"]);
  return points.flatMap((point, i) => {
    const next = style === "dots" ? undefined : points[i + 1];
    const crossings = !next ? []
      : [min, max].filter((end) => point.x < end && end < next.x).map((end) => (end - point.x) / (next.x - point.x));
    return [...(point.x >= min && point.x <= max ? [0] : []), ...crossings].flatMap((share) =>
      keys.map((key) => (point[key] ?? NaN) + (share && share * ((next?.[key] ?? NaN) - (point[key] ?? NaN)))));
  }).filter(Number.isFinite);
}

/** A series keeps its name when a note such as "(thinned)" comes or goes. @param {Series} series */
const nameOf = ({ label }) => label.replace(/ \((thinned|a sample)\)$/, "");

export class Plot {
  /** @type {import("chart.js").Chart<"line"> | undefined} */
  #chart;
  /** @type {Series[]} */
  #series = [];
  #legend = element("div", "legend");
  #canvas;
  #hidden;
  #options;
  #signal;

  /** @param {PlotOptions} options @param {AbortSignal} signal */
  constructor(options, signal) {
    this.#options = options;
    this.#signal = signal;
    this.#canvas = element("canvas", { role: "img", ariaLabel: `Plot of ${options.title}` });
    const frame = element("div", "frame", this.#canvas);
    this.#hidden = options.zoom?.hiddenIn(options.name ?? options.title) ?? new Set();
    if (options.zoom) enableZoom(frame, () => this.#chart, options.zoom);
    this.element = element("figure", "plot",
      element("figcaption", {}, element("h3", {}, options.title), this.#legend), frame);
  }

  /** @param {Series[]} series @param {{logarithmic?: boolean, height?: Span, calendar?: Calendar}} view `height` is the least range of y */
  show(series, { logarithmic, height, ...changes } = {}) {
    if (this.#signal.aborted) return this;
    const { xLabel, calendar, wholeX, zoom } = Object.assign(this.#options, changes);
    this.#series = series.map((one) => ({ ...one, points: one.points.filter(({ y }) => Number.isFinite(y)) }))
      .filter(({ points }) => points.length);
    const across = zoom?.span ?? spanOf(this.#series.flatMap(({ points }) => points.map(({ x }) => x)));
    const chart = (this.#chart ??= this.#start());
    chart.data.datasets = this.#series.map((one) => ({ ...dataset(one), hidden: this.#hidden.has(nameOf(one)) }));
    chart.options.scales = {
      x: axis({ label: xLabel ?? timeLabel(across, calendar), calendar, span: across, whole: wholeX }),
      y: { ...axis({ logarithmic, grid: true }), bounds: "data", afterDataLimits: (scale) => this.#fit(scale, across, height) },
    };
    chart.update();
    this.#legend.replaceChildren(...(this.#series.length > 1 || this.#hidden.size ? this.#series.map((one, i) => this.#key(one, i)) : []));
    return this;
  }

  #visible() {
    return this.#series.filter((series) => !this.#hidden.has(nameOf(series)));
  }

  /** Fits y to what is drawn, with a margin. @param {import("chart.js").Scale} scale @param {Span} across @param {Span} [least] */
  #fit(scale, across, least) {
    const logarithmic = scale.type === "logarithmic";
    const heights = this.#visible().flatMap((series) => heightsWithin(series, across)).concat(least ? [least.min, least.max] : []);
    const { min, max } = spanOf(heights.filter((y) => !logarithmic || y > 0));
    if (min > max) return;
    // Differences at the level of rounding are not worth magnifying.
    const margin = min === max ? 0.05 * Math.abs(max) || 1 : Math.max(0.05 * (max - min), 1e-12 * Math.abs(max));
    Object.assign(scale, logarithmic ? { min: min / 1.3, max: max * 1.3 } : { min: min - margin, max: max + margin });
  }

  /** A legend's entry, which hides and shows its series. @param {Series} series @param {number} index */
  #key(series, index) {
    const swatch = element("span", `swatch ${series.style}`), name = nameOf(series);
    swatch.style.color = `var(--${series.colour})`;
    const key = element("button", { type: "button", ariaPressed: String(!this.#hidden.has(name)) }, swatch, series.label);
    key.onclick = () => {
      const shown = this.#hidden.delete(name);
      if (!shown) this.#hidden.add(name);
      key.ariaPressed = String(shown);
      this.#chart?.setDatasetVisibility(index, shown);
      this.#chart?.update();
    };
    return key;
  }

  #start() {
    const { xLabel } = this.#options;
    return startChart(this.#canvas, {
      type: "line",
      data: { datasets: [] },
      options: {
        ...CHART_OPTIONS,
        layout: { padding: { right: 8, top: 4 } },
        interaction: { mode: "nearest", intersect: false, axis: "xy" },
        plugins: {
          legend: { display: false },
          tooltip: {
            displayColors: false,
            callbacks: {
              title: ([{ parsed: { x } }]) =>
                (xLabel ? `${xLabel} ${format.number(x, 6)}` : format.modelTime(x, this.#options.calendar)),
              label: ({ chart, dataset: { label }, raw }) => {
                const { y, low, high } = /** @type {Point} */ (raw);
                const [value, from, to] = [y, low, high].map((part) => format.within(part, chart.scales.y, 2));
                return `${label}: ${value}${low === undefined ? "" : `  (${from} to ${to})`}`;
              },
            },
          },
        },
      },
      plugins: [{
        id: "spreads",
        beforeDatasetsDraw: (chart) => {
          const { ctx, chartArea: { left, top, width, height } } = chart;
          ctx.save();
          ctx.beginPath();
          ctx.rect(left - 1, top, width + 2, height);
          ctx.clip();
          for (const series of this.#visible()) drawSpread(chart, series);
          ctx.restore();
        },
      }],
    }, this.#signal);
  }
}
