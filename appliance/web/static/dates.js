// The box's clock, which can be set from this device, and a night's date, which can be corrected.

import { api } from "./api.js";
import { connection } from "./connection.js";
import { action, card, h, note, show, toast } from "./dom.js";
import { clock, day, localSeconds } from "./format.js";

const MUCH_S = 120;
const SOURCES = { network: "In sync", rtc: "By its real-time clock", owner: "Set by hand" };
/** @typedef {LiveMessage<"status">["clock"]} ClockStatus */

/** @param {number} localS */
const dayAndTime = (localS) => `${day(localS, { dateStyle: "medium" })}, ${clock(localS)}`;

/** @param {ClockStatus} status */
export function clockWords({ now, synced, known_by }) {
  if (!now) return "Not set";
  return known_by ? SOURCES[known_by] : synced ? SOURCES.network : "Unsure";
}

/**
 * What to say of the clock, or null if nothing.
 * @param {LiveMessage<"status">} status
 */
function offerOf({ clock: { now, synced, unsure }, source, warnings }) {
  const differs = Boolean(now) && Math.abs(Date.parse(now ?? "") - Date.now()) > MUCH_S * 1000;
  const isSimulated = source === "simulated" || source === "replay";
  const isWarned = warnings?.some((text) => text.startsWith("The clock is"));
  if (!differs && !(unsure && (isWarned || !isSimulated))) return null;
  const [boxS, here] = [localSeconds(now), new Date()];
  const hereS = here.getTime() / 1000 - here.getTimezoneOffset() * 60;
  const box = boxS === null ? "The box has no time" : `The box reads ${dayAndTime(boxS)}`;
  return {
    title: unsure ? "The box's clock is unsure" : "The box's clock differs from this device's",
    readings: `${box}, and this device ${dayAndTime(hereS)}.`,
    synced,
  };
}

const setClock = action(async () => {
  await api("POST /api/clock", { unix_s: Date.now() / 1000 });
  toast("The box's clock is set.");
});

/** @param {ReturnType<typeof offerOf>} offer */
function buildOffer(offer) {
  if (!offer) return null;
  const hint = offer.synced
    ? "A time server has set the box's clock, so check this device's."
    : "Setting it disturbs no recording, and dates every night since the box was switched on.";
  return card(
    offer.title,
    !offer.synced && h("button.primary", { onclick: setClock }, "Set from this device"),
    h("p", null, offer.readings),
    h("p.hint", null, hint),
  );
}

/** @param {AbortSignal} signal */
export function clockOffer(signal) {
  const holder = h(".stack");
  let heard = connection.status;
  connection.listen(() => {
    const { status } = connection;
    // A status that was kept while the phone slept would pass for a slow clock.
    if (status !== heard || !status || status.clock.unsure)
      show(holder, status ? offerOf(status) : null, buildOffer);
    heard = status;
    holder.hidden = !holder.firstChild;
  }, signal);
  return holder;
}

/** @param {Night} night @param {() => Promise<void>} reload */
export function dateCard(night, reload) {
  const { name, state, start_unsure, start_corrected, time_zone } = night;
  const startS = night.localAt(0);
  const notes = night.date_notes.map((text) => note("unknown", text));
  if (start_unsure)
    notes.push(note("warn", "Nothing had set the box's clock, so this may be days off."));
  const list = notes.length > 0 && h("ul.notes", null, notes);
  if (state === "recording") {
    const text = "Once the box's clock is set, this night follows. Or correct its date afterward.";
    const hint = h("p.hint", null, text);
    return start_unsure ? card("When it began", null, list, hint) : null;
  }
  const date = h("input", { type: "date", required: true });
  // Text, so that an hour that comes twice can be given with its offset.
  const time = h("input", { size: 11, required: true, placeholder: "22:30", autocomplete: "off" });
  if (startS !== null) {
    date.value = new Date(startS * 1000).toISOString().slice(0, 10);
    time.value = clock(startS, true);
  }
  /** @param {string | null} start */
  const save = async (start) => {
    await api("PUT /api/nights/{name}/start", { name, start });
    toast("Saved.");
    await reload();
  };
  const undo = { type: "button", onclick: action(() => save(null)) };
  const form = h(
    "form.stack",
    { onsubmit: action(() => save(`${date.value} ${time.value}`)), "aria-label": "When it began" },
    h(".row", null, h("label.field", null, "Date", date), h("label.field", null, "Time", time)),
    h(
      "p.hint",
      null,
      `In the box's time zone, ${time_zone}. The report and the exports follow. `,
      "The folder's name and the raw recording keep what the clock read.",
    ),
    h(
      ".row",
      null,
      h("button", null, "Save the start"),
      start_corrected && h("button", undo, "Take the correction back"),
    ),
  );
  return card("When it began", null, list, form);
}
