// The Nights view: trends, and the list.

import { api, nightPath } from "./api.js";
import { action, card, confirmed, empty, h, icon, put, select, swatch, toast } from "./dom.js";
import { STAGES, clock, day, localSeconds, minutes, number, size, stageName } from "./format.js";
import { link } from "./link.js";
import { Plot, mean, span } from "./plot.js";
import { shareTrack } from "./stage.js";

const TREND_NIGHTS = 30;
const SLEEP = ["N4", "N3", "N2", "N1", "R"];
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
export const STATES = {
  recording: "Being recorded",
  unanalyzed: "Not analyzed yet",
  mending: "Being analyzed again",
};

/** Draws the nights' dates, and gives the chart's area. */
function frame(pen, nights) {
  const area = { left: 30, right: pen.width - 4, top: 8, bottom: pen.height - 22 };
  const slot = (area.right - area.left) / nights.length;
  const xAt = (index) => area.left + (index + 0.5) * slot;
  for (let index = nights.length - 1; index >= 0; index -= Math.ceil(58 / slot)) {
    const { start, number: count } = nights[index];
    const label = start
      ? day(localSeconds(start), { month: "short", day: "numeric" })
      : `No. ${count}`;
    pen.text(label, Math.min(xAt(index), pen.width - 20), area.bottom + 14, { align: "center" });
  }
  return { ...area, slot, xAt };
}

function sleepTrend(nights) {
  const totals = nights.map((night) => night.sleep.sleep_time_min);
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
        pen.box(
          area.xAt(index) - width / 2,
          yOf(hours),
          width,
          Math.max(0, base - yOf(hours) - 1),
          stage,
        );
      }
    });
  });
  return card("Hours asleep", h("span.hint", null, `Mean ${minutes(mean(totals))}`), plot.element);
}

function measureTrend(nights, chosen) {
  const average = h("span.hint");
  const plot = new Plot("A figure of each night", 142, (pen) => {
    const [, unit, least, of] = MEASURES[chosen];
    const [values, area] = [nights.map(of), frame(pen, nights)];
    const [low, high] = span(values, least);
    const yOf = pen.scale(area, Math.max(0, low), unit === "%" ? Math.min(100, high) : high);
    pen.line(values, area.xAt, yOf, "accent", 1.6);
    values.forEach(
      (value, index) => value != null && pen.dot(area.xAt(index), yOf(value), 3, "accent"),
    );
    average.textContent = `Mean ${number(mean(values), least < 5 ? 1 : 0, unit)}`;
  });
  const choose = (index) => {
    chosen = index;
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
  );
}

const pair = (main, hint) => h("", null, h("b", null, main), h("p.hint", null, hint));

/** Its signals may be whole, so they can be saved before it goes. */
function buildDamagedRow({ name, problem, opens, has_signals }, reload) {
  const path = nightPath(name);
  const remove = action(async () => {
    const text = `${name} is deleted with its signals, which may be whole. This cannot be undone.`;
    if (!(await confirmed("Delete this night?", text, "Delete"))) return;
    await api(path, "DELETE");
    toast("The night is deleted.");
    await reload();
  });
  const save = { href: `/api/${path}/signals.bdf`, download: true };
  const saving = { ...save, "aria-label": `Download ${name}` };
  return h(
    ".night-row.damaged",
    null,
    pair(name, opens ? "Damaged" : "Damaged, and cannot be opened"),
    h("p.hint", null, problem),
    h(
      ".row",
      null,
      opens && h("a.button", { href: `#/${path}`, "aria-label": `Open ${name}` }, "Open"),
      has_signals && h("a.button.square", saving, icon("download")),
      h("button.square", { onclick: remove, "aria-label": `Delete ${name}` }, icon("trash")),
    ),
  );
}

function buildRow(night, reload) {
  if (night.state === "damaged") return buildDamagedRow(night, reload);
  const [startS, { sleep }] = [localSeconds(night.start), night];
  const hours =
    startS === null
      ? minutes(night.duration_s / 60)
      : `${clock(startS)} to ${clock(startS + night.duration_s)}`;
  const source = night.source === "board" ? "" : ` · ${night.source}`;
  return h(
    "a.night-row",
    { href: `#/${nightPath(night.name)}` },
    pair(startS === null ? night.name : day(startS), hours + source),
    sleep?.recording_time_min
      ? shareTrack(sleep)
      : h("p.hint", null, STATES[night.state] ?? "No stages"),
    pair(minutes(sleep?.sleep_time_min), "asleep"),
    pair(number(sleep?.efficiency_pct, 0, "%"), "efficiency"),
    icon("right"),
  );
}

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
  const real = nights.filter((night) => night.source === "board");
  const counted = (real.length ? real : nights).filter(
    (night) => night.sleep?.sleep_time_min != null,
  );
  const scored = counted.slice(0, TREND_NIGHTS).reverse();
  return [
    title,
    scored.length > 1 &&
      h(".trends", null, sleepTrend(scored), measureTrend(scored, 0), measureTrend(scored, 1)),
    nights.some((night) => night.sleep) &&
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

export async function nightsView(signal) {
  const holder = h(".stack");
  const reload = async () => put(holder, build(await api("nights"), reload));
  await reload();
  let before = null;
  link.listen(() => {
    const now = link.online ? `${link.status?.state} ${link.status?.night}` : before;
    if (before && now !== before) action(reload)();
    before = now;
  }, signal);
  return holder;
}
