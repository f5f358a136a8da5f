// A plot of lines with bands and of dots with error bars, on Chart.js.
import { axis, CHART_OPTIONS, spanOf, startChart, timeLabel } from "./axes.js";
import { element } from "./dom.js";
import * as format from "./format.js";
import { colour } from "./theme.js";

const MOST_ERROR_BARS = 120;

/**
 * @typedef {object} PlotOptions
 * @property {string} title
 * @property {string} [xLabel] without one, x is model time
 * @property {Calendar} [calendar]
 * @property {boolean} [wholeX]
 * @property {(span: Span) => void} [onZoom] called for a drag across the plot
 */

/** @param {Series} series @returns {import("chart.js").ChartDataset<"line">} */
function dataset({ label, colour: name, style, points }) {
  const dotSize = points.length > 1000 ? 1.2 : points.length > MOST_ERROR_BARS ? 1.8 : 2.6;
  return {
    label, data: points, borderColor: () => colour(name), backgroundColor: () => colour(name),
    showLine: style !== "dots", borderDash: style === "dashes" ? [5, 4] : [], borderJoinStyle: "round",
    borderWidth: style === "line" && points.length <= 600 ? 2 : 1.2, pointBorderWidth: 0, pointHitRadius: 4,
    clip: style === "dots" || points.length === 1 ? 5 : undefined,
    pointRadius: style === "dots" ? dotSize : points.length === 1 ? 4 : 0,
    order: style === "dashes" ? 2 : style === "dots" && points.length > MOST_ERROR_BARS ? 3 : 1,
  };
}

/** The band or error bars of a series. @param {import("chart.js").Chart} chart @param {Series} series */
function drawSpread({ ctx, scales: { x, y } }, { colour: name, style, points }) {
  if (points[0]?.low === undefined) return;
  const pixels = points.map((point) =>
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

/** @param {HTMLElement} frame @param {() => import("chart.js").Scale | undefined} scale @param {(span: Span) => void} onZoom */
function enableZoom(frame, scale, onZoom) {
  const shade = frame.appendChild(element("div", { className: "selection", hidden: true }));
  /** @param {PointerEvent} event */
  const place = (event) => event.clientX - frame.getBoundingClientRect().left;
  let start = 0;
  frame.classList.add("zooms");
  frame.onpointerdown = (event) => {
    if (event.button !== 0) return;
    start = place(event);
    frame.setPointerCapture(event.pointerId);
  };
  frame.onpointermove = (event) => {
    if (!frame.hasPointerCapture(event.pointerId)) return;
    shade.hidden = false;
    shade.style.left = `${Math.min(start, place(event))}px`;
    shade.style.width = `${Math.abs(start - place(event))}px`;
  };
  frame.onpointercancel = () => (shade.hidden = true);
  frame.onpointerup = (event) => {
    const x = scale();
    if (x && !shade.hidden && Math.abs(start - place(event)) > 8)
      onZoom(spanOf([start, place(event)].map((pixel) => Math.min(Math.max(x.getValueForPixel(pixel) ?? 0, x.min), x.max))));
    shade.hidden = true;
  };
}

export class Plot {
  /** @type {import("chart.js").Chart<"line"> | undefined} */
  #chart;
  /** @type {Series[]} */
  #series = [];
  #legend = element("div", "legend");
  #canvas;
  #options;
  #signal;

  /** @param {PlotOptions} options @param {AbortSignal} signal */
  constructor(options, signal) {
    this.#options = options;
    this.#signal = signal;
    this.#canvas = element("canvas", { role: "img", ariaLabel: `Plot of ${options.title}` });
    const frame = element("div", "frame", this.#canvas);
    if (options.onZoom) enableZoom(frame, () => this.#chart?.scales.x, options.onZoom);
    this.element = element("figure", "plot",
      element("figcaption", {}, element("h3", {}, options.title), this.#legend), frame);
  }

  /** @param {Series[]} series @param {{logarithmic?: boolean, span?: Span}} view */
  show(series, { logarithmic, span } = {}) {
    if (this.#signal.aborted) return this;
    const { xLabel, calendar, wholeX } = this.#options;
    this.#series = series.filter(({ points }) => points.length);
    const across = span ?? spanOf(this.#series.flatMap(({ points }) => points.map(({ x }) => x)));
    const chart = (this.#chart ??= this.#start());
    chart.data.datasets = this.#series.map(dataset);
    chart.options.scales = {
      x: axis({ label: xLabel ?? timeLabel(across, calendar), calendar, span: across, whole: wholeX }),
      y: { ...axis({ logarithmic, grid: true }), bounds: "data", afterDataLimits: (scale) => this.#makeRoom(scale) },
    };
    chart.update();
    this.#legend.replaceChildren(...(this.#series.length > 1 ? this.#series.map((one, i) => this.#key(one, i)) : []));
    return this;
  }

  #visible() {
    return this.#series.filter((_, i) => this.#chart?.isDatasetVisible(i));
  }

  /** For bands and bars, and a margin. @param {import("chart.js").Scale} scale */
  #makeRoom(scale) {
    for (const { points, style } of this.#visible())
      for (const { low, high } of style === "dots" && points.length > MOST_ERROR_BARS ? [] : points) {
        scale.min = Math.min(scale.min, low ?? Infinity);
        scale.max = Math.max(scale.max, high ?? -Infinity);
      }
    const { min, max } = scale;
    // Differences at the level of rounding are not worth magnifying.
    const margin = Math.max(0.05 * (max - min), 1e-12 * Math.abs(max));
    if (scale.type === "logarithmic") Object.assign(scale, { min: min / 1.3, max: max * 1.3 });
    else Object.assign(scale, { min: min - margin, max: max + margin });
  }

  /** A legend's entry, which hides and shows its series. @param {Series} series @param {number} index */
  #key({ label, style, colour: name }, index) {
    const swatch = element("span", `swatch ${style}`);
    swatch.style.color = `var(--${name})`;
    const key = element("button", { type: "button", ariaPressed: "true" }, swatch, label);
    key.onclick = () => {
      key.ariaPressed = String(key.ariaPressed !== "true");
      this.#chart?.setDatasetVisibility(index, key.ariaPressed === "true");
      this.#chart?.update();
    };
    return key;
  }

  #start() {
    const { xLabel, calendar } = this.#options;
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
              title: ([{ parsed: { x } }]) => (xLabel ? `${xLabel} ${format.number(x, 6)}` : format.modelTime(x, calendar)),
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
