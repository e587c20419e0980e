// Stepping through a night's epochs, and correcting their stages.

import { api, rows } from "./api.js";
import { corrections } from "./corrections.js";
import { card, confirmed, empty, facts, h, icon, note, put, show, swatch, toast } from "./dom.js";
import { counted, EPOCH_S, minutes, moment, number, stageName } from "./format.js";
import { probabilityBars } from "./stage.js";
import { Timeline } from "./timeline.js";
import { Traces } from "./traces.js";

/** @type {Record<string, Api.Stage>} */
const STAGE_KEYS = { w: "W", 0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "N4", r: "R", 5: "R", u: "?" };
/** @type {Record<string, number>} */
const STEPS = { arrowleft: -1, arrowright: 1, pageup: -10, pagedown: 10, home: -1e7, end: 1e7 };
const KEPT_EPOCHS = 12;
const PREFETCH_AFTER_MS = 100;
/**
 * For each night, what this tab's corrections replaced, the newest last.
 * @type {Map<string, { epoch: number, stage: Api.Stage | null }[]>}
 */
const undoable = new Map();

/** @param {Api.EpochDetail["row"]} row */
function evidence(row) {
  /** @param {string} name @param {Maybe<number>} value @returns {Fact | false} */
  const share = (name, value) => value != null && value > 0 && [name, number(100 * value, 0, "%")];
  /** @param {string} name @param {Maybe<number>} value @returns {Fact | false} */
  const count = (name, value) => value != null && value > 0 && [name, number(value)];
  return [
    probabilityBars({ W: row.p_W, N1: row.p_N1, N2: row.p_N2, N3: row.p_N3, R: row.p_R }),
    facts([
      ["The model says", stageName(row.stage)],
      row.confidence != null && [
        "Confidence",
        [number(100 * row.confidence, 0, "%"), row.review && h("span.warn", null, " · doubtful")],
        "The chance that an expert would give the model's stage",
      ],
      row.rule_stage && ["The rules say", stageName(row.rule_stage)],
      share("Alpha", row.alpha_share),
      share("Slow waves", row.slow_wave_share),
      share("Fast activity", row.fast_share),
      share("Artifact", row.artifact_share),
      count("Spindles", row.spindles),
      count("K-complexes", row.k_complexes),
      count("Vertex waves", row.vertex_waves),
      count("Sawtooth waves", row.sawtooth_waves),
      count("Rapid eye movements", row.rapid_eye_movements),
      count("Slow eye movements", row.slow_eye_movements),
      count("Blinks", row.blinks),
      count("Arousals", row.arousals),
      row.chin_tone_uv != null && ["Chin tone", number(row.chin_tone_uv, 1, "µV")],
      row.evidence_channel && ["Counted on", row.evidence_channel],
    ]),
  ];
}

/** @param {Night} night */
function summary({ sleep, corrected, doubtful }) {
  return (
    sleep &&
    facts([
      ["Asleep", minutes(sleep.sleep_time_min)],
      ["Efficiency", number(sleep.efficiency_pct, 1, "%")],
      ["Deep sleep", minutes(sleep.deep_min)],
      ["REM sleep", minutes(sleep.stage_min.R)],
      ["Corrected epochs", corrected.length],
      ["Doubtful epochs left", doubtful.length],
    ])
  );
}

function keyHelp() {
  const help = [
    ["←→", "step"],
    ["W1234R", "score"],
    ["U", "unscorable"],
    ["⌫", "undo"],
    ["X", "clear the correction"],
    ["D", "next doubtful"],
    ["N", "next change"],
  ];
  /** @param {string[]} parts */
  const shortcut = ([keys, text]) =>
    h(
      "span",
      null,
      [...keys].map((key) => [h("kbd", null, key), " "]),
      text,
    );
  return h(
    "p.legend.keys",
    null,
    help.map(shortcut),
    h("span", null, "EEG and eyes: negative is up"),
  );
}

class Scorer {
  /** @type {Map<number, Promise<Api.EpochDetail>>} */
  #details = new Map();
  #timer = 0;
  #address = location.hash;

  /** @param {Night} night @param {AbortSignal} signal */
  constructor(night, signal) {
    /** As the box has it. */
    this.saved = night;
    /** With what is not yet saved, and only the doubtful epochs that nobody has looked at. */
    this.night = night;
    this.history = undoable.get(night.name) ?? [];
    undoable.set(night.name, this.history);
    this.signal = signal;
    this.epoch = 0;
    this.count = Math.ceil(night.duration_s / EPOCH_S);
    this.strip = new Timeline({ strip: true, onPick: (epoch) => this.go(epoch) });
    this.traces = new Traces();
    this.traces.fit(night.channels.length, innerWidth > 720 ? innerHeight - 425 : 400);
    const onchange = () => this.go(Number(this.field.value) - 1);
    this.field = h("input", {
      type: "number",
      min: 1,
      max: this.count,
      "aria-label": "Epoch",
      onchange,
    });
    this.place = h("span.hint", { role: "status" });
    this.evidence = h(".stack");
    this.summary = h("");
    this.unsaved = h(".row.spread.unsaved", { role: "status" });
    this.buttons = /** @type {const} */ (["W", "N1", "N2", "N3", "N4", "R", "?"]).map((stage) =>
      h(
        "button",
        {
          value: stage,
          onclick: () => this.correct(stage),
          "aria-label": stage === "?" && "Unscorable",
          title: stage === "?" && "Unscorable",
        },
        stage === "?" ? stage : [swatch(stage), stageName(stage)],
      ),
    );
    this.undo = h("button", { onclick: () => this.#undo() }, icon("undo"), "Undo");
    this.clear = h("button", { onclick: () => this.correct(null) }, "Clear");
    this.clear.title = "Go back to the model's stage for this epoch";
    this.nextDoubtful = h("button", { onclick: () => this.#goToDoubtful() }, "Next doubtful");
    corrections.listen((reply) => {
      if (reply?.name === night.name) Object.assign(this.saved, reply.scoring);
      this.#showScoring(true);
    }, signal);
    addEventListener("keydown", (event) => this.#press(event), { signal });
  }

  build() {
    /** @param {number} by @param {"left" | "right"} sign @param {string} label */
    const step = (by, sign, label) =>
      h(
        "button.square",
        { onclick: () => this.go(this.epoch + by), "aria-label": label },
        icon(sign),
      );
    const isScored = this.night.stages.length > 0;
    const bar = h(
      ".row.spread",
      null,
      h(
        ".row",
        null,
        step(-1, "left", "Previous epoch"),
        this.field,
        step(1, "right", "Next epoch"),
        this.place,
      ),
      isScored && h(".stages", { role: "group", "aria-label": "Stage" }, this.buttons),
    );
    const tools = h(".row.tools", null, this.undo, this.clear, this.nextDoubtful, this.unsaved);
    const signals = h(
      "section.card",
      null,
      isScored && this.strip.element,
      bar,
      this.traces.element,
      isScored && tools,
      this.traces.controls,
    );
    if (!isScored) return h(".scorer", null, signals);
    const side = h(
      ".stack",
      null,
      card("Evidence", null, this.evidence),
      this.night.sleep && card("Summary", null, this.summary),
    );
    return [h(".scorer.columns.wide-left", null, signals, side), keyHelp()];
  }

  /** @param {number} wanted */
  async go(wanted) {
    const epoch = Math.max(0, Math.min(this.count - 1, Math.round(wanted) || 0));
    this.epoch = epoch;
    this.#showScoring();
    // Scoring by keyboard outruns what Safari lets a page write into its history.
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      // A link changes the address at once, and this view hears of it only later.
      const own = `#/${this.night.path}/`;
      if (
        !this.signal.aborted &&
        location.hash === this.#address &&
        this.#address.startsWith(own)
      ) {
        history.replaceState(null, "", own + (epoch + 1));
        this.#address = location.hash;
      }
    }, 300);
    const { night, traces } = this;
    traces.element.dataset.epoch = "";
    const detail = await this.#fetchDetail(epoch).catch((error) => toast(error.message, "bad"));
    if (epoch !== this.epoch) return;
    traces.element.parentElement?.classList.toggle("stale", !detail);
    if (!detail) return put(this.evidence);
    const [fromS, endS] = [epoch * EPOCH_S, (epoch + 1) * EPOCH_S];
    traces.set({
      ...night,
      rows: rows(detail.signals.samples, detail.signals.channels),
      startS: detail.signals.start_s,
      endS,
      label: (timeS) => moment(night.localAt, timeS, true),
      events: detail.events,
      marks: night.marks.filter(
        (mark) => mark.onset_s < endS && mark.onset_s + mark.duration_s >= fromS,
      ),
    });
    traces.element.dataset.epoch = String(epoch + 1);
    put(this.evidence, evidence(detail.row));
    const isStillHere = () => epoch === this.epoch && epoch + 1 < this.count;
    setTimeout(
      () => isStillHere() && this.#fetchDetail(epoch + 1).catch(() => {}),
      PREFETCH_AFTER_MS,
    );
  }

  /**
   * A stage moves on to the next epoch, as scorers expect. It is saved even if it is the model's:
   * a person has then confirmed that.
   * @param {Api.Stage | null} stage
   */
  correct(stage) {
    const { night, epoch } = this;
    if (epoch >= night.stages.length) return;
    const before = night.corrected.includes(epoch) ? night.stages[epoch] : null;
    if (stage === null && before === null) return;
    this.history.push({ epoch, stage: before });
    corrections.save({ name: night.name, epoch, stage });
    if (stage !== null) this.go(epoch + 1);
  }

  #undo() {
    const last = this.history.pop();
    if (!last) return toast("There is nothing to undo.", "unknown");
    corrections.save({ name: this.night.name, ...last });
    this.go(last.epoch);
  }

  /** After the last one, it starts from the first again. */
  #goToDoubtful() {
    const { doubtful } = this.night;
    if (doubtful.length) this.go(doubtful.find((epoch) => epoch > this.epoch) ?? doubtful[0]);
    else toast("No doubtful epoch is left.");
  }

  /** @returns {Night} */
  #withUnsaved() {
    const { saved } = this;
    const [stages, corrected] = [[...saved.stages], new Set(saved.corrected)];
    for (const { epoch, stage } of corrections.unsavedOf(saved.name)) {
      if (epoch >= stages.length) continue;
      stages[epoch] = stage ?? saved.machine_stages[epoch];
      corrected[stage ? "add" : "delete"](epoch);
    }
    const doubtful = saved.doubtful.filter((epoch) => !corrected.has(epoch));
    return { ...saved, stages, corrected: [...corrected], doubtful };
  }

  /** @param {readonly [number, string]} parts */
  #buildUnsaved([count, error]) {
    if (!count) return this.history.length > 0 && h("span.hint", null, "All saved");
    const words = `${counted(count, "correction")} not yet saved.`;
    if (!error) return h("span.hint", null, words);
    const onclick = async () => {
      if (await confirmed("Discard them?", words, "Discard")) corrections.discard(this.night.name);
    };
    const text = `${words} ${error} This browser keeps them, and tries again.`;
    return [h("ul.notes.grow", null, note("warn", text)), h("button", { onclick }, "Discard")];
  }

  /** @param {number} epoch */
  #fetchDetail(epoch) {
    const known = this.#details.get(epoch);
    if (known) return known;
    if (this.#details.size >= KEPT_EPOCHS) this.#details.delete([...this.#details.keys()][0]);
    const detail = api("GET /api/nights/{name}/epochs/{epoch}", { name: this.night.name, epoch });
    this.#details.set(epoch, detail);
    detail.catch(() => this.#details.delete(epoch));
    return detail;
  }

  /** `keepField` spares a number that is being typed. */
  #showScoring(keepField = false) {
    this.night = this.#withUnsaved();
    const { night, epoch } = this;
    const [isCorrected, given] = [night.corrected.includes(epoch), night.machine_stages[epoch]];
    let was = night.doubtful.includes(epoch) ? " · doubtful" : "";
    if (isCorrected)
      was =
        given === night.stages[epoch] ? " · confirmed" : ` · corrected from ${stageName(given)}`;
    if (!keepField) this.field.value = String(epoch + 1);
    this.place.textContent = `of ${this.count} · ${moment(night.localAt, epoch * EPOCH_S, true)}${was}`;
    for (const button of this.buttons)
      button.ariaPressed = String(button.value === night.stages[epoch]);
    this.undo.disabled = !this.history.length;
    this.clear.disabled = !isCorrected;
    this.nextDoubtful.disabled = !night.doubtful.length;
    const count = corrections.unsavedOf(night.name).length;
    show(this.unsaved, [count, count ? corrections.error : ""], (s) => this.#buildUnsaved(s));
    this.strip.cursorS = (epoch + 0.5) * EPOCH_S;
    this.strip.set(night);
    put(this.summary, summary(night));
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    if (event.target === this.field && event.key === "Enter") return this.field.blur();
    const isTyping = event.target instanceof Element && event.target.matches("input, dialog *");
    if (event.ctrlKey || event.metaKey || event.altKey || isTyping) return;
    const [key, { stages }] = [event.key.toLowerCase(), this.night];
    if (Object.hasOwn(STEPS, key)) this.go(this.epoch + STEPS[key]);
    else if (Object.hasOwn(STAGE_KEYS, key)) this.correct(STAGE_KEYS[key]);
    else if (key === "backspace") this.#undo();
    else if (key === "delete" || key === "x") this.correct(null);
    else if (key === "d") this.#goToDoubtful();
    else if (key === "n") {
      const change = stages.findIndex(
        (stage, epoch) => epoch > this.epoch && stage !== stages[this.epoch],
      );
      if (change > 0) this.go(change);
    } else return;
    event.preventDefault();
    // A list that kept the focus after a choice must not take the key as well.
    if (event.target instanceof HTMLSelectElement) event.target.blur();
  }
}

/** @param {Night} night @param {number} epoch @param {AbortSignal} signal */
export async function scorer(night, epoch, signal) {
  if (!night.duration_s) return empty("wave", "No signals", "This night holds no samples.");
  const view = new Scorer(night, signal);
  const content = view.build();
  await view.go(epoch);
  return content;
}
