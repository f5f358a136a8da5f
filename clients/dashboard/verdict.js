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

/** For a Run that may or may not have arrived. */
export const noAnswer = () => notice("warn", "No answer came",
  element("p", {}, "The job may have been taken. Press Run again: if it was, that opens it, and it does not run twice."));

/** Marks the faults in the editor, and lists them as links to their places.
 * @param {unknown} error @param {import("./editor.js").Editor} editor @param {() => unknown} showEditor */
export function refusal(error, editor, showEditor) {
  const { text } = editor;
  const { status, faults: stated } = error instanceof Problem ? error : { status: 0, faults: [] };
  const faults = stated.map(({ pointer, detail }) =>
    ({ pointer, detail, mark: (status === 400 && locateSyntaxError(text, detail)) || locatePointer(text, pointer) }));
  editor.mark(faults.map(({ mark }) => mark));
  if (!faults.length) return notice("bad", "The job could not be sent", element("p", {}, messageOf(error)));
  faults.sort((a, b) => a.mark.start - b.mark.start);
  return notice("bad", format.count(faults.length, "fault"), element("ul", "faults", ...faults.map(({ pointer, detail, mark }) => {
    const line = lineAt(text, mark.start);
    function onclick() {
      showEditor();
      editor.reveal(mark, line);
    }
    return element("li", {}, element("button", { type: "button", onclick },
      element("span", "place", `Line ${line} `, element("code", {}, pointer)), detail));
  })));
}
