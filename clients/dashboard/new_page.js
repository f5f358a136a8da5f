// Writing a job: it is checked as it is typed, and then submitted with its files.
import { request } from "./api.js";
import { button, card, choice, element, fill, labelled, setTitle } from "./dom.js";
import { bodyOf, draftOfJob, examples, readJobText } from "./draft.js";
import { Editor } from "./editor.js";
import * as format from "./format.js";
import { sleep } from "./tasks.js";
import { acceptance, refusal } from "./verdict.js";

/** Larger jobs are checked only on request, since each check uploads them. */
const MOST_BYTES_CHECKED = 2 ** 21;
const TYPING_PAUSE = 400;

/** Outlives the page, so that a look at the list loses nothing. @type {import("./draft.js").Draft} */
let draft = { text: "", files: [] };

class NewJob {
  #editor = new Editor(() => this.#changed());
  #verdict = element("div", { role: "status" });
  #files = element("ul", "files");
  #run = button("Run", () => this.#submit(), "primary");
  #checking = new AbortController();
  #signal;

  /** @param {HTMLElement} main @param {HTMLElement} exampleChoice @param {AbortSignal} signal */
  constructor(main, exampleChoice, signal) {
    this.#signal = signal;
    const picker = element("input", { type: "file", multiple: true, hidden: true });
    picker.onchange = () => this.#take([...(picker.files ?? [])]).then(() => (picker.value = ""));
    this.#run.title = "Ctrl+Enter";
    fill(main,
      element("div", "heading", element("h1", {}, "New job"), labelled("Start from", exampleChoice)),
      element("div", "compose", this.#editor.element, element("div", "stack side",
        element("div", "actions", this.#run, button("Check", () => this.#check(0))),
        this.#verdict,
        card("Data files", element("p", "note", "Drop the tables or NetCDF files that the job names anywhere on this page."),
          this.#files, button("Choose files", () => picker.click()), picker))));
    addEventListener("dragover", (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault(), { signal });
    addEventListener("drop", (event) => {
      if (!event.dataTransfer?.files.length) return;
      event.preventDefault();
      this.#take([...event.dataTransfer.files]);
    }, { signal });
    addEventListener("keydown", ({ key, ctrlKey, metaKey }) => key === "Enter" && (ctrlKey || metaKey) && this.#run.click(), { signal });
  }

  /** @param {import("./draft.js").Draft} chosen */
  load({ text, files }) {
    draft.files = files;
    this.#editor.text = text;
  }

  /** A .json file is the job, and the others are its data. @param {File[]} files */
  async #take(files) {
    const job = files.find(({ name }) => /\.json$/i.test(name));
    const kept = draft.files.filter((old) => !files.some(({ name }) => name === old.name));
    draft.files = [...kept, ...files.filter((file) => file !== job)];
    if (job) this.#editor.text = await readJobText(job);
    else this.#changed();
  }

  #changed() {
    draft.text = this.#editor.text;
    fill(this.#files, ...draft.files.map((file) => element("li", {},
      element("span", {}, file.name), element("span", "note", format.bytes(file.size)),
      Object.assign(button("Remove", () => {
        draft.files = draft.files.filter((other) => other !== file);
        this.#changed();
      }, "quiet"), { ariaLabel: `Remove ${file.name}` }))));
    this.#checking.abort();
    const size = draft.files.reduce((sum, file) => sum + file.size, draft.text.length);
    if (draft.text.trim() && size <= MOST_BYTES_CHECKED) this.#check(TYPING_PAUSE);
    else this.#tell(null);
  }

  /** @param {HTMLElement | null} verdict */
  #tell(verdict) {
    fill(this.#verdict, verdict);
    this.#verdict.ariaBusy = "false";
  }

  /** @param {number} delay */
  async #check(delay) {
    this.#checking.abort();
    this.#checking = new AbortController();
    const signal = AbortSignal.any([this.#signal, this.#checking.signal]);
    this.#verdict.ariaBusy = "true";
    await sleep(delay, signal);
    try {
      const report = await (await request("v1/validate", { method: "POST", body: bodyOf(draft), signal })).json();
      this.#editor.mark([]);
      this.#tell(acceptance(report));
    } catch (error) {
      if (!signal.aborted) this.#tell(refusal(error, this.#editor));
    }
  }

  async #submit() {
    const { text } = draft;
    this.#checking.abort();
    this.#run.disabled = true;
    try {
      const { id } = await (await request("v1/jobs", { method: "POST", body: bodyOf(draft) })).json();
      if (!this.#signal.aborted) location.hash = `#/jobs/${id}`;
    } catch (error) {
      if (text === draft.text) this.#tell(refusal(error, this.#editor));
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
    draft = await draftOfJob(from, signal);
    history.replaceState(null, "", "#/new"); // so that coming back keeps the edits
  }
  let loaded = from ? draft.text : "";
  const exampleChoice = choice(["an example…", ...offered.map(({ name }) => name)], async (index) => {
    if (!index || (draft.text.trim() && draft.text !== loaded && !confirm("Replace the job that you are writing?"))) return;
    page.load(await offered[index - 1].load());
    loaded = draft.text;
  });
  const page = new NewJob(main, exampleChoice, signal);
  page.load(draft);
}
