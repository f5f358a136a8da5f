// The range that some plots are zoomed to, and the way back. It outlasts the plots, which are drawn anew for each range.
import { button } from "./dom.js";

export class Zoom {
  /** @type {Span | undefined} */
  span;
  /** Of y, for a map. @type {Span | undefined} */
  height;
  /** @type {Map<string, Set<string>>} */
  #hidden = new Map();

  /** @param {string} resetLabel @param {() => unknown} redraw */
  constructor(resetLabel, redraw) {
    /** @param {Span} [span] @param {Span} [height] */
    this.to = (span, height) => {
      this.span = span;
      this.height = height;
      this.reset.hidden = !span && !height;
      redraw();
    };
    this.reset = button(resetLabel, () => this.to());
    this.reset.hidden = true;
  }

  /** The series that the user has hidden in one of the plots. @param {string} plot */
  hiddenIn(plot) {
    const hidden = this.#hidden.get(plot) ?? new Set();
    this.#hidden.set(plot, hidden);
    return hidden;
  }
}

/** A shorter drag is a click. */
const LEAST_PIXELS = 8;

/**
 * Lets the user drag over a chart. An axis along which the drag is short keeps its range.
 * @param {HTMLElement} frame holds the canvas @param {() => import("chart.js").Chart<"line"> | undefined} chartOf
 * @param {Zoom} zoom @param {{upright?: boolean, onClick?: (event: PointerEvent) => void}} options `upright` zooms y too
 */
export function enableZoom(frame, chartOf, zoom, { upright, onClick } = {}) {
  const shade = frame.appendChild(document.createElement("div"));
  /** @param {PointerEvent} event */
  function place({ clientX, clientY }) {
    const { left, top } = frame.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  }
  let start = { x: 0, y: 0 };
  /** The pixels that a drag covers on an axis, if it counts. @param {PointerEvent} event @param {"x" | "y"} along */
  function covered(event, along) {
    const [from, to] = [start[along], place(event)[along]].sort((a, b) => a - b);
    return to - from > LEAST_PIXELS && (along === "x" || upright) ? [from, to] : undefined;
  }
  Object.assign(shade, { className: "selection", hidden: true });
  frame.classList.add("zooms");
  frame.onpointerdown = (event) => {
    if (event.button !== 0) return;
    start = place(event);
    frame.setPointerCapture(event.pointerId);
  };
  frame.onpointermove = (event) => {
    const area = chartOf()?.chartArea;
    if (!area || !frame.hasPointerCapture(event.pointerId)) return;
    const across = covered(event, "x"), down = covered(event, "y");
    const [left, right] = across ?? [area.left, area.right], [top, bottom] = down ?? [area.top, area.bottom];
    shade.hidden = !across && !down;
    Object.assign(shade.style, { left: `${left}px`, width: `${right - left}px`, top: `${top}px`, height: `${bottom - top}px` });
  };
  frame.onpointercancel = () => (shade.hidden = true);
  frame.onpointerup = (event) => {
    if (!frame.hasPointerCapture(event.pointerId)) return;
    const [across, down] = /** @type {const} */ (["x", "y"]).map((along) => {
      const scale = chartOf()?.scales[along];
      const ends = scale && covered(event, along)
        ?.map((pixel) => Math.min(Math.max(scale.getValueForPixel(pixel) ?? 0, scale.min), scale.max));
      return ends && ends[0] !== ends[1] ? { min: Math.min(...ends), max: Math.max(...ends) } : undefined;
    });
    if (across || down) zoom.to(across ?? zoom.span, down ?? zoom.height);
    else onClick?.(event);
    shade.hidden = true;
  };
}
