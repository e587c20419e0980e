// The Nights view: trends, and the list.

import { api, nightPath } from "./api.js";
import { connection } from "./connection.js";
import { action, card, empty, h, icon, put, select, swatch } from "./dom.js";
import { clock, day, localSeconds, minutes, number, STAGES, size, stageName } from "./format.js";
import { byPerson, codesOf } from "./identity.js";
import { deleteNight, fileLink } from "./night_files.js";
import { mean, Plot, span } from "./plot.js";
import { shareTrack } from "./stage.js";

const TREND_NIGHTS = 30;
const SLEEP = ["N4", "N3", "N2", "N1", "R"];
/** @type {[name: string, unit: string, leastSpan: number, of: (night: ScoredNight) => Maybe<number>][]} */
const MEASURES = [
  ["Efficiency", "%", 10, (night) => night.sleep.efficiency_pct],
  ["Heart rate", "/min", 6, (night) => night.heart_bpm],
  ["Deep sleep", "min", 20, (night) => night.sleep.deep_min],
  ["REM sleep", "min", 20, (night) => night.sleep.stage_min.R],
  ["Sleep latency", "min", 10, (night) => night.sleep.sleep_latency_min],
  ["Wake after sleep onset", "min", 10, (night) => night.sleep.waso_min],
  ["Arousal index", "/h", 4, (night) => night.sleep.arousal_index],
  ["Spindle density", "/min", 2, (night) => night.sleep.spindle_density_per_min],
];
/** @type {Record<string, string>} */
export const STATES = {
  recording: "Being recorded",
  unanalyzed: "Not analyzed yet",
  mending: "Being analyzed again",
};

const AXIS_LEFT = 30;

/**
 * The date that a night goes by. One that began after midnight is the night of the day before.
 * @param {Maybe<string>} evening
 * @param {Maybe<number>} startS
 * @param {Intl.DateTimeFormatOptions} [parts]
 */
export function nightDate(evening, startS, parts) {
  if (!evening || startS == null) return null;
  const eveningS = Date.parse(evening) / 1000;
  return (startS - eveningS >= 86400 ? "Night of " : "") + day(eveningS, parts);
}

/** @param {Api.ListedNight} night */
const shortDate = ({ evening, start_unsure, number: count }) =>
  evening && !start_unsure
    ? day(Date.parse(evening) / 1000, { month: "short", day: "numeric" })
    : `No. ${count}`;

/**
 * A line that gives the value of the night under the pointer or the finger.
 * @param {Plot} plot
 * @param {ScoredNight[]} nights
 * @param {(night: ScoredNight) => string} valueAt
 */
function readout({ element }, nights, valueAt) {
  const line = h("p.hint.readout");
  /** @param {PointerEvent} event */
  const point = (event) => {
    const share = (event.offsetX - AXIS_LEFT) / (element.clientWidth - AXIS_LEFT - 4);
    const night = nights[Math.floor(share * nights.length)];
    line.textContent = night ? `${shortDate(night)} · ${valueAt(night)}` : "";
  };
  element.addEventListener("pointerdown", point);
  element.addEventListener("pointermove", point);
  return line;
}

/**
 * Draws the nights' dates, and gives the chart's area.
 * @param {Pen} pen
 * @param {ScoredNight[]} nights
 */
function frame(pen, nights) {
  const area = { left: AXIS_LEFT, right: pen.width - 4, top: 8, bottom: pen.height - 22 };
  const slot = (area.right - area.left) / nights.length;
  /** @param {number} index */
  const xAt = (index) => area.left + (index + 0.5) * slot;
  for (let index = nights.length - 1; index >= 0; index -= Math.ceil(58 / slot)) {
    pen.text(shortDate(nights[index]), Math.min(xAt(index), pen.width - 20), area.bottom + 14, {
      align: "center",
    });
  }
  return { ...area, slot, xAt };
}

/** @param {ScoredNight[]} nights */
function sleepTrend(nights) {
  const totals = nights.map((night) => night.sleep.sleep_time_min ?? 0);
  const plot = new Plot("Hours of sleep in each night, by stage", 150, (pen) => {
    const area = frame(pen, nights);
    const [yOf, width] = [
      pen.scale(area, 0, Math.max(60, ...totals) / 60, 4),
      Math.min(26, 0.66 * area.slot),
    ];
    nights.forEach((night, index) => {
      let hours = 0;
      for (const stage of SLEEP) {
        const base = yOf(hours);
        hours += night.sleep.stage_min[stage] / 60;
        pen.rect(
          area.xAt(index) - width / 2,
          yOf(hours),
          width,
          Math.max(0, base - yOf(hours) - 1),
          stage,
        );
      }
    });
  });
  return card(
    "Hours asleep",
    h("span.hint", null, `Mean ${minutes(mean(totals))}`),
    plot.element,
    readout(plot, nights, (night) => minutes(night.sleep.sleep_time_min)),
  );
}

/** @param {ScoredNight[]} nights @param {number} chosen */
function measureTrend(nights, chosen) {
  const average = h("span.hint");
  const plot = new Plot("A figure of each night", 142, (pen) => {
    const [, unit, least, of] = MEASURES[chosen];
    const [values, area] = [nights.map(of), frame(pen, nights)];
    const [low, high] = span(values, least);
    const yOf = pen.scale(area, Math.max(0, low), unit === "%" ? Math.min(100, high) : high);
    pen.line(values, area.xAt, yOf, "accent", 1.6);
    for (const [index, value] of values.entries())
      if (value != null) pen.dot(area.xAt(index), yOf(value), 3, "accent");
    average.textContent = `Mean ${number(mean(values), least < 5 ? 1 : 0, unit)}`;
  });
  const values = readout(plot, nights, (night) => {
    const [, unit, least, of] = MEASURES[chosen];
    return number(of(night), least < 5 || unit === "min" ? 1 : 0, unit);
  });
  /** @param {number} index */
  const choose = (index) => {
    chosen = index;
    put(values);
    plot.redraw();
  };
  const picker = select(
    MEASURES.map(([name], index) => [index, name]),
    chosen,
    choose,
    { "aria-label": "Figure" },
  );
  return h(
    "section.card",
    null,
    h(".row.spread", null, h(".controls", null, picker), average),
    plot.element,
    values,
  );
}

/** @param {string} main @param {Child} hint */
const pair = (main, hint) => h("", null, h("b", null, main), h("p.hint", null, hint));

/**
 * Its signals may be whole, so they can be saved before it goes.
 * @param {Api.DamagedNight} fields
 * @param {() => Promise<void>} reload
 */
export function buildDamagedRow({ name, problem, opens, has_signals }, reload) {
  const path = nightPath(name);
  const remove = action(async () => {
    if (await deleteNight(name, `The damaged night ${name}, whose signals may be whole,`))
      await reload();
  });
  return h(
    ".night-row.damaged",
    null,
    pair(name, opens ? "Damaged" : "Damaged, and cannot be opened"),
    h("p.hint", null, problem),
    h(
      ".row",
      null,
      opens && h("a.button", { href: `#/${path}`, "aria-label": `Open ${name}` }, "Open"),
      has_signals && fileLink(name, "signals.bdf", `Download ${name}`),
      fileLink(name, "folder.zip", `Download the whole folder of ${name}`),
      h("button.square", { onclick: remove, "aria-label": `Delete ${name}` }, icon("trash")),
    ),
  );
}

/** @param {Api.ListedNight | Api.DamagedNight} night @param {() => Promise<void>} reload */
function buildRow(night, reload) {
  if (night.state === "damaged") return buildDamagedRow(night, reload);
  const [startS, endS, { sleep }] = [localSeconds(night.start), localSeconds(night.end), night];
  const hours =
    startS === null || endS === null
      ? minutes(night.duration_s / 60)
      : `${clock(startS)} to ${clock(endS)}`;
  const source = night.source === "board" ? "" : ` · ${night.source}`;
  return h(
    "a.night-row",
    { href: `#/${nightPath(night.name)}` },
    pair(nightDate(night.evening, startS) ?? night.name, [
      hours,
      source,
      codesOf(night),
      night.start_unsure && h("span.warn", null, " · date unsure"),
      night.end_unsure && !night.start_unsure && h("span.warn", null, " · end time unsure"),
      night.is_cut && h("span.warn", null, " · broke off"),
    ]),
    sleep?.recording_time_min
      ? shareTrack(sleep)
      : h("p.hint", null, STATES[night.state] ?? "No stages"),
    pair(minutes(sleep?.sleep_time_min), "asleep"),
    pair(number(sleep?.efficiency_pct, 0, "%"), "efficiency"),
    icon("right"),
  );
}

/** @param {Api.NightList} fields @param {() => Promise<void>} reload */
function build({ nights, free_bytes }, reload) {
  const title = h(
    ".row.spread",
    null,
    h("h1", null, "Nights"),
    free_bytes != null && h("p.hint", null, `${size(free_bytes)} free`),
  );
  if (!nights.length) {
    const toSetup = h("a.button.primary", { href: "#/setup" }, "Set up a night");
    return [
      title,
      empty("moon", "No nights yet", "Each night that the box records will be here.", toSetup),
    ];
  }
  // A demo must not bend a person's trends.
  const whole = nights.filter((night) => night.state !== "damaged");
  const long = whole.filter((night) => night.in_trends);
  const real = long.filter((night) => night.source === "board" || night.source === "lsl");
  const counted = (real.length ? real : long).flatMap(({ sleep, ...night }) =>
    sleep?.sleep_time_min == null ? [] : [{ ...night, sleep }],
  );
  return [
    title,
    byPerson(counted, (own) => {
      const scored = own.slice(0, TREND_NIGHTS).reverse();
      return (
        scored.length > 1 &&
        h(".trends", null, sleepTrend(scored), measureTrend(scored, 0), measureTrend(scored, 1))
      );
    }),
    long.length < whole.length &&
      whole.length > 1 &&
      h("p.hint", null, "Recordings of under an hour are left out of the trends."),
    whole.some((night) => night.sleep) &&
      h(
        "p.legend",
        null,
        Object.keys(STAGES).map((stage) => h("span", null, swatch(stage), stageName(stage))),
      ),
    h(
      "ul.card.night-list",
      null,
      nights.map((night) => h("li", null, buildRow(night, reload))),
    ),
  ];
}

/** @param {AbortSignal} signal */
export async function nightsView(signal) {
  const holder = h(".stack");
  /** @type {() => Promise<void>} */
  const reload = async () => put(holder, build(await api("GET /api/nights"), reload));
  await reload();
  /** @type {string | null} */
  let before = null;
  connection.listen(() => {
    const now = connection.online
      ? `${connection.status?.state} ${connection.status?.night}`
      : before;
    if (before && now !== before) action(reload)();
    before = now;
  }, signal);
  return holder;
}
