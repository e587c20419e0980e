// The last signals of the live view. Holes are filled from the recording once it has them.

import { api, rows } from "./api.js";

const KEPT_S = 45;
const FILL_AFTER_MS = [0, 2500, 8000];

export class SignalBuffer {
  /** @type {Float32Array[]} */
  rows = [];
  #end = 0;
  /** @type {Maybe<string>} */
  #night;
  /** @type {number[]} */
  #timers = [];

  /** @param {number} rateHz @param {AbortSignal} signal */
  constructor(rateHz, signal) {
    this.rateHz = rateHz;
    signal.addEventListener("abort", () => this.#timers.forEach(clearTimeout));
  }

  get endS() {
    return this.#end / this.rateHz;
  }

  get startS() {
    return this.endS - KEPT_S;
  }

  /** @param {Api.LiveSignalBlock} block */
  append(block) {
    const first = Math.round(block.start_s * this.rateHz);
    const fresh = rows(block.samples, block.channels);
    const isNew = block.night !== this.#night || fresh.length !== this.rows.length;
    if (isNew || first < this.#end - this.rateHz) {
      this.rows = fresh.map(() => new Float32Array(KEPT_S * this.rateHz).fill(NaN));
      [this.#night, this.#end] = [block.night, 0];
    }
    if (first > this.#end && this.#night) {
      this.#timers.forEach(clearTimeout);
      this.#timers = FILL_AFTER_MS.map((ms) => setTimeout(() => this.#fill(), ms));
    }
    const advance = Math.max(0, first + fresh[0].length - this.#end);
    for (const row of this.rows)
      row.copyWithin(0, advance).fill(NaN, Math.max(0, row.length - advance));
    this.#end += advance;
    this.#write(first, fresh);
  }

  /** @param {number} first @param {Float32Array[]} fresh */
  #write(first, fresh) {
    this.rows.forEach((row, index) => {
      const offset = first - (this.#end - row.length);
      const part = fresh[index].subarray(Math.max(0, -offset), Math.max(0, row.length - offset));
      if (part.length) row.set(part, Math.max(0, offset));
    });
  }

  async #fill() {
    const [night, startS] = [this.#night, Math.max(0, Math.floor(this.startS))];
    if (!night) return;
    const span = { name: night, start_s: startS, duration_s: KEPT_S + 1 };
    const stored = await api("GET /api/nights/{name}/signals", span).catch(() => null);
    if (stored && night === this.#night)
      this.#write(startS * this.rateHz, rows(stored.samples, stored.channels));
  }
}
