// Where a new job's text and files come from: an example, an earlier job, or the user's disk.
import { get, getJson, jobPath } from "./api.js";

/** @typedef {import("./draft.js").Contents} Contents */

/** A job may be UTF-8 or UTF-16. @param {Blob | Response} source */
export async function readJobText(source) {
  const bytes = new Uint8Array(await source.arrayBuffer());
  const encoding = bytes[0] === 0xfe || bytes[0] === 0 ? "utf-16be" : bytes[0] === 0xff || bytes[1] === 0 ? "utf-16le" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

/** @param {string} path @param {string} name @param {AbortSignal} signal */
const fetchFile = async (path, name, signal) => new File([await (await get(path, signal)).blob()], name);

/** @param {string} id @param {AbortSignal} signal */
const textOfJob = async (id, signal) => readJobText(await get(`${jobPath(id)}/request`, signal));

/** @param {string} id @param {AbortSignal} signal @returns {Promise<Contents>} */
export async function contentsOfJob(id, signal) {
  const path = jobPath(id);
  /** @type {{files: {name: string}[]}} */
  const { files } = await getJson(`${path}/files`, signal);
  return {
    text: await textOfJob(id, signal),
    files: await Promise.all(files.map(({ name }) => fetchFile(`${path}/file?name=${encodeURIComponent(name)}`, name, signal))),
  };
}

/** Each brings the files beside it that it names.
 * @param {AbortSignal} signal @returns {Promise<{name: string, load: () => Promise<Contents>}[]>} */
export async function examples(signal) {
  /** @type {string[]} */
  const paths = await getJson("dashboard/examples.json", signal);
  /** @param {string} path */
  const baseName = (path) => path.slice(path.lastIndexOf("/") + 1);
  return Promise.all(paths.filter((path) => path.endsWith(".json")).map(async (path) => {
    const text = await (await get(path, signal)).text();
    const needed = paths.filter((other) => text.includes(`"${baseName(other)}"`) && other === path.replace(/[^/]*$/, baseName(other)));
    return {
      name: JSON.parse(text).name ?? baseName(path),
      load: async () => ({ text, files: await Promise.all(needed.map((file) => fetchFile(file, baseName(file), signal))) }),
    };
  }));
}
