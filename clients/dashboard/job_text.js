// A job as text: JSON as one would lay it out, a curl line, or Python.
import { token } from "./token.js";

const WIDTH = 100;

/** What fits on a line stays on one. @param {unknown} value @param {(plain: unknown) => string} atom @returns {string} */
export function spell(value, atom = JSON.stringify, indent = "", taken = 0) {
  if (typeof value !== "object" || value === null) return atom(value);
  const isList = Array.isArray(value), [open, close] = isList ? "[]" : "{}", inner = `${indent}  `;
  const parts = Object.entries(value).filter(([, item]) => item !== undefined).map(([key, item]) => {
    const label = isList ? "" : `${JSON.stringify(key)}: `;
    return label + spell(item, atom, inner, label.length);
  });
  const line = open + parts.join(", ") + close;
  if (indent && !line.includes("\n") && (indent.length + taken + line.length <= WIDTH || (isList && typeof value[0] === "number")))
    return line;
  return `${open}\n${parts.map((part) => inner + part).join(",\n")}\n${indent}${close}`;
}

/** Undefined if it is not JSON. @param {string} text */
export function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

const daemonAddress = () => new URL(".", location.href).href.replace(/\/$/, "");

/** @param {string} text */
const forShell = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** For the folder that has the files. @param {import("./draft.js").Contents} contents */
export function asCurl({ text, files }) {
  let end = "JOB";
  while (text.includes(end)) end += "_";
  return ["curl", ...(token() ? ['-H "Authorization: Bearer $ASSIMD_TOKEN"'] : []), "-F 'job=<-'",
    ...files.map(({ name }) => `-F ${forShell(`file=@"${name.replace(/["\\]/g, "\\$&")}"`)}`),
    forShell(`${daemonAddress()}/v1/jobs?wait=60`), `<<'${end}'\n${text.trimEnd()}\n${end}\n`].join(" ");
}

/** @param {import("./draft.js").Contents} contents */
export function asPython({ text }) {
  const job = parsed(text);
  /** @param {unknown} plain */
  const atom = (plain) =>
    (plain === null ? "None" : typeof plain === "boolean" ? (plain ? "True" : "False") : JSON.stringify(plain));
  if (job === undefined) return "# The job is not JSON yet.\n";
  const [call, shown] = job?.sweep ? ["sweep(job)", "result.to_dataframe()"] : ["submit(job).result()", "result.parameters"];
  const client = `assimd.Client(${JSON.stringify(daemonAddress())})`;
  return `import assimd\n\njob = ${spell(job, atom)}\nresult = ${client}.${call}\nprint(${shown})\n`;
}
