// The live socket: it reconnects by itself, and hands out a value only while that is current.

import { api, bytes } from "./api.js";

const SILENCE_MS = 5000;
const RETRY_MS = 1000;
// How far behind the box's clock a result may be, from its topic's rate and delay.
const CURRENT_FOR_S = {
  stage: 75,
  quality: 10,
  hemoglobin: 15,
  spectrum: 10,
  map: 30,
  beat: 12,
  hrv: 75,
  breath: 65,
};
const TRANSIT_S = 3;

/** @typedef {(update: Partial<Api.LiveUpdate>) => void} Listener */

class Connection {
  /** @type {boolean | null} */
  online = null;
  answering = false;
  /** @type {Api.ProtocolProgress | null} */
  protocol = null;
  /** @type {LiveTrends | null} */
  trends = null;
  /** @type {Api.Latest} */
  #latest = {};
  #speed = 1;
  /** @type {(LiveMessage<"status"> & { atS: number }) | null} */
  #paceFrom = null;
  /** @type {Api.Subscription} */
  #subscription = {};
  /** @type {Set<Listener>} */
  #listeners = new Set();
  /** @type {WebSocket | null} */
  #socket = null;
  #timer = 0;

  start() {
    document.addEventListener("visibilitychange", () => this.subscribe(this.#subscription));
    this.#connect();
  }

  /**
   * Calls `listener(update)` now and at every change, until `signal` aborts.
   * @param {Listener} listener
   * @param {AbortSignal} [signal]
   */
  listen(listener, signal) {
    if (signal?.aborted) return;
    this.#listeners.add(listener);
    signal?.addEventListener("abort", () => this.#listeners.delete(listener));
    listener({});
  }

  /** @param {Api.Subscription} subscription */
  subscribe(subscription) {
    this.#subscription = subscription;
    if (this.#socket?.readyState !== WebSocket.OPEN) return;
    this.#socket.send(JSON.stringify(document.hidden ? {} : subscription));
  }

  get status() {
    const status = this.online && this.answering ? this.#latest.status : null;
    return status && status.state !== "stopped" ? status : null;
  }

  get info() {
    return this.#latest.info ?? null;
  }

  /**
   * @template {keyof typeof CURRENT_FOR_S} Name
   * @param {Name} name
   * @returns {Api.Latest[Name] | null}
   */
  current(name) {
    const { status } = this;
    const message = this.#latest[name];
    if (!status || !message || message.run !== status.run || message.night !== status.night)
      return null;
    if (status.state !== "recording" && !status.preview) return null;
    const slackS = TRANSIT_S * this.#speed;
    const ageS = status.time_s - message.time_s;
    return -slackS <= ageS && ageS <= CURRENT_FOR_S[name] + slackS ? message : null;
  }

  #connect() {
    const scheme = location.protocol === "https:" ? "wss" : "ws";
    this.#socket = new WebSocket(`${scheme}://${location.host}/api/live`);
    this.#socket.onopen = () => this.subscribe(this.#subscription);
    this.#socket.onmessage = (event) => this.#receive(JSON.parse(event.data));
    this.#socket.onclose = () => this.#drop();
    this.#after(SILENCE_MS, () => this.#drop());
  }

  /** @param {number} ms @param {() => void} work */
  #after(ms, work) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(work, ms);
  }

  #drop() {
    if (this.#socket) this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket?.close();
    this.online = false;
    this.#after(RETRY_MS, () => {
      this.#connect();
      // A socket cannot tell that its login has ended. A request can.
      api("GET /api/protocols").catch(() => {});
    });
    this.#notify({});
  }

  /** @param {Api.LiveUpdate} update */
  #receive(update) {
    this.#after(SILENCE_MS, () => this.#drop());
    if (!this.online) this.#latest = {};
    this.online = true;
    this.answering = update.answering;
    Object.assign(this.#latest, update.latest);
    if (update.latest?.status) this.#measureSpeed(update.latest.status);
    if (update.protocol !== undefined) this.protocol = update.protocol;
    if (update.digest) this.trends = merged(this.trends, update.digest);
    this.#notify(update);
  }

  /**
   * A simulation can run faster than the clock, and its results then lag by more of its time.
   * @param {LiveMessage<"status">} status
   */
  #measureSpeed(status) {
    const [from, atS] = [this.#paceFrom, performance.now() / 1000];
    const isSameClock = from && from.night === status.night && from.run === status.run;
    if (isSameClock && atS - from.atS < 0.5) return;
    if (status.source === "board") this.#speed = 1;
    else if (isSameClock)
      this.#speed = Math.max(1, (status.time_s - from.time_s) / (atS - from.atS));
    this.#paceFrom = { ...status, atS };
  }

  /** @param {Partial<Api.LiveUpdate>} update */
  #notify(update) {
    for (const listener of [...this.#listeners]) listener(update);
  }
}

/**
 * The night so far, with the rows from `part.first` on replaced.
 * @param {LiveTrends | null} whole
 * @param {Api.TrendUpdate} part
 * @returns {LiveTrends}
 */
export function merged(whole, part) {
  /**
   * @template T
   * @param {(T | null)[] | undefined} old
   * @param {(T | null)[]} fresh
   */
  const join = (old, fresh, first = part.first) => [
    ...Array.from({ length: first }, (_, row) => old?.[row] ?? null),
    ...fresh,
  ];
  /** @param {"hbo_um" | "hbr_um"} name */
  const bySite = (name) =>
    Object.fromEntries(
      Object.entries(part[name]).map(([site, v]) => [site, join(whole?.[name][site], v)]),
    );
  let spectra = null;
  if (part.spectra) {
    const [kept, fresh] = [part.first * part.spectra.bins, bytes(part.spectra.levels)];
    const levels = new Uint8Array(kept + fresh.length);
    levels.set(whole?.spectra?.levels.subarray(0, kept) ?? []);
    levels.set(fresh, kept);
    spectra = { ...part.spectra, levels };
  }
  return {
    night: part.night,
    step_s: part.step_s,
    stages: join(whole?.stages, part.stages, part.first_epoch),
    hbo_um: bySite("hbo_um"),
    hbr_um: bySite("hbr_um"),
    heart_bpm: join(whole?.heart_bpm, part.heart_bpm),
    breaths_per_min: join(whole?.breaths_per_min, part.breaths_per_min),
    spectra,
    marks: part.marks ?? whole?.marks ?? [],
  };
}

export const connection = new Connection();
