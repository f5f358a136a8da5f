// The Markdown that the manual is written in, as elements.
import { element } from "./dom.js";

/** @typedef {(target: string) => string} Resolve gives the address of a link or a picture, or "" if it has none here */

/** As on GitHub. @param {string} heading */
export const anchorOf = (heading) => heading.toLowerCase().replace(/[^\p{L}\p{N}_\- ]/gu, "").replaceAll(" ", "-");

const INLINE = /``(.+?)``|`([^`]+)`|(!?)\[((?:[^\]`]|`[^`]*`)*)\]\(([^)\s]+)\)|\*\*(.+?)\*\*|(?<![\w*])\*(\w[^*`]*)\*(?!\w)|\\([^\w\s])/gs;

/** @param {string} text @param {Resolve} resolve @returns {(Node | string)[]} */
function inline(text, resolve) {
  let done = 0;
  const parts = [...text.matchAll(INLINE)].flatMap((match) => {
    const [whole, spaced, code = spaced?.trim(), picture, label, target, strong, stressed, escaped] = match;
    const before = text.slice(done, match.index), address = target && resolve(target);
    done = match.index + whole.length;
    if (code) return [before, element("code", {}, code)];
    if (picture) return [before, element("img", { src: address, alt: label })];
    if (target) return [before, element(address ? "a" : "span", address ? { href: address } : {}, ...inline(label, resolve))];
    return [before, escaped ?? element(strong ? "strong" : "em", {}, ...inline(strong ?? stressed, resolve))];
  });
  return [...parts, text.slice(done)];
}

/** @param {string} block @param {Resolve} resolve */
function tableOf(block, resolve) {
  const [head, , ...body] = block.split("\n").map((line) => line.trim().split(/(?<!\\)\|/).slice(1, -1));
  /** @param {string[]} cells @param {"th" | "td"} tag */
  const row = (cells, tag) =>
    element("tr", {}, ...cells.map((cell) => element(tag, {}, ...inline(cell.trim().replaceAll("\\|", "|"), resolve))));
  return element("div", "scrolls",
    element("table", {}, element("thead", {}, row(head, "th")), element("tbody", {}, ...body.map((cells) => row(cells, "td")))));
}

/** Each kind of block: a fence, a comment, a heading, indented code, a table, a list, or a paragraph. */
const BLOCK = new RegExp([
  /^ *```.*\n([^]*?)^ *```/, /^<!--[^]*?-->/, /^(#+) (.*)/, /^((?: {4}.*\n)+)/, /^((?:\|.*\n)+)/,
  /^((?:(?:-|\d+\.) .*\n(?:(?! *```)(?: +\S|(?!- |\d+\. )\S).*\n)*)+)/, /^( {0,3}\S.*\n(?:(?![-#|] | *```)[ \t]*\S.*\n)*)/,
].map(({ source }) => source).join("|"), "gm");

/** @param {string} text @param {Resolve} resolve */
export function markdown(text, resolve) {
  return [...`${text}\n`.matchAll(BLOCK)].map(([, fenced, level, heading, indented, table, list, paragraph]) => {
    if (fenced || indented) return element("pre", {}, fenced ?? indented.replace(/^ {4}/gm, ""));
    if (heading)
      return element(level.length === 1 ? "h1" : level.length === 2 ? "h2" : "h3", { id: anchorOf(heading) }, ...inline(heading, resolve));
    if (table) return tableOf(table.trimEnd(), resolve);
    if (list)
      return element(list[0] === "-" ? "ul" : "ol", {},
        ...list.split(/^(?:-|\d+\.) /m).slice(1).map((item) => element("li", {}, ...inline(item, resolve))));
    return paragraph && element("p", {}, ...inline(paragraph, resolve));
  });
}
