// Making a job, in a form or as JSON: it is checked as it changes, and then submitted with its files.
import { Problem, request } from "./api.js";
import { connection, meansAbsence } from "./connection.js";
import { button, card, choice, element, emptyState, fill, labelled, setTitle } from "./dom.js";
import { bodyOf, draft } from "./draft.js";
import { Editor } from "./editor.js";
import * as format from "./format.js";
import { Guide } from "./guide.js";
import { asCurl, asPython, parsed } from "./job_text.js";
import { tableOf } from "./preview.js";
import { contentsOfJob, examples, readJobText } from "./sources.js";
import { latest, sleep } from "./tasks.js";
import { acceptance, noAnswer, refusal } from "./verdict.js";

/** Larger jobs are checked only on request, since each check uploads them. */
const MOST_BYTES_CHECKED = 2 ** 21;
const TYPING_PAUSE = 400;
const VIEWS = /** @type {const} */ (["Form", "JSON", "curl", "Python"]);

/** The files that came with an example or an earlier job, and go with it. @type {WeakSet<File>} */
const brought = new WeakSet();

/** @param {File[]} old @param {File[]} added */
const merged = (old, added) => [...old.filter((file) => !added.some(({ name }) => name === file.name)), ...added];

/** Replaces the job, but keeps the files that the user attached. @param {import("./draft.js").Contents} contents */
function adopt({ text, files }) {
  draft.change({ text, files: merged(draft.files.filter((file) => !brought.has(file)), files) });
  draft.markSafe();
  for (const file of files) brought.add(file);
}

/** @param {string} text */
function copyable(text) {
  const code = element("pre", {}, text);
  const copy = button("Copy", async () => {
    getSelection()?.selectAllChildren(code);
    // Pages served over plain HTTP have no clipboard.
    const copied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
    copy.textContent = copied ? "Copied" : "Selected: copy it";
  });
  return element("div", "card stack tight",
    element("div", "toolbar", element("p", "note", "Run it in the folder that has the files."), copy), code);
}

class NewJob {
  #editor = new Editor(() => {
    draft.change({ text: this.#editor.text });
    this.#changed();
  });
  #tabs = VIEWS.map((view) => button(view, () => this.show(view)));
  #body = element("div");
  #verdict = element("div", { role: "status" });
  #files = element("ul", "files");
  #picker = element("input", { type: "file", multiple: true, hidden: true });
  #run = button("Run", () => this.#submit(), "primary");
  /** @type {Guide | undefined} */
  #guide;
  #awaitsAnswer = false;
  #signal;
  #checking;
  #viewing;

  /** @param {HTMLElement} main @param {HTMLElement} exampleChoice @param {AbortSignal} signal */
  constructor(main, exampleChoice, signal) {
    this.#signal = signal;
    this.#checking = latest(signal);
    this.#viewing = latest(signal);
    const picker = this.#picker;
    picker.onchange = () => this.#take([...(picker.files ?? [])]).then(() => (picker.value = ""));
    this.#run.title = "Ctrl+Enter";
    fill(main,
      element("div", "heading", element("div", "title", element("h1", {}, "New job"), element("div", "tabs", ...this.#tabs)),
        labelled("Start from", exampleChoice)),
      element("div", "compose", this.#body, element("div", "stack side",
        element("div", "stack submit", element("div", "actions", this.#run, button("Check", () => this.#check(0))), this.#verdict),
        card("Data files", element("p", "note", "Drop the tables or NetCDF files that the job names anywhere on this page. The ",
          element("a", { href: "#/manual/job-format" }, "manual"), " has every key of a job."),
        this.#files, button("Choose files", () => picker.click()), picker))));
    addEventListener("dragover", (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault(), { signal });
    addEventListener("drop", (event) => {
      if (!event.dataTransfer?.files.length) return;
      event.preventDefault();
      this.#take([...event.dataTransfer.files]);
    }, { signal });
    addEventListener("keydown", ({ key, ctrlKey, metaKey }) => key === "Enter" && (ctrlKey || metaKey) && this.#run.click(), { signal });
    connection.addEventListener("restored", () => this.#awaitsAnswer || this.#changed(), { signal });
  }

  /** Without a view, the form if it can show the job. @param {typeof VIEWS[number]} [view] @param {File} [fresh] a table to start from */
  show(view, fresh) {
    const signal = this.#viewing(), job = parsed(draft.text), file = fresh ?? tableOf(job, draft.files);
    view ??= file || !draft.text.trim() ? "Form" : "JSON";
    this.#guide = view === "Form" && file ? new Guide(file, fresh ? undefined : job, () => this.#changed(), signal) : undefined;
    for (const tab of this.#tabs) tab.ariaCurrent = String(tab.textContent === view);
    this.#run.textContent = this.#guide ? "Fit" : "Run";
    this.#editor.text = draft.text;
    fill(this.#body, view === "JSON" ? this.#editor.element : view === "Form" ? this.#guide?.element ?? this.#invitation()
      : copyable((view === "curl" ? asCurl : asPython)(draft)));
    this.#changed();
  }

  #invitation() {
    const invitation = emptyState(draft.text.trim() ? "This job is beyond the form" : "Fit a model to your data",
      element("p", {}, draft.text.trim() ? "The form is for equations of single values that are fitted to one attached table."
        : "Drop a table here: CSV or other text, .xlsx or .ods. Then type the equations, or pick a template."),
      element("div", "actions", button("Choose a table", () => this.#picker.click(), "primary"),
        button("Write JSON", () => this.show("JSON"))));
    invitation.classList.add("invitation");
    return invitation;
  }

  /** @param {File} file */
  #startFit(file) {
    const former = tableOf(parsed(draft.text), draft.files);
    draft.change({ text: "", files: draft.files.filter((other) => other === file || (other !== former && !brought.has(other))) });
    draft.follows(undefined);
    this.show("Form", file);
  }

  /** A .json file is the job, and the others are its data. A table alone, given to the form, starts a fit. @param {File[]} files */
  async #take(files) {
    const job = files.find(({ name }) => /\.json$/i.test(name)), data = files.filter((file) => file !== job);
    const inForm = this.#tabs[0].ariaCurrent === "true";
    draft.change({ files: merged(draft.files, data) });
    if (job && draft.mayReplace()) {
      draft.change({ text: await readJobText(job) });
      draft.markSafe();
      this.show();
    } else if (!job && inForm && data.length === 1 && !draft.text.includes(JSON.stringify(data[0].name).slice(1)) && draft.mayReplace()) {
      this.#startFit(data[0]);
    } else if (inForm) {
      this.show();
    } else {
      this.#changed();
    }
  }

  /** @param {File} file */
  #fileRow(file) {
    const remove = button("Remove", () => {
      draft.change({ files: draft.files.filter((other) => other !== file) });
      if (this.#guide) this.show();
      else this.#changed();
    }, "quiet");
    const start = button("New fit", () => draft.mayReplace() && this.#startFit(file), "quiet");
    remove.ariaLabel = `Remove ${file.name}`;
    start.ariaLabel = `New fit to ${file.name}`;
    return element("li", {}, element("span", {}, file.name), element("span", "note", format.bytes(file.size)), start, remove);
  }

  #changed() {
    if (this.#editor.text !== draft.text) this.#editor.text = draft.text;
    fill(this.#files, ...draft.files.map((file) => this.#fileRow(file)));
    this.#awaitsAnswer = false;
    this.#checking();
    if (draft.text.trim() && draft.bytes <= MOST_BYTES_CHECKED) this.#check(TYPING_PAUSE);
    else this.#tell(null);
  }

  /** @param {HTMLElement | null} verdict */
  #tell(verdict) {
    fill(this.#verdict, verdict);
    this.#verdict.ariaBusy = "false";
  }

  /** @param {unknown} error */
  #refuse(error) {
    this.#tell(refusal(error, this.#editor, () => this.#editor.element.isConnected || this.show("JSON")));
  }

  /** @param {number} delay */
  async #check(delay) {
    const signal = this.#checking();
    this.#verdict.ariaBusy = "true";
    await sleep(delay, signal);
    try {
      const report = await (await request("v1/validate", { method: "POST", body: await bodyOf(draft), signal })).json();
      this.#editor.mark([]);
      this.#tell(acceptance(report));
    } catch (error) {
      if (!signal.aborted) this.#refuse(error);
    }
  }

  async #submit() {
    if (this.#guide && !this.#guide.isComplete()) return;
    const { text, origin } = draft;
    this.#checking();
    this.#run.disabled = true;
    try {
      const id = await draft.submit();
      draft.follows(undefined);
      if (!this.#signal.aborted) location.hash = `#/jobs/${id}${origin ? `?after=${origin}` : ""}`;
    } catch (error) {
      // A TypeError is an answer that broke off.
      this.#awaitsAnswer = error instanceof TypeError || (error instanceof Problem && error.status !== 503 && meansAbsence(error.status));
      if (this.#awaitsAnswer) this.#tell(noAnswer());
      else if (text === draft.text) this.#refuse(error);
      this.#verdict.scrollIntoView({ block: "nearest" });
    } finally {
      this.#run.disabled = false;
    }
  }
}

/** @param {HTMLElement} main @param {string | null} from a job to copy @param {AbortSignal} signal */
export async function newPage(main, from, signal) {
  setTitle("New job");
  const offered = await examples(signal);
  if (from) {
    const contents = await contentsOfJob(from, signal);
    if (draft.mayReplace()) {
      draft.change({ files: [] });
      adopt(contents);
      draft.follows(from);
    }
    history.replaceState(history.state, "", "#/new"); // so that coming back keeps the edits
  }
  const exampleChoice = choice(["an example…", ...offered.map(({ name }) => name)], async (index) => {
    if (index && draft.mayReplace()) {
      adopt(await offered[index - 1].load());
      draft.follows(undefined);
      page.show();
    }
    exampleChoice.selectedIndex = 0;
  });
  const page = new NewJob(main, exampleChoice, signal);
  page.show();
}
