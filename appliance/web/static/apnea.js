// A night's disturbed breathing: its panels on the time axis, and its card.

import { card, facts, h, present } from "./dom.js";
import { minutes, number } from "./format.js";

/** @type {Record<string, [name: string, color: string]>} */
export const BREATHING_EVENTS = {
  obstructive_apnea: ["Obstructive", "bad"],
  central_apnea: ["Central", "N2"],
  mixed_apnea: ["Mixed", "R"],
  apnea: ["Apnea", "bad"],
  pause: ["Breathing pause", "bad"],
  hypopnea: ["Hypopnea", "W"],
  reduction: ["Reduction", "breath"],
};

/** @param {TimelineData} night @returns {import("./timeline.js").Panel[]} */
export function apneaPanels({ breathing_events = [], p_apnea = [] }) {
  const kinds = Object.keys(BREATHING_EVENTS).filter((kind) =>
    breathing_events.some((event) => event.kind === kind),
  );
  /** @type {import("./timeline.js").DrawPanel} */
  const events = (pen, { top, xOf }) => {
    for (const { onset_s, duration_s, kind } of breathing_events) {
      const width = Math.max(1, xOf(duration_s) - xOf(0));
      pen.rect(xOf(onset_s), top + 10 * kinds.indexOf(kind), width, 8, BREATHING_EVENTS[kind][1]);
    }
  };
  /** @type {import("./timeline.js").DrawPanel} */
  const probabilities = (pen, { left, right, top, bottom, xOf }) => {
    pen.across(left, right, (top + bottom) / 2, "line", 0.5);
    pen.text("0.5", left - 7, (top + bottom) / 2, { align: "right" });
    for (const [minute, p] of p_apnea.entries()) {
      const [x, height] = [xOf(60 * minute), (p ?? 1) * (bottom - top)];
      const width = Math.min(xOf(60) - left, right - x);
      pen.rect(
        x,
        bottom - height,
        width,
        height,
        p == null ? "muted" : "heart",
        p == null ? 0.15 : 1,
      );
    }
  };
  return present([
    kinds.length > 0 && {
      title: kinds.map((kind) => BREATHING_EVENTS[kind]),
      height: 10 * kinds.length,
      draw: events,
    },
    p_apnea.some(Number.isFinite) && {
      title: [["Disturbed breathing, by the heart"]],
      height: 36,
      draw: probabilities,
    },
  ]);
}

/** @param {Night} night */
export function apneaCard({ apnea }) {
  if (!apnea) return null;
  const { ahi, events_per_h, heart, oximetry, basis, sensors, limits } = apnea;
  const hour = `an hour of ${basis}`;
  const share = heart?.disturbed_share;
  return card(
    "Disturbed breathing",
    null,
    facts([
      ahi != null && ["AHI", number(ahi, 1, "/h"), `Apneas and hypopneas in ${hour}`],
      ahi == null &&
        events_per_h != null && ["Events (no AHI)", number(events_per_h, 1, "/h"), `In ${hour}`],
      oximetry && ["ODI, 3 %", number(oximetry.odi3_per_h, 1, "/h")],
      oximetry && ["SpO2 under 90 %", minutes(oximetry.under_90_min)],
      heart && [
        "Disturbed minutes, by the heart",
        number(share == null ? null : 100 * share, 0, "%"),
      ],
      heart && ["Minutes without a value", number(100 * heart.withheld_share, 0, "%")],
    ]),
    h("p.hint", null, `An estimate for research, and no diagnosis. From: ${sensors.join(", ")}.`),
    limits.map((text) => h("p.hint", null, text)),
  );
}
