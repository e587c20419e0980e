// The settings' cards that are saved by a button: the board with its leads, and the box's fields.

import { api, messageOf } from "./api.js";
import { action, card, confirmed, h, icon, note, put, select, show, toast } from "./dom.js";

/** @typedef {Api.Settings["by_input"]} Inputs */
/** @typedef {NonNullable<Api.SettingsChange["values"]>} Values */

const BOARD_CARD = "Board and montage";
/** @type {Choice<Api.Kind | null>[]} */
const KINDS = [
  [null, "Auto"],
  ["eeg", "EEG"],
  ["eog", "Eyes"],
  ["emg", "Muscle"],
  ["ecg", "Heart"],
  ["breath", "Breathing"],
  ["other", "Other"],
];
const SAVED = {
  now: "Saved.",
  after_night: "Saved. It applies once this night has ended.",
  at_start: "Saved. It applies when the recorder next starts.",
};

/** @param {string} label @param {Child} control */
export const field = (label, control) => h("label.field.grow", null, label, control);

/** @param {Api.SettingsChange} changes */
export async function save(changes) {
  toast(SAVED[(await api("POST /api/settings", changes)).applies]);
}

/**
 * Only what the person changes goes into `values`, so another device's changes stand.
 * @param {Api.SettingField} setting
 * @param {Values} values
 */
function control({ name, label, hint, choices, value }, values) {
  /** @param {Values[string]} chosen */
  const change = (chosen) => {
    values[name] = chosen;
  };
  const help = h("p.hint", null, hint);
  if (choices.length) return [h(".row", null, field(label, select(choices, value, change))), help];
  if (typeof value === "boolean") {
    const box = h("input", { type: "checkbox", checked: value });
    box.addEventListener("change", () => change(box.checked));
    return [h("label.check", null, box, label), help];
  }
  const isNumber = typeof value === "number";
  const input = h("input", isNumber ? { type: "number", step: "any", required: true } : null);
  input.value = String(value);
  input.addEventListener("input", () => change(isNumber ? input.valueAsNumber : input.value));
  return [h(".row", null, field(label, input)), help];
}

/**
 * @param {Api.Settings} settings
 * @param {string} title
 * @param {Values} values
 */
const controls = (settings, title, values) =>
  settings.fields.filter((each) => each.card === title).map((each) => control(each, values));

/** @param {Values} values */
function forget(values) {
  for (const name of Object.keys(values)) delete values[name];
}

/**
 * A card for each title that the box's fields name, other than the board's.
 * @param {Api.Settings} settings
 */
export function fieldCards(settings) {
  const titles = new Set(settings.fields.map((each) => each.card));
  titles.delete(BOARD_CARD);
  return [...titles].map((title) => {
    /** @type {Values} */
    const values = {};
    const onsubmit = action(() => save({ values }).then(() => forget(values)));
    const button = h("button", { "aria-label": `Save ${title}` }, "Save");
    const parts = [controls(settings, title, values), h(".row", null, button)];
    const fields = h("fieldset.stack", { disabled: !settings.can_save }, parts);
    return card(title, null, h("form", { onsubmit }, fields));
  });
}

/**
 * One input of the board. It changes `inputs` in place.
 * @param {Inputs} inputs
 * @param {number} index
 * @param {() => void} onChange
 */
function inputRow(inputs, index, onChange) {
  const name = `input ${index + 1}`;
  const label = h("input", {
    value: inputs[index]?.label,
    maxlength: 16,
    spellcheck: "false",
    "aria-label": `Lead on ${name}`,
  });
  /** @param {Partial<Api.LeadSettings> | null} change */
  const edit = (change) => {
    inputs[index] = change && { ...inputs[index], label: label.value, ...change };
    onChange();
  };
  label.addEventListener("input", () => edit({}));
  const kinds = select(KINDS, inputs[index]?.kind ?? null, (kind) => edit({ kind }), {
    "aria-label": `Kind of ${name}`,
  });
  const onclick = () => {
    [label.value, kinds.selectedIndex] = ["", 0];
    edit(null);
  };
  const clear = h("button.square", { type: "button", onclick, "aria-label": `Clear ${name}` });
  clear.append(icon("bad"));
  /** @param {Maybe<string>} owner */
  const showOwner = (owner) => {
    const isTaken = Boolean(owner) && !label.value;
    label.placeholder = owner ? `${owner}, second pin` : "Not used";
    label.readOnly = kinds.disabled = clear.disabled = isTaken;
  };
  const element = h("li.lead", null, h("span.hint", null, index + 1), label, kinds, clear);
  return { element, showOwner };
}

/** @param {Api.Settings} first */
export function boardCard(first) {
  let [settings, profile] = [first, first.profile];
  /** @type {Values} */
  const values = {};
  /** Each board keeps its leads while another is tried. */
  const drafts = new Map([[profile, structuredClone(settings.by_input)]]);
  const [leads, notes] = [h("ol.leads"), h("ul.notes", { "aria-live": "polite" })];
  const [boards, error] = [h(".row"), h("p.error", { role: "alert" })];
  /** @type {ReturnType<typeof inputRow>[]} */
  let rows = [];
  let checks = 0;
  const draft = () => ({ profile, by_input: drafts.get(profile) ?? [] });
  const usual = () => settings.profiles.find(({ name }) => name === profile)?.by_input ?? [];

  async function check() {
    const turn = ++checks;
    const found = await api("POST /api/settings/check", draft());
    if (turn !== checks) return found;
    for (const [index, row] of rows.entries()) row.showOwner(found.second_of[index]);
    show(notes, [found.problems, [...found.warnings, ...settings.warnings]], ([bad, warn]) => [
      bad.map((text) => note("bad", text)),
      warn.map((text) => note("warn", text)),
    ]);
    return found;
  }
  // Saving checks again, and says so if the box does not answer.
  const checkQuietly = () => void check().catch(() => {});

  /** @param {Inputs} inputs */
  function showLeads(inputs) {
    drafts.set(profile, inputs);
    rows = inputs.map((_, index) => inputRow(inputs, index, checkQuietly));
    put(leads, ...rows.map(({ element }) => element));
    checkQuietly();
  }

  function showSaved() {
    /** @param {string} name */
    const choose = (name) => {
      profile = name;
      showLeads(drafts.get(name) ?? structuredClone(usual()));
    };
    /** @type {Choice<string>[]} */
    const choices = settings.profiles.map(({ name, title }) => [name, title]);
    profile = settings.profile;
    put(boards, field("Board", select(choices, profile, choose)));
    showLeads(structuredClone(settings.by_input));
  }

  /** @param {Inputs} inputs */
  const isSaved = (inputs) => JSON.stringify(inputs) === JSON.stringify(settings.by_input);
  const loadSaved = action(async () => {
    settings = await api("GET /api/settings");
    [error.textContent, again.hidden] = ["", true];
    showSaved();
  });
  const again = h("button", { type: "button", hidden: true, onclick: loadSaved }, "Show the saved");

  async function submit() {
    if (profile === settings.profile && isSaved(draft().by_input)) return save({ values });
    const { warnings } = await check();
    if (warnings.length && !(await confirmed("Save these leads?", warnings.join(" "), "Save")))
      throw new Error(warnings.join(" "));
    await save({ ...draft(), revision: settings.revision, values });
  }

  const onsubmit = action(async () => {
    error.textContent = "";
    try {
      await submit();
    } catch (refusal) {
      error.textContent = `Not saved. ${messageOf(refusal)}`;
      again.hidden = (await api("GET /api/settings")).revision === settings.revision;
      return;
    }
    forget(values);
    const [sent, fresh] = [JSON.stringify(draft()), await api("GET /api/settings")];
    settings = fresh;
    if (sent === JSON.stringify(draft())) showSaved();
  });
  const reset = () => showLeads(structuredClone(usual()));
  showSaved();
  const fields = h(
    "fieldset.stack",
    { disabled: !settings.can_save },
    boards,
    controls(settings, BOARD_CARD, values),
    h("p.hint", null, "The lead on each of the board's inputs, such as EEG C4-M1."),
    leads,
    notes,
    error,
    h(
      ".row.spread",
      null,
      h(".row", null, h("button", { type: "button", onclick: reset }, "Usual leads"), again),
      h("button.primary", null, "Save"),
    ),
  );
  return card(BOARD_CARD, null, h("form", { onsubmit }, fields));
}
