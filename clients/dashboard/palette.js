// Colours for the values of a map.

/** Both keep their order in grey and for the colour-blind. */
const RISING = [[48, 18, 84], [62, 76, 138], [40, 128, 142], [46, 174, 125], [150, 214, 68], [250, 232, 60]];
const SIGNED = [[26, 72, 140], [84, 150, 200], [186, 216, 234], [247, 246, 243], [248, 198, 168], [218, 108, 82], [146, 26, 40]];
const MASKED = [176, 170, 158, 255];

/** Values well on both sides of zero get a scale that is white there. @param {Span} values */
export function paletteFor({ min, max }) {
  const signed = Math.min(-min, max) > 0.15 * Math.max(-min, max);
  const stops = signed ? SIGNED : RISING;
  const high = signed ? Math.max(-min, max) : max, low = signed ? -high : min;
  return {
    low,
    high,
    gradient: `linear-gradient(to right, ${stops.map((stop) => `rgb(${stop.join(" ")})`).join(", ")})`,
    /** @param {number | null} value */
    rgba(value) {
      if (value === null) return MASKED;
      const place = (high > low ? (value - low) / (high - low) : 0.5) * (stops.length - 1);
      const below = Math.min(Math.floor(place), stops.length - 2);
      return [...stops[below].map((part, i) => part + (stops[below + 1][i] - part) * (place - below)), 255];
    },
  };
}
