// Server-Sent Events, read with fetch because EventSource cannot send the token.
import { get, jobPath, RETRY_MILLISECONDS } from "./api.js";
import { sleep, untilVisible } from "./tasks.js";

/** Yields each event's fields, until the stream ends or breaks. @param {Response} response */
async function* eventsOf(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let piece; (piece = await reader?.read().catch(() => undefined))?.value !== undefined;) {
    const blocks = (rest + piece?.value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks)
      yield Object.fromEntries([...block.matchAll(/(?:^|\n)(\w+): ?([^\n]*)/g)].map((field) => [field[1], field[2]]));
  }
}

/**
 * Gives each event once and in order, resuming when the stream drops.
 * A hidden tab lets go of its stream, because a browser has only six connections to a host.
 * @param {string} path @param {AbortSignal} signal
 */
export async function* eventsFrom(path, signal) {
  let last = "0";
  for (;;) {
    await untilVisible();
    const attempt = new AbortController();
    const response = await get(path, AbortSignal.any([signal, attempt.signal]), { "Last-Event-ID": last });
    document.addEventListener("visibilitychange", () => attempt.abort(), { signal: attempt.signal });
    try {
      for await (const fields of eventsOf(response)) {
        if (!fields.data) continue;
        last = fields.id;
        yield fields;
      }
    } finally {
      attempt.abort();
    }
    await sleep(RETRY_MILLISECONDS, signal);
  }
}

/** Hands on a job's events, and returns its final record.
 * @param {string} id @param {AbortSignal} signal @param {(kind: string, data: unknown) => void} handle @returns {Promise<JobRecord>} */
export async function follow(id, signal, handle) {
  for await (const { event, data } of eventsFrom(`${jobPath(id)}/events`, signal)) {
    if (event === "done") return JSON.parse(data);
    handle(event, JSON.parse(data));
  }
  throw new Error("The job’s events ended early.");
}
