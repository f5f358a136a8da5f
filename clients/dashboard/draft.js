// Where a new job's text and files come from: an example, an earlier job, or the user's disk.
import { get, getJson, jobPath } from "./api.js";

/** @typedef {{text: string, files: File[]}} Draft */

/** A job may be UTF-8 or UTF-16. @param {Blob | Response} source */
export async function readJobText(source) {
  const bytes = new Uint8Array(await source.arrayBuffer());
  const encoding = bytes[0] === 0xfe || bytes[0] === 0 ? "utf-16be" : bytes[0] === 0xff || bytes[1] === 0 ? "utf-16le" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

/** @param {string} path @param {string} name @param {AbortSignal} signal */
const fetchFile = async (path, name, signal) => new File([await (await get(path, signal)).blob()], name);

/** @param {string} id @param {AbortSignal} signal @returns {Promise<Draft>} */
export async function draftOfJob(id, signal) {
  const path = jobPath(id);
  /** @type {{files: {name: string}[]}} */
  const { files } = await getJson(`${path}/files`, signal);
  return {
    text: await readJobText(await get(`${path}/request`, signal)),
    files: await Promise.all(files.map(({ name }) => fetchFile(`${path}/file?name=${encodeURIComponent(name)}`, name, signal))),
  };
}

/** @param {AbortSignal} signal @returns {Promise<{name: string, load: () => Promise<Draft>}[]>} */
export async function examples(signal) {
  /** @type {string[]} */
  const names = await getJson("dashboard/examples.json", signal);
  return Promise.all(names.filter((name) => name.endsWith(".json")).map(async (file) => {
    const text = await (await get(`schemas/examples/${file}`, signal)).text();
    const needed = names.filter((name) => text.includes(`"${name}"`));
    return {
      name: JSON.parse(text).name ?? file,
      load: async () => ({ text, files: await Promise.all(needed.map((name) => fetchFile(`schemas/examples/${name}`, name, signal))) }),
    };
  }));
}

/** The body of a submission. The text goes as a file, because a form would rewrite its line ends. @param {Draft} draft */
export function bodyOf({ text, files }) {
  if (!files.length) return text;
  const form = new FormData();
  form.append("job", new Blob([text]), "job.json");
  for (const file of files) form.append("file", file);
  return form;
}
