// The guided fit: a form for a job that fits equations to a table. The job's text is the only state that lasts.
import { card, choice, element, fill, labelled, notice, refill } from "./dom.js";
import { draft } from "./draft.js";
import { freeNames, guessFor, namesIn, readEquations, writeEquations } from "./equations.js";
import * as format from "./format.js";
import { parameterRows, streamRows } from "./guide_model.js";
import { tableControls } from "./guide_table.js";
import { spell } from "./job_text.js";
import { Plot } from "./plot.js";
import { choicesOf, previewOf, readingKeys } from "./preview.js";
import { observedSeries } from "./state_series.js";
import { latest, messageOf, sleep } from "./tasks.js";
import { trialRun } from "./trial_run.js";

/** @typedef {import("./preview.js").Choices} Choices */

const TEMPLATES = ["decay", "growth", "outbreak", "catchment", "dose", "trend"];
const TYPING_PAUSE = 250;

export class Guide {
  /** Undefined until the table can be read. @type {FitJob | undefined} */
  #job;
  /** @type {Preview | undefined} */
  #preview;
  /** The job is still the daemon's own suggestion, so it may make another. */
  #untouched;
  /** Parameters whose names have left the equations, as they do while one types. @type {Map<string, FitParameter>} */
  #former = new Map();
  /** Names whose values the user has not set, and which follow the part that they play. @type {Map<string, number>} */
  #guessed = new Map();
  /** @type {Plot[]} */
  #plots = [];
  #table = element("div", "source");
  #equations = element("textarea", { className: "equations", ariaLabel: "Equations", spellcheck: false, autocapitalize: "off" });
  #complaint = element("p", { className: "bad", role: "alert" });
  #parameters = element("ul", "parameters");
  #streams = element("ul", "streams");
  #picture = element("div", "stack tight");
  #runNote = element("p", { className: "note", role: "status" });
  #template = choice(["a template…", ...TEMPLATES], (index) => index && this.#startFrom(TEMPLATES[index - 1]));
  #model = element("div", "stack");
  #file;
  #onEdit;
  #reading;
  #running;
  #drawing;

  /** @param {File} file @param {FitJob | undefined} job @param {() => void} onEdit @param {AbortSignal} signal */
  constructor(file, job, onEdit, signal) {
    this.#file = file;
    this.#job = job;
    this.#untouched = !job;
    this.#onEdit = onEdit;
    this.#reading = latest(signal);
    this.#running = latest(signal);
    this.#drawing = latest(signal);
    this.#equations.oninput = () => this.#takeEquations();
    this.#model.hidden = true;
    fill(this.#model,
      card("Model",
        element("div", "toolbar",
          element("p", "note", "Write dx/dt = … for each state. Other names become parameters."),
          labelled("Start from", this.#template)),
        this.#equations, this.#complaint, this.#streams),
      card("First guesses", element("div", "guesses", this.#parameters, element("div", {}, this.#picture, this.#runNote))));
    this.element = element("form", "stack guide", card(file.name, this.#table), this.#model);
    this.element.onsubmit = (event) => event.preventDefault();
    this.#read(job ? choicesOf(job) : {}, !job);
  }

  /** Whether the job is what the form shows. If not, the form says why. */
  isComplete() {
    return Boolean(this.#job) && this.element.reportValidity();
  }

  /** @param {Choices} choices @param {boolean} replace the job by the daemon's @param {(preview: Preview) => void} [adopt] */
  async #read(choices, replace, adopt) {
    const signal = this.#reading();
    this.element.ariaBusy = "true";
    try {
      const preview = (this.#preview = await previewOf(this.#file, choices, signal));
      if (replace && preview.job) {
        this.#job = preview.job;
        this.#untouched = true;
        this.#template.value = preview.chosen.template[0];
      }
      adopt?.(preview);
      refill(this.#table, ...tableControls(preview, (changes) => this.#choose(changes)));
      if (this.#job && (replace || adopt)) this.#write();
      if (replace && preview.job) draft.markSafe();
      this.#show(preview, replace || !this.#equations.value);
    } catch (error) {
      if (signal.aborted) return;
      this.#table.querySelector(".notice.bad")?.remove();
      this.#table.append(notice("bad", "The table cannot be read", element("p", {}, format.sentence(messageOf(error)))));
    }
    this.element.ariaBusy = "false";
  }

  /** Reads the table in another way. The window follows the times. @param {Choices} changes */
  #choose(changes) {
    const job = this.#job, old = job ? choicesOf(job) : { ...this.#preview?.chosen, template: [], input: [] };
    const choices = { ...old, start: [], ...(changes.time && { unit: [], time_format: [], time_zone: [] }), ...changes };
    this.#read(choices, this.#untouched, (preview) => {
      if (!job || job !== this.#job) return;
      const sources = [...job.observations, ...Object.values(job.model.inputs ?? {})]
        .filter(({ file }) => file === job.observations[0].file);
      for (const source of sources) Object.assign(source, readingKeys(preview.chosen, preview.header));
      const kept = changes.time || changes.unit ? {} : job.window;
      if (preview.job) job.window = { ...kept, ...preview.job.window };
    });
  }

  /** @param {string} template */
  #startFrom(template) {
    if (!this.#job || (!this.#untouched && !draft.mayReplace())) return;
    this.#read({ ...choicesOf(this.#job), start: [], template: [template] }, true);
  }

  #takeEquations() {
    if (!this.#job) return;
    try {
      readEquations(this.#job, this.#equations.value);
      this.#complain("");
      this.#template.selectedIndex = 0;
      this.#edited(true);
    } catch (error) {
      this.#complain(messageOf(error));
    }
  }

  /** @param {string} complaint */
  #complain(complaint) {
    this.#complaint.textContent = complaint;
    this.#equations.setCustomValidity(complaint);
    this.#equations.rows = this.#equations.value.split("\n").length + 1;
  }

  /** The values of each stream, and how long they last. */
  #data() {
    const { time = [], values = [], calendar } = this.#preview ?? {};
    const start = calendar ? 0 : Number(this.#job?.window?.start ?? Math.min(...time));
    const points = values.map((column) => column.flatMap((y, i) => (y === null ? [] : [{ x: time[i], y }])).sort((a, b) => a.x - b.x));
    return { points, span: Math.max(...time) - start, values: points.map((column) => column.map(({ y }) => y)) };
  }

  /** Declares the names that the equations use, and drops those that nothing does. @param {FitJob} job */
  #declare(job) {
    const { model } = job, parameters = model.parameters ?? {}, needed = freeNames(job), data = this.#data();
    const elsewhere = namesIn(JSON.stringify([job.model_error, job.output, model.events, job.background.std, job.sweep,
      job.observations.map(({ std, variance, dof, dispersion }) => [std, variance, dof, dispersion])]));
    for (const [name, stated] of Object.entries(parameters)) this.#former.set(name, stated);
    const inputs = Object.entries(model.inputs ?? {}).filter(([name]) => needed.includes(name) || elsewhere.includes(name));
    model.inputs = inputs.length ? Object.fromEntries(inputs) : undefined;
    const names = new Set([...needed, ...elsewhere.filter((name) => Object.hasOwn(parameters, name))]);
    model.parameters = Object.fromEntries([...names].filter((name) => !inputs.some(([input]) => input === name)).map((name) => {
      const stated = this.#former.get(name);
      if (stated !== undefined && (typeof stated !== "object" || stated.value !== this.#guessed.get(name))) return [name, stated];
      const value = guessFor(job, name, data);
      this.#guessed.set(name, value);
      return [name, { estimate: true, ...(typeof stated === "object" && stated), value }];
    }));
  }

  /** @param {boolean} [redraw] the names or the controls may have changed */
  #edited(redraw) {
    if (!this.#job) return;
    this.#untouched = false;
    if (redraw) {
      this.#declare(this.#job);
      this.#showControls(this.#job);
    }
    this.#write();
    this.#run(TYPING_PAUSE);
  }

  #write() {
    draft.change({ text: `${spell(this.#job)}\n` });
    this.#onEdit();
  }

  /** @param {FitJob} job */
  #showControls(job) {
    const { columns = [], chosen = {}, header = true } = this.#preview ?? {};
    const form = {
      job, reading: readingKeys(chosen, header), edited: this.#edited.bind(this),
      columns: columns.filter(({ name, kind }) => name && kind === "number").map(({ name }) => name),
    };
    refill(this.#parameters, ...parameterRows(form));
    refill(this.#streams, ...streamRows(form, () => {
      const replace = this.#untouched && job.observations.length === 1;
      this.#untouched = replace;
      this.#read(choicesOf(job), replace, () => replace || this.#declare(job));
    }));
  }

  /** @param {Preview} preview @param {boolean} newEquations */
  #show({ calendar, chosen }, newEquations) {
    const job = this.#job, signal = this.#drawing();
    this.#model.hidden = !job;
    if (!job) return;
    if (newEquations) {
      this.#equations.value = writeEquations(job);
      this.#complain("");
    }
    this.#showControls(job);
    const xLabel = calendar ? undefined : chosen.time.join(", ") || "row";
    this.#plots = this.#data().points.map((_, i) => new Plot({ title: chosen.values[i], calendar, xLabel }, signal));
    fill(this.#picture, ...this.#plots.map((plot) => plot.element));
    this.#draw([]);
    this.#run(0);
  }

  /** @param {Point[][]} runs */
  #draw(runs) {
    const { points } = this.#data(), { rows = 0, time = [] } = this.#preview ?? {};
    this.#plots.forEach((plot, i) => plot.show([observedSeries(points[i], rows > time.length),
      { label: "the model, at these guesses", colour: "estimate", style: "line", points: runs[i] ?? [] }]));
  }

  /** @param {number} delay */
  async #run(delay) {
    const signal = this.#running(), { span } = this.#data();
    if (!this.#job || !(span > 0)) return;
    this.#runNote.textContent = "Running the model…";
    await sleep(delay, signal);
    if (signal.aborted) return;
    const [runs, note] = await trialRun(structuredClone(this.#job), draft.files, span, signal).then(
      (found) => /** @type {const} */ ([found, ""]),
      (error) => /** @type {const} */ ([[], `The model cannot be run so: ${messageOf(error)}`]));
    if (signal.aborted) return;
    this.#draw([...runs]);
    this.#runNote.textContent = note;
  }
}
