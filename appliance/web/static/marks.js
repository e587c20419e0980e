// Marks: making one during a night, and changing them afterward.

import { api } from "./api.js";
import { action, card, confirmed, h, icon, toast } from "./dom.js";
import { capital, EPOCH_S, elapsed, moment, timeOf } from "./format.js";

const QUICK_MARKS = ["lights off", "lights on", "out of bed"];
const SAME_TAP_MS = 3000;
const NOTE = { "aria-label": "Note", maxlength: 1000, required: true };

let last = { text: "", at: 0 };

/** Two quick taps are one mark. @param {string} text */
async function mark(text) {
  if (text === last.text && performance.now() - last.at < SAME_TAP_MS) return;
  const { onset_s } = await api("POST /api/mark", { text });
  last = { text, at: performance.now() };
  toast(`Marked “${text}” at ${elapsed(onset_s)} into the night.`);
}

/** For the night that is being recorded. */
export function marksForm() {
  const input = h("input.grow", { placeholder: "Any other note", ...NOTE });
  const onsubmit = action(async () => {
    await mark(input.value);
    input.value = "";
  });
  /** @param {string} text */
  const quick = (text) =>
    h("button.grow", { type: "button", onclick: action(() => mark(text)) }, capital(text));
  const rows = [
    h(".row.quick", null, QUICK_MARKS.map(quick)),
    h(".row", null, input, h("button", null, "Add mark")),
  ];
  return h("form.stack", { onsubmit }, rows);
}

/**
 * A form for a new mark, or for another text or time of an old one.
 * @param {Night} night
 * @param {Api.Mark | null} old
 * @param {(old: Api.Mark | null, fresh: Api.Mark | null) => Promise<void>} change
 * @param {() => void} [cancel]
 */
function editor(night, old, change, cancel) {
  const shown = moment(night.localAt, old?.onset_s ?? 0, true);
  const text = h("input.grow", { ...NOTE, placeholder: "Note", list: "usual-marks" });
  const time = h("input.time", {
    "aria-label": night.localAt(0) === null ? "Time into the night" : "Time",
    placeholder: shown,
    required: true,
  });
  [text.value, time.value] = old ? [old.text, shown] : ["", ""];
  const onsubmit = action(() => {
    const isMoved = !old || time.value !== shown;
    const onset_s = isMoved
      ? timeOf(night.localAt, night.duration_s, time.value, old?.onset_s)
      : old.onset_s;
    return change(old, { onset_s, text: text.value.trim(), duration_s: old?.duration_s ?? 0 });
  });
  return h(
    "form.row.mark-editor",
    { onsubmit, "aria-label": old ? "Change the mark" : "New mark" },
    text,
    time,
    h("button", null, old ? "Save" : "Add mark"),
    cancel && h("button", { type: "button", onclick: cancel }, "Cancel"),
  );
}

/** @param {Night} night @param {() => Promise<void>} reload */
export function marksCard(night, reload) {
  const isOver = night.state !== "recording";
  /** @param {Api.Mark | null} old @param {Api.Mark | null} fresh */
  const change = async (old, fresh) => {
    await api("PUT /api/nights/{name}/marks", { name: night.name, old, new: fresh });
    await reload();
  };
  /** @param {Api.Mark} mark */
  const row = (mark) => {
    const href = `#/${night.path}/${Math.floor(mark.onset_s / EPOCH_S) + 1}`;
    const at = moment(night.localAt, mark.onset_s, true);
    const edit = () => {
      const form = h("li", null);
      form.append(editor(night, mark, change, () => form.replaceWith(line)));
      line.replaceWith(form);
      form.querySelector("input")?.focus();
    };
    const remove = action(async () => {
      if (await confirmed("Remove this mark?", `“${mark.text}” at ${at}.`, "Remove"))
        await change(mark, null);
    });
    /** @param {string} verb @param {"pencil" | "trash"} sign @param {() => unknown} onclick */
    const button = (verb, sign, onclick) =>
      h("button.square", { onclick, "aria-label": `${verb} ${mark.text} at ${at}` }, icon(sign));
    const line = h(
      "li.mark",
      null,
      h("p.grow", null, mark.text),
      h("a", { href }, at),
      isOver && [button("Change", "pencil", edit), button("Remove", "trash", remove)],
    );
    return line;
  };
  const usual = QUICK_MARKS.map((value) => h("option", { value }));
  const hint = isOver
    ? "A mark that says “lights off” or “lights on”, and no more, bounds the time in bed."
    : "Marks can be changed once the night has ended.";
  return card(
    "Marks",
    null,
    h("ul.lines", null, night.marks.map(row)),
    isOver && editor(night, null, change),
    h("datalist", { id: "usual-marks" }, usual),
    h("p.hint", null, hint),
  );
}
