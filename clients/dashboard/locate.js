// Finds a fault's place in the text of a job.

/**
 * The member or item that a JSON pointer names, or else the nearest that encloses it. For an object
 * or a list that is only its key or its opening bracket, so that a mark stays short.
 * @param {string} text valid JSON @param {string} pointer @returns {Mark}
 */
export function locatePointer(text, pointer) {
  const tokens = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\]]|[^\s"{}[\],:]+/g;
  const next = () => tokens.exec(text);
  /** @param {RegExpExecArray} token */
  const opens = (token) => token[0] === "{" || token[0] === "[";

  /** @param {RegExpExecArray} container @param {string} step */
  function enter(container, step) {
    for (let index = 0, first; (first = next()) && first[0] !== "}" && first[0] !== "]"; index++) {
      const value = container[0] === "{" ? next() : first;
      if (!value) break;
      if (step === (value === first ? String(index) : JSON.parse(first[0]))) return { first, value };
      for (let depth = Number(opens(value)), token; depth && (token = next());)
        depth += opens(token) ? 1 : token[0] === "}" || token[0] === "]" ? -1 : 0;
    }
    return undefined;
  }

  const root = next();
  if (!root) return { start: 0, end: 0 };
  let found = { first: root, value: root };
  for (const escaped of pointer.split("/").slice(1)) {
    const step = escaped.replaceAll("~1", "/").replaceAll("~0", "~");
    if (step === "0" && found.value[0] !== "[") continue; // a list of one, written as its bare value
    const inner = opens(found.value) && enter(found.value, step);
    if (!inner) break;
    found = inner;
  }
  const last = opens(found.value) ? found.first : found.value;
  return { start: found.first.index, end: last.index + last[0].length };
}

/** The place in a message such as "line 3, column 7: ...". @param {string} text @param {string} message
 * @returns {Mark | undefined} */
export function locateSyntaxError(text, message) {
  const place = /line (\d+), column (\d+)/.exec(message);
  if (!place) return undefined;
  const lines = text.split("\n", Number(place[1]));
  const before = [...(lines.pop() ?? "")].slice(0, Number(place[2]) - 1).join("");
  const at = lines.reduce((sum, line) => sum + line.length + 1, before.length);
  const start = Math.max(Math.min(at, text.trimEnd().length - 1), 0);
  return { start, end: start + 1 };
}

/** @param {string} text @param {number} offset */
export const lineAt = (text, offset) => text.slice(0, offset).split("\n").length;
