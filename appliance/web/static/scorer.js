// Stepping through a night's epochs, and correcting their stages.

import { api, messageOf, rows } from "./api.js";
import { card, empty, facts, h, icon, put, swatch, toast } from "./dom.js";
import { EPOCH_S, minutes, moment, number, stageName } from "./format.js";
import { probabilityBars } from "./stage.js";
import { Timeline } from "./timeline.js";
import { Traces } from "./traces.js";

/** @type {Record<string, Api.Stage>} */
const STAGE_KEYS = { w: "W", 0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "N4", r: "R", 5: "R", u: "?" };
/** @type {Record<string, number>} */
const STEPS = { arrowleft: -1, arrowright: 1, pageup: -10, pagedown: 10, home: -1e7, end: 1e7 };
const KEPT_EPOCHS = 12;
const PREFETCH_AFTER_MS = 100;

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
function summary({ sleep, corrected }) {
  return (
    sleep &&
    facts([
      ["Asleep", minutes(sleep.sleep_time_min)],
      ["Efficiency", number(sleep.efficiency_pct, 1, "%")],
      ["Deep sleep", minutes(sleep.deep_min)],
      ["REM sleep", minutes(sleep.stage_min.R)],
      ["Corrected epochs", corrected.length],
    ])
  );
}

function keyHelp() {
  const help = [
    ["←→", "step"],
    ["W1234R", "score"],
    ["U", "unscorable"],
    ["⌫", "take back"],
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
  #saving = Promise.resolve();

  /** @param {Night} night @param {AbortSignal} signal */
  constructor(night, signal) {
    this.night = night;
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
    this.buttons = /** @type {const} */ (["W", "N1", "N2", "N3", "N4", "R"]).map((stage) =>
      h(
        "button",
        { value: stage, onclick: () => this.correct(stage) },
        swatch(stage),
        stageName(stage),
      ),
    );
    const undo = {
      onclick: () => this.correct(null),
      "aria-label": "Take the correction back",
      title: "Take back",
    };
    this.undo = h("button.square", undo, icon("undo"));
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
      isScored && h(".stages", { role: "group", "aria-label": "Stage" }, this.buttons, this.undo),
    );
    const signals = h(
      "section.card",
      null,
      isScored && this.strip.element,
      bar,
      this.traces.element,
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
    this.#timer = setTimeout(
      () =>
        this.signal.aborted || history.replaceState(null, "", `#/${this.night.path}/${epoch + 1}`),
      300,
    );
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
   * A stage moves on to the next epoch, as scorers expect. Saves keep their order.
   * @param {Api.Stage | null} stage
   */
  correct(stage) {
    const { night, epoch } = this;
    if (epoch >= night.stages.length) return;
    const body = { stage: stage === night.machine_stages[epoch] ? null : stage };
    this.#saving = this.#saving.then(async () => {
      if (body.stage === null && !night.corrected.includes(epoch)) return;
      try {
        Object.assign(
          night,
          await api("PUT /api/nights/{name}/epochs/{epoch}", { name: night.name, epoch, ...body }),
        );
        this.#showScoring();
      } catch (error) {
        toast(`Epoch ${epoch + 1} was not saved. ${messageOf(error)}`, "bad");
      }
    });
    if (stage !== null) this.go(epoch + 1);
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

  #showScoring() {
    const { night, epoch } = this;
    const isCorrected = night.corrected.includes(epoch);
    const was = isCorrected ? ` · corrected from ${stageName(night.machine_stages[epoch])}` : "";
    this.field.value = String(epoch + 1);
    this.place.textContent = `of ${this.count} · ${moment(night.localAt, epoch * EPOCH_S, true)}${was}`;
    for (const button of this.buttons)
      button.ariaPressed = String(button.value === night.stages[epoch]);
    this.undo.disabled = !isCorrected;
    this.strip.cursorS = (epoch + 0.5) * EPOCH_S;
    this.strip.set(night);
    put(this.summary, summary(night));
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    if (event.target === this.field && event.key === "Enter") return this.field.blur();
    const isTyping = event.target instanceof Element && event.target.matches("input, select");
    if (event.ctrlKey || event.metaKey || event.altKey || isTyping) return;
    const [key, { stages }] = [event.key.toLowerCase(), this.night];
    if (Object.hasOwn(STEPS, key)) this.go(this.epoch + STEPS[key]);
    else if (Object.hasOwn(STAGE_KEYS, key)) this.correct(STAGE_KEYS[key]);
    else if (key === "backspace" || key === "delete") this.correct(null);
    else if (key === "n") {
      const change = stages.findIndex(
        (stage, epoch) => epoch > this.epoch && stage !== stages[this.epoch],
      );
      if (change > 0) this.go(change);
    } else return;
    event.preventDefault();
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
