// A map of values on a grid, drawn inside the axes of a chart.
import { axis, CHART_OPTIONS, spanOf, startChart, timeLabel } from "./axes.js";
import { element } from "./dom.js";
import * as format from "./format.js";
import { paletteFor } from "./palette.js";
import { enableZoom } from "./zoom.js";

/**
 * @typedef {object} Grid
 * @property {string} title
 * @property {number[]} x rising or falling, and not always evenly
 * @property {number[]} y likewise
 * @property {(number | null)[][]} values by x and then y; null where the field is masked
 * @property {string} [xLabel] without one, x is model time
 * @property {string} yLabel
 * @property {Calendar} [calendar]
 * @property {Point[]} [dots] where observations were made
 * @property {number} [divider] an x to mark
 * @property {import("./zoom.js").Zoom} zoom
 * @property {(column: number, row: number) => void} [onPick]
 */

/** Where the cells around these centres begin, and the last ends. @param {number[]} centres */
function edgesOf(centres) {
  const last = centres.length - 1;
  if (!last) return [centres[0] - 0.5, centres[0] + 0.5];
  return [1.5 * centres[0] - 0.5 * centres[1], ...centres.slice(1).map((centre, i) => (centre + centres[i]) / 2),
    1.5 * centres[last] - 0.5 * centres[last - 1]];
}

/** The cell that holds a value, or -1. @param {number[]} edges @param {number} value */
const cellOf = (edges, value) => edges.findIndex((edge, i) => (edge - value) * (edges[i + 1] - value) <= 0);

/** The cell under each pixel of an axis. @param {import("chart.js").Scale} scale @param {number[]} edges
 * @param {number} from @param {number} size */
const cellsAlong = (scale, edges, from, size) =>
  Array.from({ length: Math.round(size) }, (_, pixel) => cellOf(edges, scale.getValueForPixel(from + pixel + 0.5) ?? NaN));

/** @param {Grid} grid @param {ReturnType<typeof paletteFor>} palette @param {number[]} across @param {number[]} up
 * @returns {import("chart.js").Plugin<"line">} */
function painter({ values, divider }, palette, across, up) {
  const shades = values.map((column) => new Uint32Array(Uint8ClampedArray.from(column.flatMap(palette.rgba)).buffer));
  return {
    id: "map",
    beforeDatasetsDraw({ ctx, chartArea: { left, top, width, height }, scales: { x, y } }) {
      if (width < 1 || height < 1) return;
      const columns = cellsAlong(x, across, left, width), rows = cellsAlong(y, up, top, height);
      const image = new ImageData(columns.length, rows.length), pixels = new Uint32Array(image.data.buffer);
      rows.forEach((j, down) => columns.forEach((i, along) => (pixels[down * columns.length + along] = shades[i]?.[j] ?? 0)));
      const canvas = element("canvas", { width: image.width, height: image.height });
      canvas.getContext("2d")?.putImageData(image, 0, 0);
      ctx.save();
      ctx.imageSmoothingEnabled = false;
      ctx.drawImage(canvas, left, top, width, height);
      ctx.fillStyle = "#111";
      if (divider !== undefined && divider >= x.min && divider <= x.max)
        for (let y = 0; y < height - 5; y += 9) ctx.fillRect(x.getPixelForValue(divider), top + y, 1.5, 5);
      ctx.restore();
    },
  };
}

/** Dark on light, so that it shows on any colour. @type {import("chart.js").ChartDataset<"line">[]} */
const PICK = [{ borderColor: "#111", pointBorderWidth: 2 }, { borderColor: "#fff", pointBorderWidth: 5 }].map((stroke) =>
  ({ ...stroke, label: "picked", data: [], showLine: false, pointRadius: 7, backgroundColor: "transparent", clip: 10 }));

/** The map, and a way to move the ring on it. @param {Grid} grid @param {AbortSignal} signal */
export function heatmap(grid, signal) {
  const { title, xLabel, yLabel, calendar, zoom } = grid;
  const palette = paletteFor(spanOf(grid.values.flat()));
  const shades = { min: palette.low, max: palette.high };
  const across = edgesOf(grid.x), up = edgesOf(grid.y);
  const width = zoom.span ?? spanOf(across), height = zoom.height ?? spanOf(up);
  const canvas = element("canvas", { role: "img", ariaLabel: `Map of ${title}` });
  const bar = element("span", "colourbar"), readout = element("span", "note readout");
  bar.style.background = palette.gradient;
  /** @param {Point} point */
  const isInside = ({ x, y }) => x >= width.min && x <= width.max && y >= height.min && y <= height.max;
  const dots = (grid.dots ?? []).filter(isInside).sort((a, b) => a.x - b.x);
  const chart = startChart(canvas, {
    type: "line",
    data: {
      datasets: [...PICK.map((ring) => ({ ...ring })),
        { label: "observed", data: dots, showLine: false,
          pointRadius: dots.length > 400 ? 1.5 : 3, borderColor: "#fff", backgroundColor: "#111" }],
    },
    options: {
      ...CHART_OPTIONS,
      events: [],
      plugins: { legend: { display: false } },
      scales: {
        x: axis({ label: xLabel ?? timeLabel(spanOf(grid.x), calendar), calendar, span: width }),
        y: axis({ label: yLabel, span: height }),
      },
    },
    plugins: [painter(grid, palette, across, up)],
  }, signal);

  /** Names the cell under the pointer, and returns it. @param {PointerEvent} event */
  function read({ clientX, clientY }) {
    const { left, top } = canvas.getBoundingClientRect();
    const at = { x: chart.scales.x.getValueForPixel(clientX - left) ?? NaN, y: chart.scales.y.getValueForPixel(clientY - top) ?? NaN };
    const i = cellOf(across, at.x), j = cellOf(up, at.y);
    readout.replaceChildren();
    if (!isInside(at) || i < 0 || j < 0) return undefined;
    const value = grid.values[i][j], [xName, yName] = [xLabel, yLabel].map((label) => label?.replace(/ \(.*/, ""));
    const x = xName ? `${xName} ${format.within(grid.x[i], width, 1)}` : format.modelTime(grid.x[i], calendar);
    readout.append(`${x}, ${yName} ${format.within(grid.y[j], height, 1)}: ${value === null ? "masked" : format.within(value, shades, 1)}`);
    return { i, j };
  }

  const frame = element("div", "frame", canvas);
  frame.addEventListener("pointermove", read);
  frame.onpointerleave = ({ pointerType }) => pointerType === "touch" || readout.replaceChildren();
  enableZoom(frame, () => chart, zoom, {
    upright: true,
    onClick(event) {
      const cell = read(event);
      if (cell) grid.onPick?.(cell.i, cell.j);
    },
  });
  if (xLabel) { // both axes are space, so keep roughly the domain's proportions
    frame.classList.add("spatial");
    frame.style.setProperty("--ratio", String(Math.min(Math.max((width.max - width.min) / (height.max - height.min), 0.6), 4)));
  }
  return {
    element: element("figure", "plot map",
      element("figcaption", {}, element("h3", {}, title), readout,
        element("span", "scale", format.within(shades.min, shades), bar, format.within(shades.max, shades))),
      frame),
    /** @param {Point} point */
    mark(point) {
      if (signal.aborted) return;
      PICK.forEach((_, i) => (chart.data.datasets[i].data = isInside(point) ? [point] : []));
      chart.update();
    },
  };
}
