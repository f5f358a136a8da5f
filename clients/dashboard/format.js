// Numbers and times as people read them. Numbers always have a decimal point, as in a job.

const grouped = new Intl.NumberFormat("en", { maximumSignificantDigits: 15 });

/** @param {string} text */
const withMinus = (text) => text.replace(/-/g, "−");

/** @param {number | null | undefined} value @param {number} digits significant ones */
export function number(value, digits = 4) {
  if (typeof value !== "number" || !Number.isFinite(value)) return "–";
  if (value === 0) return "0";
  const size = Math.abs(value);
  if (size < 1e-3 || size >= 1e7)
    return withMinus(value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e"));
  return withMinus(grouped.format(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits))));
}

/** With enough digits to tell apart the values of a range. @param {number | undefined} value @param {Span} span */
export function within(value, { min, max }, more = 0) {
  const digits = Math.ceil(Math.log10(Math.max(Math.abs(min), Math.abs(max)) / (max - min))) + 3 + more;
  return number(value, max > min ? Math.min(digits, 15) : 6);
}

/** With the digits that its standard deviation justifies. @param {number} value @param {number} [std] */
export function estimate(value, std) {
  if (!std || !value) return number(value, 6);
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(std)) + 2;
  return number(value, Math.min(Math.max(digits, 2), 15));
}

/** @param {number} value @param {string} [noun] */
export function count(value, noun) {
  return grouped.format(value) + (noun ? ` ${noun}${value === 1 ? "" : "s"}` : "");
}

/** @param {number} value */
export function bytes(value) {
  const power = Math.min(Math.floor(Math.log2(Math.max(value, 1)) / 10), 4);
  return `${number(value / 1024 ** power, 3)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 0.001) return "< 1 ms";
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 59.5) return `${number(seconds, 2)} s`;
  const whole = Math.round(seconds);
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
}

/** In the reader's time zone. @param {string} time */
export function moment(time) {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

/** @param {string} time */
export function ago(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 24 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return new Date(time).toLocaleDateString(undefined, { dateStyle: "medium" });
}

/** A model time: as a UTC date, if the window is dated. @param {number} time @param {Calendar} [calendar] */
export function modelTime(time, calendar) {
  const date = calendar && new Date(Math.round((calendar.epoch + time * calendar.unit_seconds) * 1000));
  if (!date || Number.isNaN(date.getTime())) return `t = ${number(time, 8)}`;
  return date.toISOString().replace(/(T00:00:00\.000|:00\.000|\.000)?Z$/, "").replace("T", " ");
}

/** @param {string} text */
export function sentence(text) {
  const opening = /^[a-z]+ [a-z\d]/.test(text) ? text[0].toUpperCase() + text.slice(1) : text;
  return /[.!?]$/.test(opening) ? opening : `${opening}.`;
}
