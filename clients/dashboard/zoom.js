// The range that some plots are zoomed to, and the way back.
import { button } from "./dom.js";

export class Zoom {
  /** @type {Span | undefined} */
  span;

  /** @param {string} resetLabel @param {() => unknown} redraw */
  constructor(resetLabel, redraw) {
    /** @param {Span} [span] */
    this.to = (span) => {
      this.span = span;
      this.reset.hidden = !span;
      redraw();
    };
    this.reset = button(resetLabel, () => this.to());
    this.reset.hidden = true;
  }
}
