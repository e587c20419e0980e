// Raw signals in rows, with the controls for their scale and filters.

import { BREATHING_EVENTS } from "./apnea.js";
import { h, select } from "./dom.js";
import { filtered } from "./filters.js";
import { number } from "./format.js";
import { mean, Plot, roundStep, span } from "./plot.js";

const AXIS = 20;
/** @param {number[]} values @returns {Choice<number>[]} */
const hertz = (values) => values.map((hz) => [hz, hz ? `${hz} Hz` : "Off"]);
/** @type {Record<string, Control>} */
const CHOICES = {
  scaleUv: ["Scale", [25, 50, 100, 200, 500, 1000].map((uv) => [uv, `${uv} µV`]), 100],
  lowHz: ["High-pass", hertz([0, 0.1, 0.3, 1, 5]), 0.3],
  highHz: ["Low-pass", hertz([15, 35, 70, 0]), 35],
  notch: [
    "Notch",
    [
      [1, "On"],
      [0, "Off"],
    ],
    1,
  ],
};
// EEG and eyes follow the controls. The other kinds have filters of their own.
/** @type {Record<string, { sign: number, scale?: number, lowHz?: number, highHz?: number }>} */
const KINDS = {
  eeg: { sign: -1, scale: 1 },
  eog: { sign: -1, scale: 2 },
  emg: { sign: 1, scale: 0.5, lowHz: 10, highHz: 100 },
  ecg: { sign: 1, lowHz: 0.5, highHz: 70 },
  breath: { sign: 1, lowHz: 0.05, highHz: 5 },
  abdomen: { sign: 1, lowHz: 0.05, highHz: 5 },
  airflow: { sign: 1, lowHz: 0.05, highHz: 5 },
  spo2: { sign: 1, lowHz: 0, highHz: 0 },
  other: { sign: 1, lowHz: 0, highHz: 0 },
};
/** @type {Record<string, [name: string, color: string]>} */
const EVENTS = {
  spindle: ["Spindle", "good"],
  k_complex: ["K-complex", "W"],
  slow_wave: ["Slow wave", "N3"],
  vertex_wave: ["Vertex", "W"],
  sawtooth_wave: ["Sawtooth", "R"],
  alpha_run: ["Alpha", "N2"],
  rapid_eye_movement: ["Rapid", "R"],
  slow_eye_movement: ["Slow", "N2"],
  blink: ["Blink", "W"],
  arousal: ["Arousal", "bad"],
  desaturation: ["Desaturation", "hbr"],
  ...BREATHING_EVENTS,
};

export class Traces {
  /** @type {Record<string, number>} */
  #view = {};
  /** @type {TraceSource | null} */
  #source = null;
  /** @type {{ label: string, samples: Float64Array, center: number, barUv: number, sign: number }[]} */
  #rows = [];

  /** @param {Record<string, Control>} moreChoices */
  constructor(moreChoices = {}) {
    this.plot = new Plot("Raw signals", 200, (pen) => this.#draw(pen));
    this.element = this.plot.element;
    /** @param {[string, Control]} parts */
    const control = ([name, [label, options, usual]]) => {
      const kept = Number(localStorage.getItem(name) ?? NaN);
      this.#view[name] = options.some(([value]) => value === kept) ? kept : usual;
      /** @param {number} value */
      const choose = (value) => {
        this.#view[name] = value;
        localStorage.setItem(name, String(value));
        this.set();
      };
      return h("label", null, label, select(options, this.#view[name], choose));
    };
    this.controls = h(
      ".controls.filters",
      null,
      Object.entries({ ...moreChoices, ...CHOICES }).map(control),
    );
  }

  /**
   * Fits the rows into `pixels`, as far as they stay readable.
   * @param {number} channels
   * @param {number} pixels
   */
  fit(channels, pixels) {
    this.plot.height =
      Math.max(innerWidth > 720 ? 38 : 50, Math.min(80, pixels / channels)) * channels + AXIS;
  }

  set(source = this.#source) {
    this.#source = source;
    if (!source) return;
    const { scaleUv, notch, windowS = 30, ...band } = this.#view;
    const firstShown = Math.max(0, (source.endS - windowS - source.startS) * source.rate_hz);
    this.#rows = source.channels.map((channel, row) => {
      const kind = KINDS[channel.kind];
      const filters = { ...band, ...kind, notchHz: notch && (source.mains_hz ?? 0) };
      const samples = filtered(source.rows[row], source.rate_hz, filters);
      const sparse = [];
      for (let index = Math.floor(firstShown); index < samples.length; index += 3)
        sparse.push(samples[index]);
      const [low, high] = kind.scale ? [0, 0] : span(sparse, 20, 0.002);
      const center = kind.scale ? (filters.lowHz ? 0 : (mean(sparse) ?? 0)) : (low + high) / 2;
      const barUv = kind.scale ? scaleUv * kind.scale : roundStep(0.8 * (high - low));
      return { label: channel.label, samples, center, barUv, sign: kind.sign };
    });
    this.plot.redraw();
  }

  /** @param {Pen} pen */
  #draw(pen) {
    const source = this.#source;
    if (!source) return;
    const { windowS = 30 } = this.#view;
    const isWide = pen.width > 640;
    const [left, right, bottom] = [
      isWide ? 92 : 0,
      pen.width - (isWide ? 62 : 0),
      pen.height - AXIS,
    ];
    const fromS = source.endS - windowS;
    /** @param {number} timeS */
    const xOf = (timeS) => left + ((timeS - fromS) / windowS) * (right - left);
    const rowHeight = bottom / this.#rows.length;
    const labelEveryS = [1, 5].find((stepS) => xOf(stepS) - xOf(0) > 75) ?? 10;
    for (let second = Math.max(0, Math.ceil(fromS)); second <= source.endS; second++) {
      const [x, isLabeled] = [xOf(second), second % labelEveryS === 0];
      pen.down(x, 0, bottom, "line", isLabeled ? 1 : 0.45);
      if (!isLabeled || x < 24 || x > pen.width - 24) continue;
      pen.text(source.label(second), x, bottom + 12, { align: "center" });
    }
    pen.clipped(left, 0, right - left, bottom, () => {
      const captions = this.#drawEvents(pen, source, xOf, left, rowHeight, bottom);
      this.#rows.forEach((row, index) => {
        const pixelsPerUv = (row.sign * 0.7 * rowHeight) / row.barUv;
        /** @param {number} uv */
        const yOf = (uv) => (index + 0.5) * rowHeight - (uv - row.center) * pixelsPerUv;
        // A wild lead may cross its neighbors, but not cover the page.
        pen.clipped(left, (index - 0.6) * rowHeight, right - left, 2.2 * rowHeight, () =>
          this.#drawRow(pen, source, row.samples, fromS, xOf, yOf, (index + 0.5) * rowHeight),
        );
      });
      for (const { name, from, y } of captions)
        pen.text(name, from, y, { color: "text", backed: true });
    });
    this.#rows.forEach((row, index) => {
      const middle = (index + 0.5) * rowHeight;
      const y = isWide ? middle : index * rowHeight + 7;
      const scale =
        row.barUv < 1000 ? number(row.barUv, 0, "µV") : number(row.barUv / 1000, 0, "mV");
      pen.clipped(0, 0, isWide ? left - 4 : right, bottom, () =>
        pen.text(row.label, isWide ? 0 : 2, y, { color: "text", bold: true, backed: !isWide }),
      );
      pen.rect(
        isWide ? right + 7 : right - 2,
        middle - 0.35 * rowHeight,
        2,
        0.7 * rowHeight,
        "muted",
      );
      if (isWide) pen.text(scale, right + 14, y);
      else pen.text(scale, right - 6, y, { align: "right", backed: true });
    });
  }

  /**
   * Where samples crowd, each half pixel keeps its lowest and highest, so that no peak is lost.
   * @param {Pen} pen
   * @param {TraceSource} source
   * @param {Float64Array} samples
   * @param {number} fromS
   * @param {Scale} xOf
   * @param {Scale} yOf
   * @param {number} middle
   */
  #drawRow(pen, source, samples, fromS, xOf, yOf, middle) {
    const { startS, endS, rate_hz } = source;
    const group = Math.max(1, Math.floor(rate_hz / (xOf(1) - xOf(0)) / 2)) * 2;
    // Groups keep their place in the recording, or a scrolling trace would shimmer.
    const origin = Math.round(startS * rate_hz);
    const first = Math.floor((fromS * rate_hz) / group) * group - origin;
    const stop = Math.min(samples.length, (endS - startS) * rate_hz + group);
    const points = [];
    for (let start = first; start < stop; start += group) {
      let low = start,
        high = start;
      for (let index = start + 1; index < start + group; index++) {
        if (samples[index] < samples[low]) low = index;
        if (samples[index] > samples[high]) high = index;
      }
      points.push(samples[Math.min(low, high)], samples[Math.max(low, high)]);
    }
    pen.line(
      points,
      (point) => xOf(startS + (first + (point * group) / 2) / rate_hz),
      yOf,
      "trace",
      0.9,
    );
    if (!points.some(Number.isFinite))
      pen.text("No signal", pen.width / 2, middle, { align: "center" });
  }

  /**
   * Shades each event on its lead, or on all if it has none. Gives captions that do not collide.
   * @param {Pen} pen
   * @param {TraceSource} source
   * @param {Scale} xOf
   * @param {number} left
   * @param {number} rowHeight
   * @param {number} bottom
   */
  #drawEvents(pen, source, xOf, left, rowHeight, bottom) {
    const { events = [], marks = [] } = source;
    /** @type {{ name: string, from: number, to: number, y: number }[]} */
    const captions = [];
    // A K-complex is a slow wave too, and its own name says more.
    const spans = [
      ...marks.map((mark) => ({ ...mark, name: mark.text, color: "accent", channel: null })),
      ...events
        .toSorted((a, b) => Number(a.kind === "slow_wave") - Number(b.kind === "slow_wave"))
        .map(({ kind = "", channel, onset_s, duration_s }) => {
          const [name, color] = EVENTS[kind] ?? [kind, "muted"];
          return { name, color, channel, onset_s: onset_s ?? NaN, duration_s: duration_s ?? 0 };
        }),
    ];
    for (const { name, color, ...event } of spans) {
      const row = this.#rows.findIndex(({ label }) => label === event.channel);
      const [top, height] = row < 0 ? [0, bottom] : [row * rowHeight + 2, rowHeight - 4];
      const [x, width] = [xOf(event.onset_s), Math.max(2, xOf(event.duration_s) - xOf(0))];
      pen.rect(x, top, width, height, color, width === 2 ? 0.9 : row < 0 ? 0.08 : 0.17);
      pen.rect(x, top + height - 2, width, 2, color);
      const [from, y] = [Math.max(x, left) + 3, row < 0 ? 22 : top + height - 9];
      const to = from + 6.5 * name.length;
      const collides = captions.some(
        (other) => other.y === y && other.from < to && from < other.to,
      );
      if (!collides) captions.push({ name, from, to, y });
    }
    return captions;
  }
}
