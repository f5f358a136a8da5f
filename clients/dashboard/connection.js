// Whether the daemon answers. A frozen one keeps its connections open, so only a deadline finds it out.
import { sleep, untilVisible } from "./tasks.js";

const PULSE_MILLISECONDS = 2000, PATIENCE_MILLISECONDS = 4000;

/** Sends "restored" when the daemon answers again. */
export const connection = new EventTarget();

let away = false, answers = 0;

/** A proxy answers with these for a daemon that it cannot reach. @param {number} status 0 for no answer */
export const meansAbsence = (status) => [0, 502, 503, 504].includes(status);

/** @param {boolean} answered */
export function noteAnswer(answered) {
  const restored = away && answered;
  away = !answered;
  answers += Number(answered);
  document.getElementById("offline")?.toggleAttribute("hidden", answered);
  if (restored) connection.dispatchEvent(new Event("restored"));
}

/** @param {AbortSignal} signal */
export async function watchConnection(signal) {
  while (!signal.aborted) {
    await sleep(PULSE_MILLISECONDS, signal);
    await untilVisible();
    const before = answers;
    const answered = await fetch("healthz", { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) })
      .then(({ status }) => !meansAbsence(status), () => false);
    noteAnswer(answered || answers > before); // the browser may have held it back behind other requests
  }
}
