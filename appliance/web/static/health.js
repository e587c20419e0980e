// The box's health as the recorder gives it. No view works out its own.

import { connection } from "./connection.js";
import { h, icon, note } from "./dom.js";

/** @typedef {NonNullable<LiveMessage<"status">["health"]>} Health */

/** Null while the recorder cannot be heard. */
export const currentHealth = () => connection.status?.health ?? null;

/** @param {Health["level"]} level @returns {Tone} */
const toneOf = (level) => (level === "note" ? "unknown" : level);

/**
 * What needs attention, without the faults that are over.
 * @param {Health | null} health
 */
export function healthNotes(health) {
  if (!health) return h("p.hint", null, "Not known while the recorder cannot be heard.");
  const open = health.items.filter(({ level }) => level !== "note");
  const lines = open.map(({ level, text }) => note(toneOf(level), text));
  return h(
    "ul.notes",
    null,
    health.level === "good" ? note("good", "Nothing needs attention.") : lines,
  );
}

/** @param {Health | null} health */
export function earlierNotes(health) {
  const over = health?.items.filter(({ level }) => level === "note") ?? [];
  const lines = over.map(({ text }) => note("unknown", text));
  return lines.length > 0 && [h("h3", null, "Earlier in this night"), h("ul.notes", null, lines)];
}

/**
 * For the header: the worst item, and how many more need attention. Between nights, what is not
 * measured is no news.
 * @returns {{ tone: Tone, text: string, more: number } | null}
 */
export function worstItem() {
  const health = currentHealth();
  if (!health || health.level === "good") return null;
  if (health.level === "unknown" && connection.status?.state !== "recording") return null;
  const [worst, ...rest] = health.items;
  const more = rest.filter(({ level }) => level === "bad" || level === "warn").length;
  return { tone: toneOf(worst.level), text: worst.text, more };
}

/** @param {ReturnType<typeof worstItem>} worst */
export function buildWorstItem(worst) {
  if (!worst) return null;
  const { tone, text, more } = worst;
  return h(
    `a.worst.${tone}`,
    { href: "#/setup", title: text },
    icon(tone === "warn" ? "alert" : tone),
    h("span.grow", null, text),
    more > 0 && h("b", null, `+${more} more`),
  );
}
