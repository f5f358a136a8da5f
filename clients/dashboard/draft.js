// The job that is being written, with its files. It outlives the page, and a reload of the tab.
import { request } from "./api.js";

const KEY = "assimd.draft";
/** Browsers keep about five million characters for a tab. */
const MOST_BYTES_KEPT = 2 ** 21;

/** @typedef {{text: string, files: File[]}} Contents */

/** @param {File} file @returns {Promise<string>} */
const base64Of = (file) => new Promise((resolve, reject) => {
  const reader = new FileReader();
  reader.onload = () => resolve(String(reader.result).split(",")[1] ?? "");
  reader.onerror = reject;
  reader.readAsDataURL(file);
});

/** Pages served over plain HTTP have no crypto.randomUUID. */
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** Of a file that has changed since it was chosen, Chromium reads nothing, and fetch then fails as if the network had.
 * Firefox sends the new bytes under the old size, which cuts rows off. @param {File} file */
export async function ensureReadable(file) {
  let size = 0;
  const isRead = await file.stream()
    .pipeTo(new WritableStream({ write: (piece) => void (size += piece.length) })).then(() => true, () => false);
  if (!isRead || size !== file.size) throw new Error(`“${file.name}” has changed on disk since it was attached. Attach it again.`);
}

/** The body of a submission. The text goes as a file, because a form would rewrite its line ends. @param {Contents} contents */
export async function bodyOf({ text, files }) {
  if (!files.length) return text;
  await Promise.all(files.map(ensureReadable));
  const form = new FormData();
  form.append("job", new Blob([text]), "job.json");
  for (const file of files) form.append("file", file);
  return form;
}

class Draft {
  text = "";
  /** @type {File[]} */
  files = [];
  /** The text as it was loaded or last run, which can be had again. */
  #safe = "";
  /** Stays the same until these contents are known to have been taken, so that a retry cannot run them twice. */
  #idempotencyKey = newKey();
  /** @type {WeakMap<File, string>} */
  #encoded = new WeakMap();
  #kept = true;
  /** The job that this one was copied from. @type {string | undefined} */
  origin;

  constructor() {
    const stored = JSON.parse(sessionStorage.getItem(KEY) ?? "null");
    addEventListener("beforeunload", (event) => !this.#kept && this.#safe !== this.text && event.preventDefault());
    if (!stored) return;
    ({ text: this.text, safe: this.#safe, key: this.#idempotencyKey, origin: this.origin } = stored);
    this.files = stored.files.map((/** @type {string[]} */ [name, encoded]) => {
      const file = new File([Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0))], name);
      this.#encoded.set(file, encoded);
      return file;
    });
  }

  get bytes() {
    return this.files.reduce((sum, file) => sum + file.size, this.text.length);
  }

  /** @param {Partial<Contents>} changes */
  change({ text = this.text, files = this.files }) {
    if (text === this.text && files === this.files) return;
    Object.assign(this, { text, files });
    this.#idempotencyKey = newKey();
    this.#keep();
    if (this.bytes <= MOST_BYTES_KEPT)
      for (const file of files.filter((one) => !this.#encoded.has(one)))
        base64Of(file).then((encoded) => this.#encoded.set(file, encoded) && this.#keep(), () => undefined);
  }

  /** Asks before typing is lost. */
  mayReplace() {
    return !this.text.trim() || this.text === this.#safe || confirm("Replace the job that you are writing?");
  }

  /** Notes that the present text can be had again. */
  markSafe() {
    this.#safe = this.text;
    this.#keep();
  }

  /** @param {string | undefined} id */
  follows(id) {
    this.origin = id;
    this.#keep();
  }

  /** @returns {Promise<string>} the job's id */
  async submit() {
    const key = this.#idempotencyKey;
    const response = await request("v1/jobs", { method: "POST", headers: { "Idempotency-Key": key }, body: await bodyOf(this) });
    const { id } = await response.json();
    if (key === this.#idempotencyKey) {
      this.#idempotencyKey = newKey();
      this.markSafe();
    }
    return id;
  }

  #keep() {
    const files = this.files.flatMap((file) => (this.#encoded.has(file) ? [[file.name, this.#encoded.get(file)]] : []));
    this.#kept = files.length === this.files.length;
    try {
      sessionStorage.setItem(KEY,
        JSON.stringify({ text: this.text, safe: this.#safe, key: this.#idempotencyKey, origin: this.origin, files }));
    } catch {
      this.#kept = false;
      sessionStorage.removeItem(KEY);
    }
  }
}

export const draft = new Draft();
