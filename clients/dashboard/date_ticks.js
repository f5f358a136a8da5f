// Marks for an axis of dates, on round UTC times.

const SECOND = 1000, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE, DAY = 24 * HOUR, MONTH = 30.44 * DAY;
const STEPS = [
  1, 10, 100, 250,
  ...[1, 5, 15, 30].flatMap((n) => [n * SECOND, n * MINUTE]),
  ...[1, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 4, 7, 14].map((n) => n * DAY),
].sort((a, b) => a - b);
const MONTH_STEPS = [1, 2, 3, 6, ...[1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000].map((years) => 12 * years)];

/** @param {number} time @param {Intl.DateTimeFormatOptions} parts */
const show = (time, parts) => new Date(time).toLocaleString("en-GB", { timeZone: "UTC", ...parts });

/** @param {number} time @param {number} step */
function label(time, step) {
  if (time % DAY === 0) return show(time, { day: "numeric", month: "short" });
  return new Date(time).toISOString().slice(-13, step < SECOND ? -1 : step < MINUTE ? -5 : -8);
}

/** @param {number} from @param {number} to @param {number} most @returns {[number, string][]} */
function marks(from, to, most) {
  const least = (to - from) / most;
  const step = STEPS.find((size) => size >= least);
  /** @type {[number, string][]} */
  const found = [];
  if (step) {
    for (let time = Math.ceil(from / step) * step; time <= to; time += step) found.push([time, label(time, step)]);
    return found;
  }
  const months = MONTH_STEPS.find((size) => size * MONTH >= least) ?? 12e5;
  for (let month = Math.floor((new Date(from).getUTCFullYear() * 12) / months) * months; ; month += months) {
    const time = new Date(0).setUTCFullYear(0, month, 1);
    if (!(time <= to)) return found;
    if (time >= from) found.push([time, show(time, { year: "numeric", month: months < 12 ? "short" : undefined })]);
  }
}

/** At most about `most` labels, by model time. @param {Span} span @param {Calendar} calendar @param {number} most */
export function dateTicks(span, calendar, most) {
  /** @param {number} time */
  const milliseconds = (time) => Math.round((calendar.epoch + time * calendar.unit_seconds) * SECOND);
  return new Map(marks(milliseconds(span.min), milliseconds(span.max), most)
    .map(([time, text]) => [(time / SECOND - calendar.epoch) / calendar.unit_seconds, text]));
}
