// A map of values on a grid, drawn inside the axes of a chart.
import { axis, CHART_OPTIONS, spanOf, startChart, timeLabel } from "./axes.js";
import { element } from "./dom.js";
import * as format from "./format.js";
import { paletteFor } from "./palette.js";

/**
 * @typedef {object} Grid
 * @property {string} title
 * @property {number[]} x increasing, but not always evenly
 * @property {number[]} y evenly increasing
 * @property {number[][]} values by x and then y
 * @property {string} [xLabel] without one, x is model time
 * @property {string} yLabel
 * @property {Calendar} [calendar]
 * @property {Point[]} [dots] where observations were made
 * @property {number} [divider] an x to mark
 * @property {(column: number, row: number) => void} [onPick]
 */

/** Where the cells around these centres begin, and the last ends. @param {number[]} centres */
function edgesOf(centres) {
  const last = centres.length - 1;
  if (!last) return [centres[0] - 0.5, centres[0] + 0.5];
  return [1.5 * centres[0] - 0.5 * centres[1], ...centres.slice(1).map((centre, i) => (centre + centres[i]) / 2),
    1.5 * centres[last] - 0.5 * centres[last - 1]];
}

/** A pixel a value, with y upwards. @param {Grid} grid @param {ReturnType<typeof paletteFor>} palette */
function picture({ x, y, values }, palette) {
  const image = new ImageData(x.length, y.length);
  values.forEach((column, i) =>
    column.forEach((value, j) => image.data.set(palette.rgba(value), 4 * ((y.length - 1 - j) * x.length + i))));
  const canvas = element("canvas", { width: x.length, height: y.length });
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return canvas;
}

/** @param {Grid} grid @param {HTMLCanvasElement} image @param {number[]} edges @returns {import("chart.js").Plugin<"line">} */
function painter({ divider }, image, edges) {
  return {
    id: "map",
    beforeDatasetsDraw({ ctx, chartArea: { top, height }, scales: { x } }) {
      const pixels = edges.map((edge) => Math.round(x.getPixelForValue(edge)));
      ctx.save();
      ctx.imageSmoothingEnabled = false;
      for (let i = 0; i < image.width; i++)
        ctx.drawImage(image, i, 0, 1, image.height, pixels[i], top, pixels[i + 1] - pixels[i] + 0.5, height);
      ctx.fillStyle = "#111";
      if (divider !== undefined)
        for (let y = 0; y < height - 5; y += 9) ctx.fillRect(x.getPixelForValue(divider), top + y, 1.5, 5);
      ctx.restore();
    },
  };
}

/** @param {Grid} grid @param {AbortSignal} signal */
export function heatmap(grid, signal) {
  const { title, xLabel, yLabel, calendar, onPick } = grid;
  const palette = paletteFor(spanOf(grid.values.flat()));
  const shades = { min: palette.low, max: palette.high };
  const across = edgesOf(grid.x), up = edgesOf(grid.y);
  const canvas = element("canvas", { role: "img", ariaLabel: `Map of ${title}` });
  const bar = element("span", "colourbar"), readout = element("span", "note readout");
  bar.style.background = palette.gradient;
  const chart = startChart(canvas, {
    type: "line",
    data: { datasets: [{ data: grid.dots ?? [], showLine: false, pointRadius: 3, borderColor: "#fff", backgroundColor: "#111" }] },
    options: {
      ...CHART_OPTIONS,
      events: [],
      plugins: { legend: { display: false } },
      scales: {
        x: axis({ label: xLabel ?? timeLabel(spanOf(grid.x), calendar), calendar, span: spanOf(across) }),
        y: axis({ label: yLabel, span: spanOf(up) }),
      },
    },
    plugins: [painter(grid, picture(grid, palette), across)],
  }, signal);

  /** @param {MouseEvent} event */
  function cellAt({ offsetX, offsetY }) {
    const x = chart.scales.x.getValueForPixel(offsetX) ?? NaN, y = chart.scales.y.getValueForPixel(offsetY) ?? NaN;
    const i = across.findIndex((edge) => edge > x) - 1, j = up.findIndex((edge) => edge > y) - 1;
    return i >= 0 && j >= 0 ? { i, j } : undefined;
  }
  canvas.onpointermove = canvas.onpointerleave = (event) => {
    const cell = cellAt(event);
    if (!cell) return readout.replaceChildren();
    const x = xLabel ? `${xLabel} ${format.within(grid.x[cell.i], spanOf(across), 1)}` : format.modelTime(grid.x[cell.i], calendar);
    const y = format.within(grid.y[cell.j], spanOf(up), 1);
    readout.textContent = `${x}, ${yLabel} ${y}: ${format.within(grid.values[cell.i][cell.j], shades, 1)}`;
  };
  canvas.onclick = (event) => {
    const cell = cellAt(event);
    if (cell) onPick?.(cell.i, cell.j);
  };

  const frame = element("div", "frame", canvas);
  if (xLabel) { // both axes are space, so keep roughly the domain's proportions
    const ratio = (across[grid.x.length] - across[0]) / (up[grid.y.length] - up[0]);
    frame.classList.add("spatial");
    frame.style.setProperty("--ratio", String(Math.min(Math.max(ratio, 0.6), 4)));
  }
  return element("figure", "plot map",
    element("figcaption", {}, element("h3", {}, title), readout,
      element("span", "scale", format.within(shades.min, shades), bar, format.within(shades.max, shades))),
    frame);
}
