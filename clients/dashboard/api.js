// Requests to the daemon. Paths are relative, so that a proxy may serve it under a prefix.
import { meansAbsence, noteAnswer } from "./connection.js";
import { element } from "./dom.js";
import { sleep } from "./tasks.js";
import { askForToken, token } from "./token.js";

export const RETRY_MILLISECONDS = 1000;

export class Problem extends Error {
  /** @param {number} status 0 if there was no answer @param {string} detail @param {Fault[]} faults */
  constructor(status, detail, faults = []) {
    super(detail);
    this.status = status;
    this.faults = faults;
  }
}

/** @param {Response} response */
async function problemOf(response) {
  const body = await response.json().catch(() => ({}));
  return new Problem(response.status, body.detail ?? `The answer was HTTP ${response.status}.`, body.errors);
}

/** Asks for the token if need be, and throws a Problem for an error. @param {string} path @param {RequestInit} options */
export async function request(path, options = {}) {
  for (;;) {
    const sent = token();
    const headers = new Headers(options.headers);
    if (sent) headers.set("Authorization", `Bearer ${sent}`);
    const response = await fetch(path, { ...options, headers }).catch(() => {
      options.signal?.throwIfAborted();
      noteAnswer(false);
      throw new Problem(0, "The daemon is not answering.");
    });
    noteAnswer(!meansAbsence(response.status));
    if (response.ok) return response;
    if (response.status !== 401) throw await problemOf(response);
    if (!token() || token() === sent) await askForToken();
  }
}

/**
 * A GET that keeps trying while the daemon is away, and says so.
 * @param {string} path @param {AbortSignal} signal @param {Record<string, string>} [headers]
 */
export async function get(path, signal, headers) {
  for (;;) {
    try {
      return await request(path, { signal, headers });
    } catch (error) {
      if (!(error instanceof Problem && meansAbsence(error.status))) throw error;
    }
    await sleep(RETRY_MILLISECONDS, signal);
  }
}

/** @param {string} path @param {AbortSignal} signal */
export const getJson = async (path, signal) => (await get(path, signal)).json();

/** @param {string} id */
export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;

/** Saves a route as a file. A link cannot carry the token, so with one the file passes through memory.
 * Nor does a link tell the page of a failure, so the route is tried first.
 * @param {string} path @param {string} name */
export async function download(path, name) {
  const response = await request(path);
  const href = token() ? URL.createObjectURL(await response.blob().catch(() => {
    throw new Problem(0, "The download broke off.");
  })) : path;
  if (href === path) await response.body?.cancel();
  element("a", { href, download: name }).click();
  if (href !== path) setTimeout(() => URL.revokeObjectURL(href), 60000);
}
