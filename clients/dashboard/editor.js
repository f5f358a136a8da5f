// A text area over a copy of its text, which carries the line numbers and the marks of faults.
import { element } from "./dom.js";

/** A longer text goes without the copy, to keep typing quick. */
const MOST_CHARACTERS = 200000, MOST_LINES = 3000;

/** @param {string} line @param {number} offset of the line in the text @param {Mark[]} marks in order */
function lineCopy(line, offset, marks) {
  const copy = element("div");
  let done = 0;
  for (const { start, end } of marks) {
    if (start > offset + line.length || end <= offset) continue;
    const from = Math.max(start - offset, done), to = Math.max(end - offset, from);
    copy.append(line.slice(done, from), element("mark", {}, line.slice(from, to)));
    copy.className = "faulty";
    done = to;
  }
  copy.append(line.slice(done));
  return copy;
}

export class Editor {
  #copy = element("div", { className: "copy", ariaHidden: "true" });
  #area = element("textarea", {
    spellcheck: false, autocapitalize: "off", ariaLabel: "The job, as JSON",
    placeholder: "Paste a job here, drop its file, or start from an example.",
  });
  element = element("div", "editor", this.#copy, this.#area);

  /** @param {() => void} onEdit */
  constructor(onEdit) {
    this.#area.oninput = () => {
      this.mark([]);
      onEdit();
    };
  }

  get text() {
    return this.#area.value;
  }

  set text(text) {
    this.#area.value = text;
    this.mark([]);
  }

  /** @param {Mark[]} marks */
  mark(marks) {
    const { text } = this;
    const lines = text.length > MOST_CHARACTERS ? [] : text.split("\n");
    const plain = !lines.length || lines.length > MOST_LINES;
    const ordered = marks.toSorted((a, b) => a.start - b.start);
    let end = 0;
    this.element.classList.toggle("plain", plain);
    this.#copy.replaceChildren(...(plain ? [] : lines)
      .map((line) => lineCopy(line, (end += line.length + 1) - line.length - 1, ordered)));
  }

  /** @param {Mark} mark @param {number} line */
  reveal({ start, end }, line) {
    this.#area.blur();
    this.#area.setSelectionRange(start, start);
    this.#area.focus();
    this.#area.setSelectionRange(start, end);
    this.#copy.children[line - 1]?.scrollIntoView({ block: "center" });
  }
}
