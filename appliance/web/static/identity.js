// Who slept: a night's codes, and whose trends are shown.

import { api } from "./api.js";
import { action, card, h, put, select, toast } from "./dom.js";

/** @type {["subject" | "session" | "condition" | "box", string][]} */
const CODES = [
  ["subject", "Subject"],
  ["session", "Session"],
  ["condition", "Condition"],
  ["box", "Box"],
];
/** @type {[string, string][]} */
const SEXES = [
  ["", "Not given"],
  ["female", "Female"],
  ["male", "Male"],
  ["other", "Other"],
];

/** @param {string} label @param {Child} control */
const field = (label, control) => h("label.field", null, label, control);

/** @param {string} name @param {Api.Identity} identity @param {() => Promise<void>} reload */
function form(name, identity, reload) {
  const codes = CODES.map(([key, label]) => {
    const input = h("input", { maxlength: 63, size: 10, autocomplete: "off" });
    input.value = identity[key] ?? "";
    input.addEventListener("input", () => {
      identity[key] = input.value;
    });
    return field(label, input);
  });
  const age = h("input", { type: "number", min: 0, max: 120, step: "any" });
  age.value = String(identity.age_years ?? "");
  const sex = select(SEXES, identity.sex ?? "", (chosen) => {
    identity.sex = chosen;
  });
  const onsubmit = action(async () => {
    const age_years = age.value === "" ? null : age.valueAsNumber;
    await api("PUT /api/nights/{name}/identity", { name, identity: { ...identity, age_years } });
    toast("Saved.");
    await reload();
  });
  return h(
    "form.stack",
    { onsubmit, "aria-label": "Who slept" },
    h(".row", null, codes, field("Age in years", age), field("Sex", sex)),
    h("p.hint", null, "Use codes, not names. After a new age, the night is analyzed again."),
    h(".row", null, h("button", null, "Save codes")),
  );
}

/** @param {Night} night @param {() => Promise<void>} reload */
export function identityCard({ name }, reload) {
  const holder = h(".stack");
  api("GET /api/nights/{name}/identity", { name }).then(
    (identity) => put(holder, form(name, identity, reload)),
    () => put(holder, h("p.hint", null, "The codes cannot be read.")),
  );
  return card("Who slept", null, holder);
}

/** @param {{identity: Api.Identity}} night */
export const codesOf = ({ identity: { subject, session, condition } }) =>
  [subject, session, condition].flatMap((code) => (code ? [` · ${code}`] : []));

/**
 * One person's trends: at first those of whoever slept last.
 * @template {{identity: Api.Identity}} T
 * @param {T[]} nights The newest first.
 * @param {(own: T[]) => Child} draw
 */
export function byPerson(nights, draw) {
  /** @param {T} night */
  const keyOf = (night) => (night.identity.subject ?? "").toLowerCase();
  const people = new Map(nights.map((night) => [keyOf(night), night.identity.subject]));
  if (people.size < 2) return draw(nights);
  const holder = h(".stack");
  /** @param {string} key */
  const choose = (key) =>
    put(
      holder,
      draw(nights.filter((night) => keyOf(night) === key)) ||
        h("p.hint", null, "Trends need two nights of this person."),
    );
  choose(keyOf(nights[0]));
  /** @type {[string, string][]} */
  const options = [...people].map(([key, code]) => [key, code || "No subject"]);
  const picker = select(options, keyOf(nights[0]), choose);
  return [h(".controls", null, h("label", null, "Trends of", picker)), holder];
}
