// Corrections on their way to the box. The browser keeps each until the box has it, so that neither
// a reload nor a lost link costs one.

import { api, messageOf, Refusal } from "./api.js";
import { toast } from "./dom.js";

const PREFIX = "unsaved/";
const RETRY_MS = 2000;
const PATIENCE_MS = 20000;

/** @typedef {{ name: string, epoch: number, stage: Api.Stage | null }} Correction */
/** @typedef {(saved?: { name: string, scoring: Api.Scoring }) => void} Listener */

/** @param {Correction} fields */
const keyOf = ({ name, epoch }) => `${PREFIX}${epoch}/${name}`;

class Corrections {
  /** Why the last one was not saved. */
  error = "";
  /** @type {Map<string, Correction>} */
  #unsaved = new Map();
  /** @type {Set<Listener>} */
  #listeners = new Set();
  #isSending = false;
  #isKept = true;

  /** Takes up what an earlier page left unsaved. */
  start() {
    for (const key of Object.keys(localStorage).filter((each) => each.startsWith(PREFIX))) {
      try {
        const correction = JSON.parse(localStorage[key]);
        if (keyOf(correction) === key) this.#unsaved.set(key, correction);
      } catch {
        localStorage.removeItem(key);
      }
    }
    addEventListener("beforeunload", (event) => {
      if (this.count && !this.#isKept) event.preventDefault();
    });
    this.#send();
  }

  get count() {
    return this.#unsaved.size;
  }

  /** @param {string} name */
  unsavedOf(name) {
    return [...this.#unsaved.values()].filter((each) => each.name === name);
  }

  /** @param {Listener} listener @param {AbortSignal} [signal] */
  listen(listener, signal) {
    if (signal?.aborted) return;
    this.#listeners.add(listener);
    signal?.addEventListener("abort", () => this.#listeners.delete(listener));
  }

  /** @param {Correction} correction */
  save(correction) {
    this.#unsaved.set(keyOf(correction), correction);
    try {
      localStorage.setItem(keyOf(correction), JSON.stringify(correction));
    } catch {
      this.#isKept = false;
    }
    this.#notify();
    this.#send();
  }

  /** @param {string} name */
  discard(name) {
    for (const correction of this.unsavedOf(name)) this.#forget(correction);
    this.#notify();
  }

  /**
   * Unless a newer one for that epoch has taken its place, here or in another tab.
   * @param {Correction} correction
   */
  #forget(correction) {
    const key = keyOf(correction);
    if (this.#unsaved.get(key) !== correction) return;
    this.#unsaved.delete(key);
    if (localStorage.getItem(key) === JSON.stringify(correction)) localStorage.removeItem(key);
  }

  async #send() {
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.count) {
      let error = "";
      for (const correction of this.#unsaved.values())
        error = (await this.#sendOne(correction)) || error;
      if (error) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
    this.#isSending = false;
  }

  /** Gives why it failed, if it did. @param {Correction} correction */
  async #sendOne(correction) {
    // Another tab may have corrected the epoch since, or have saved this for us.
    const kept = localStorage.getItem(keyOf(correction));
    const isSuperseded = this.#isKept && kept !== JSON.stringify(correction);
    try {
      const signal = AbortSignal.timeout(PATIENCE_MS);
      const scoring = await (isSuperseded
        ? api("GET /api/nights/{name}", { name: correction.name }, { signal })
        : api("PUT /api/nights/{name}/epochs/{epoch}", correction, { signal }));
      this.error = "";
      this.#forget(correction);
      this.#notify({ name: correction.name, scoring });
    } catch (error) {
      this.error = messageOf(error);
      if (error instanceof Refusal && error.status === 404) {
        toast(`The corrections of ${correction.name} were not saved. ${this.error}`, "bad");
        this.discard(correction.name);
      }
      this.#notify();
    }
    return this.error;
  }

  /** @param {Parameters<Listener>[0]} [saved] */
  #notify(saved) {
    for (const listener of [...this.#listeners]) listener(saved);
  }
}

export const corrections = new Corrections();
