// A night on one time axis: hypnogram, hemoglobin, spectrogram (CDSA), heart and breathing.

import { apneaPanels } from "./apnea.js";
import { h, present, put, select } from "./dom.js";
import { EPOCH_S, moment, number, STAGES, signed, stageName } from "./format.js";
import { heatImage, heatKey, mean, Plot, span } from "./plot.js";

const [LEFT, RIGHT, TITLE, AXIS] = [40, 6, 30, 24];
const TICKS_MIN = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440];
const DEPTHS = Object.keys(STAGES);
const [LOW_DB, HIGH_DB] = [-12, 26];

/** @typedef {(pen: Pen, area: TimeArea, night: TimelineData) => void} DrawPanel */
/** @typedef {{ title: string[][], height: number, draw: DrawPanel }} Panel */

/**
 * Sites are averaged unless one is chosen.
 * @param {Record<string, Series>} bySite
 * @param {string} site
 */
function ofSite(bySite, site) {
  const series = Object.hasOwn(bySite, site) ? [bySite[site]] : Object.values(bySite);
  return (series[0] ?? []).map((_, row) => mean(series.map((values) => values[row])));
}

/** @param {Pen} pen @param {TimeArea} area @param {TimelineData} night */
function hypnogram(pen, area, night) {
  const rowHeight = (area.bottom - area.top) / DEPTHS.length;
  /** @param {string} stage */
  const yOf = (stage) => area.top + (DEPTHS.indexOf(stage) + 0.5) * rowHeight;
  for (const stage of DEPTHS) {
    pen.across(area.left, area.right, yOf(stage), "line", 0.5);
    pen.text(stageName(stage), area.left - 7, yOf(stage), { align: "right" });
  }
  const { stages } = night;
  for (let first = 0, stop = 1; first < stages.length; first = stop++) {
    while (stop < stages.length && stages[stop] === stages[first]) stop++;
    const [stage, next] = [stages[first] ?? "", stages[stop] ?? ""];
    const [left, right] = [area.xOf(first * EPOCH_S), area.xOf(stop * EPOCH_S)];
    if (!STAGES[stage]) {
      pen.rect(left, area.top, right - left, area.bottom - area.top, "muted", 0.15);
      continue;
    }
    if (STAGES[next]) pen.rect(right - 0.4, yOf(stage), 0.8, yOf(next) - yOf(stage), "muted", 0.35);
    pen.rect(
      left,
      yOf(stage) - rowHeight * 0.36,
      Math.max(1, right - left),
      rowHeight * 0.72,
      stage,
    );
  }
  const corrected = new Set(night.corrected);
  for (const epoch of night.doubtful?.filter((each) => !corrected.has(each)) ?? []) {
    const width = Math.max(1, area.xOf(EPOCH_S) - area.left);
    pen.rect(area.xOf(epoch * EPOCH_S), area.top - 2, width, 2, "warn");
  }
  for (const epoch of corrected) {
    pen.dot(area.xOf((epoch + 0.5) * EPOCH_S), area.bottom + 2, 2, "text");
  }
}

/**
 * @param {Pen} pen
 * @param {TimeArea} area
 * @param {TimelineData} night
 * @param {[Series, string][]} series
 * @param {number} least
 */
function lines(pen, area, night, series, least) {
  const yOf = pen.scale(
    area,
    ...span(
      series.flatMap(([values]) => values),
      least,
      0.002,
    ),
    area.bottom - area.top > 80 ? 4 : 3,
  );
  // More than a point for each pixel would only thicken the line.
  const group = Math.max(1, Math.round(1.5 / (area.xOf(night.step_s) - area.left)));
  pen.clipped(area.left, area.top - 3, area.right - area.left, area.bottom - area.top + 6, () => {
    for (const [values, color] of series) {
      const means = Array.from({ length: Math.ceil(values.length / group) }, (_, index) =>
        mean(values.slice(index * group, (index + 1) * group)),
      );
      pen.line(means, (index) => area.xOf((index + 0.5) * group * night.step_s), yOf, color);
    }
  });
}

/** @param {Pen} pen @param {TimeArea} area @param {TimelineData} night */
function spectrogram(pen, area, night) {
  if (!night.spectra) return;
  const { levels, bins, step_hz, lowest_db, steps_per_db } = night.spectra;
  const [count, height] = [levels.length / bins, area.bottom - area.top];
  const width = area.xOf(count * night.step_s) - area.left;
  const group = Math.max(1, Math.floor(count / width));
  const image = heatImage(Math.ceil(count / group), bins, (column, y) => {
    let [sum, known] = [0, 0];
    for (let row = column * group; row < (column + 1) * group; row++) {
      const level = levels[row * bins + bins - 1 - y];
      if (level) [sum, known] = [sum + level, known + 1];
    }
    return (sum / known / steps_per_db + lowest_db - LOW_DB) / (HIGH_DB - LOW_DB);
  });
  pen.clipped(area.left, area.top, area.right - area.left, height, () =>
    pen.context.drawImage(image, area.left, area.top, width, height),
  );
  for (let hz = 0; hz <= (bins - 1) * step_hz; hz += 10) {
    const y = area.bottom - ((hz / step_hz + 0.5) / bins) * height;
    pen.text(String(hz), area.left - 7, y, { align: "right" });
  }
  if (pen.width > 300) heatKey(pen, area.right, area.top - 11, number(LOW_DB), `${HIGH_DB} dB`);
}

/** @param {TimelineData} night @param {string} site */
function panelsOf(night, site) {
  const [hbo, hbr] = [ofSite(night.hbo_um, site), ofSite(night.hbr_um, site)];
  /** @param {Series} values */
  const has = (values) => values.some(Number.isFinite);
  /**
   * @param {string} title
   * @param {number} height
   * @param {Series} values
   * @param {string} color
   * @param {number} least
   * @returns {Panel | false}
   */
  const panel = (title, height, values, color, least) =>
    has(values) && {
      title: [[title]],
      height,
      draw: (pen, area) => lines(pen, area, night, [[values, color]], least),
    };
  /** @type {[Series, string][]} */
  const hemoglobin = [
    [hbo, "hbo"],
    [hbr, "hbr"],
  ];
  /** @type {(Panel | Falsy)[]} */
  const panels = [
    night.stages.length > 0 && { title: [["Stage"]], height: 108, draw: hypnogram },
    has(hbo) && {
      title: [["Hemoglobin, µM"], ["ΔHbO", "hbo"], ["ΔHbR", "hbr"]],
      height: 92,
      draw: (pen, area) => lines(pen, area, night, hemoglobin, 0.5),
    },
    night.spectra?.levels.length && { title: [["CDSA, Hz"]], height: 104, draw: spectrogram },
    panel("Heart, beats a minute", 54, night.heart_bpm, "heart", 10),
    panel("Breaths a minute", 48, night.breaths_per_min, "breath", 4),
    ...apneaPanels(night),
  ];
  return present(panels);
}

/** @param {Pen} pen @param {TimeArea} area @param {TimelineData} night */
function timeAxis(pen, area, night) {
  const pixelsPerS = area.xOf(1) - area.left;
  const stepS =
    60 * (TICKS_MIN.find((min) => min * 60 * pixelsPerS > 58) ?? Math.max(...TICKS_MIN));
  const offsetS = (stepS - ((night.localAt(0) ?? 0) % stepS)) % stepS;
  for (let timeS = offsetS; timeS <= night.duration_s; timeS += stepS) {
    const x = area.xOf(timeS);
    // Half a minute on, so that a sample clock that runs slow still reads the round time.
    const label = moment(night.localAt, timeS + 30);
    pen.down(x, area.bottom + 4, area.bottom + 8, "muted");
    pen.text(label, Math.min(x, pen.width - 17), area.bottom + 17, { align: "center" });
  }
}

/** Dims the time out of bed. @param {Pen} pen @param {TimeArea} area @param {TimelineData} night */
function dimOutOfBed(pen, { left, right, top, bottom, xOf }, { sleep, stages }) {
  if (!sleep) return;
  const [from, to] = [xOf(sleep.lights_off_s), xOf(sleep.lights_on_s)];
  pen.rect(left, top, from - left, bottom - top, "card", 0.5);
  if (sleep.lights_on_s < stages.length * EPOCH_S)
    pen.rect(to, top, right - to, bottom - top, "card", 0.5);
}

/**
 * A line for each mark, and its text where there is room.
 * @param {Pen} pen
 * @param {TimeArea} area
 * @param {TimelineData} night
 * @param {boolean} withTexts
 */
function drawMarks(pen, { right, top, bottom, xOf }, { marks }, withTexts) {
  let freeFrom = 0;
  for (const { onset_s, text } of marks.toSorted((a, b) => a.onset_s - b.onset_s)) {
    const x = xOf(onset_s);
    if (x > right) break;
    pen.down(x, top, bottom, "accent", 0.6);
    const words = text.length > 18 ? `${text.slice(0, 17)}…` : text;
    const from = Math.min(x, right - 6.5 * words.length);
    if (withTexts && from >= freeFrom)
      freeFrom = from + pen.text(words, from, 7, { color: "accent" }) + 8;
  }
}

export class Timeline {
  /** @type {TimelineData | null} */
  #night = null;
  /** @type {Panel[]} */
  #panels = [];
  /** @type {number | null} */
  #pointedS = null;
  /** @type {number | null} */
  cursorS = null;
  site = "";

  /**
   * `strip` shows the hypnogram alone. `onPick(epoch)` makes it clickable. A finger has
   * no hover, so it reads the values, and picks with a button beside them.
   * @param {{ strip?: boolean, onPick?: (epoch: number) => unknown }} options
   */
  constructor({ strip = false, onPick } = {}) {
    this.strip = strip;
    this.plot = new Plot("The night over time", 0, (pen) => this.#draw(pen));
    this.readout = h("p.hint.readout");
    const canvas = this.plot.element;
    this.element = canvas;
    let isTouch = false;
    const point = (/** @type {PointerEvent} */ event) => {
      isTouch = event.pointerType !== "mouse";
      const timeS = this.#timeAt(event);
      this.#point(timeS);
      const onclick = () => onPick?.(Math.floor(timeS / EPOCH_S));
      if (isTouch && onPick) this.readout.append(h("button", { onclick }, "See the signals"));
    };
    canvas.classList.add("readable");
    canvas.addEventListener("pointerdown", point);
    canvas.addEventListener("pointermove", point);
    canvas.addEventListener("pointerleave", () => (isTouch && !strip) || this.#point(null));
    if (!onPick) return;
    canvas.classList.add("pointer");
    canvas.addEventListener("click", (event) => {
      if (strip || !isTouch) onPick(Math.floor(this.#timeAt(event) / EPOCH_S));
    });
  }

  set(night = this.#night) {
    if (!night) return;
    this.#night = night;
    const strip = [{ title: [], height: 72, draw: hypnogram }];
    this.#panels = this.strip ? strip : panelsOf(night, this.site);
    this.plot.height = this.#panels.reduce((sum, panel) => sum + panel.height + this.#gap, AXIS);
    this.plot.redraw();
  }

  get isEmpty() {
    return !this.#panels.length;
  }

  get #gap() {
    return this.strip ? 2 : TITLE;
  }

  /** @param {MouseEvent} event */
  #timeAt(event) {
    const share = (event.offsetX - LEFT) / (this.element.clientWidth - LEFT - RIGHT);
    return Math.min(0.99999, Math.max(0, share)) * (this.#night?.duration_s ?? 0);
  }

  /** @param {number | null} timeS */
  #point(timeS) {
    const night = this.#night;
    put(this.readout, timeS !== null && night && h("span", null, this.#valuesAt(night, timeS)));
    this.#pointedS = timeS;
    this.plot.redraw();
  }

  /** @param {TimelineData} night @param {number} timeS */
  #valuesAt(night, timeS) {
    const row = Math.floor(timeS / night.step_s);
    const [hbo, hbr] = [night.hbo_um, night.hbr_um].map((bySite) => ofSite(bySite, this.site)[row]);
    const parts = [
      moment(night.localAt, timeS),
      stageName(night.stages[Math.floor(timeS / EPOCH_S)]),
      hbo != null && `ΔHbO ${signed(hbo, 2)}, ΔHbR ${signed(hbr, 2, "µM")}`,
      night.heart_bpm[row] && number(night.heart_bpm[row], 0, "beats"),
      night.breaths_per_min[row] && number(night.breaths_per_min[row], 0, "breaths"),
      ...night.marks
        .filter((mark) => Math.abs(mark.onset_s - timeS) < night.duration_s / 80)
        .slice(0, 3)
        .map((mark) => `“${mark.text.slice(0, 60)}”`),
    ];
    return present(parts).join(" · ");
  }

  /** @param {Pen} pen */
  #draw(pen) {
    const night = this.#night;
    if (!night) return;
    const [left, right] = [LEFT, pen.width - RIGHT];
    /** @param {number} timeS */
    const xOf = (timeS) => left + (timeS / Math.max(1, night.duration_s)) * (right - left);
    let area = { left, right, xOf, top: 0, bottom: 0 };
    for (const panel of this.#panels) {
      const top = area.bottom + this.#gap;
      area = { ...area, top, bottom: top + panel.height };
      let x = left;
      for (const [text, color] of panel.title) {
        if (color) pen.dot(x + 4, top - 11, 4, color);
        if (color) x += 12;
        x += pen.text(text, x, top - 11, { color: "text", bold: true }) + 12;
      }
      panel.draw(pen, area, night);
      dimOutOfBed(pen, area, night);
    }
    timeAxis(pen, area, night);
    for (const gap of night.gaps ?? []) {
      const width = Math.max(1, xOf(gap.duration_s) - left);
      pen.rect(xOf(gap.onset_s), this.#gap, width, area.bottom - this.#gap, "muted", 0.2);
    }
    drawMarks(pen, { ...area, top: this.#gap }, night, !this.strip);
    if (this.#pointedS !== null) pen.down(xOf(this.#pointedS), this.#gap, area.bottom, "muted");
    if (this.cursorS !== null) pen.rect(xOf(this.cursorS) - 1, 0, 2, area.bottom + 4, "text");
  }
}

/**
 * The pickers of a timeline's optical site and EEG lead.
 * @param {Timeline} timeline
 * @param {string[]} sites
 * @param {Spectra | null} spectra
 * @param {(channel: string) => unknown} onChannel
 */
export function pickers(timeline, sites, spectra, onChannel) {
  /** @param {string[]} names @returns {Choice<string>[]} */
  const named = (names) => names.map((name) => [name, name]);
  /** @param {string} site */
  const chooseSite = (site) => {
    timeline.site = site;
    timeline.set();
  };
  return [
    sites.length > 1 &&
      h("label", null, "Site", select([["", "All"], ...named(sites)], timeline.site, chooseSite)),
    spectra &&
      spectra.channels.length > 1 &&
      h("label", null, "Lead", select(named(spectra.channels), spectra.channel, onChannel)),
  ];
}
