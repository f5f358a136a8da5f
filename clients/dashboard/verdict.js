// What the daemon said of a job that is being written.
import { Problem } from "./api.js";
import { element, notice } from "./dom.js";
import * as format from "./format.js";
import { lineAt, locatePointer, locateSyntaxError } from "./locate.js";
import { messageOf } from "./tasks.js";

/** @param {{memory_bytes: number, warnings?: string[]}} report */
export function acceptance({ memory_bytes: memory, warnings = [] }) {
  return notice(warnings.length ? "warn" : "good", "Ready to run",
    element("p", {}, `It needs about ${format.bytes(memory)} of memory.`),
    element("ul", {}, ...warnings.map((warning) => element("li", {}, format.sentence(warning)))));
}

/** Marks the faults in the editor, and lists them as links to their places.
 * @param {unknown} error @param {import("./editor.js").Editor} editor */
export function refusal(error, editor) {
  const { text } = editor;
  const { status, faults: stated } = error instanceof Problem ? error : { status: 0, faults: [] };
  const faults = stated.map(({ pointer, detail }) =>
    ({ pointer, detail, mark: (status === 400 && locateSyntaxError(text, detail)) || locatePointer(text, pointer) }));
  editor.mark(faults.map(({ mark }) => mark));
  if (!faults.length) return notice("bad", "The job was not taken", element("p", {}, messageOf(error)));
  faults.sort((a, b) => a.mark.start - b.mark.start);
  return notice("bad", format.count(faults.length, "fault"), element("ul", "faults", ...faults.map(({ pointer, detail, mark }) => {
    const line = lineAt(text, mark.start);
    return element("li", {}, element("button", { type: "button", onclick: () => editor.reveal(mark, line) },
      element("span", "place", `Line ${line} `, element("code", {}, pointer)), detail));
  })));
}
