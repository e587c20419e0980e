// The Live view.

import { nightPath } from "./api.js";
import { connection } from "./connection.js";
import { clockOffer, clockWords } from "./dates.js";
import { card, empty, facts, figure, h, present, show, tile } from "./dom.js";
import {
  DASH,
  localSeconds,
  minutes,
  moment,
  number,
  STAGES,
  signed,
  size,
  stageName,
} from "./format.js";
import { currentHealth, earlierNotes, healthNotes } from "./health.js";
import { marksForm } from "./marks.js";
import { mean, Plot } from "./plot.js";
import { whatIsMissing } from "./sensors.js";
import { SignalBuffer } from "./signal_buffer.js";
import { drawCsa, drawMap } from "./spectra.js";
import { probabilityBars } from "./stage.js";
import { pickers, Timeline } from "./timeline.js";
import { Traces } from "./traces.js";

const SHORTEST_AXIS_S = 600;
const LISTED_MARKS = 8;
const TRACES_STALE_MS = 3000;

/**
 * Only a real board's clock keeps pace with the wall's.
 * @returns {LocalClock}
 */
function localClock() {
  const { status } = connection;
  const isReal = status?.source === "board" || status?.source === "lsl";
  const nowS = isReal ? localSeconds(status.clock.now) : null;
  return (timeS) => (!status || nowS === null ? null : nowS - status.time_s + timeS);
}

function marksSoFar() {
  const { trends, status } = connection;
  return trends && trends.night === status?.night ? trends.marks : [];
}

function tilesOf() {
  const [stage, beat, hrv] = [
    connection.current("stage"),
    connection.current("beat"),
    connection.current("hrv"),
  ];
  const [breath, hemoglobin] = [connection.current("breath"), connection.current("hemoglobin")];
  const kinds = new Set(connection.info?.channels.map((channel) => channel.kind));
  const hasLight = Boolean(connection.info?.optics);
  return {
    stage: stage && { name: stage.stage, probabilities: stage.probabilities, review: stage.review },
    others: [
      (kinds.has("ecg") || hasLight) && [
        "Heart",
        number(beat?.rate_bpm, 0, "/min"),
        beat?.source === "optical" ? "From the light" : `RMSSD ${number(hrv?.rmssd_ms, 0, "ms")}`,
      ],
      (kinds.has("breath") || kinds.has("ecg")) && [
        "Breathing",
        number(breath?.rate_per_min, 0, "/min"),
        { belt: "From the belt", ecg: "From the ECG" }[breath?.source ?? ""] ?? "",
      ],
      hasLight && [
        "ΔHbO",
        signed(hemoglobin && mean(hemoglobin.hbo_clean_um), 2, "µM"),
        "With oxygen",
      ],
      hasLight && [
        "ΔHbR",
        signed(hemoglobin && mean(hemoglobin.hbr_clean_um), 2, "µM"),
        "Without oxygen",
      ],
    ],
  };
}

/** @param {ReturnType<typeof tilesOf>} fields */
function buildTiles({ stage, others }) {
  const { name = "", probabilities, review } = stage ?? {};
  const hint = STAGES[name]?.long ?? (name ? "The signal is too poor" : "No current stage");
  const words = [
    h("h2", null, "Stage"),
    h("p.value", null, name ? stageName(name) : DASH),
    h("p.hint", null, hint, review && STAGES[name] && h("span.warn", null, " · doubtful")),
  ];
  return [
    h("section.card.tile.stage-tile", null, h("", null, words), probabilityBars(probabilities)),
    present(others).map(([title, value, words]) => tile(title, figure(value), words)),
  ];
}

/**
 * @param {LiveMessage<"status"> | null} status
 * @returns {{ health: ReturnType<typeof currentHealth>, rows: (Fact | Falsy)[] } | null}
 */
function healthOf(status) {
  if (!status) return null;
  const { battery, disk, analysis, clock } = status;
  return {
    health: currentHealth(),
    rows: [
      ["Board", connection.info?.board ?? "None"],
      battery && [
        "Battery",
        `${number(battery.percent, 0, "%")} · ${minutes(battery.hours_left == null ? null : 60 * battery.hours_left)}`,
      ],
      ["Free space", size(disk.free_bytes)],
      ["Waiting for the disk", number(disk.backlog_s, 0, "s")],
      ["Analysis behind by", number(analysis.behind_s, 0, "s")],
      ["Clock", clockWords(clock)],
    ],
  };
}

/** @param {ReturnType<typeof healthOf>} box */
function buildHealth(box) {
  const health = box?.health ?? null;
  return [healthNotes(health), earlierNotes(health), box && facts(box.rows)];
}

/** @param {AbortSignal} signal */
function tracesCard(signal) {
  /** @type {Choice<number>[]} */
  const windows = [5, 10, 30].map((seconds) => [seconds, `${seconds} s`]);
  const traces = new Traces({ windowS: ["Window", windows, innerWidth > 720 ? 30 : 10] });
  const element = card("Signals", traces.controls, traces.element);
  const isStill = matchMedia("(prefers-reduced-motion: reduce)").matches;
  /** @type {SignalBuffer | null} */
  let buffer = null;
  /** @type {TraceSource | null} */
  let source = null;
  let [heardAt, frameAt] = [0, 0];

  // The right edge eases toward the newest sample, which hides how the samples come in bursts.
  /** @param {number} now */
  function glide(now) {
    if (signal.aborted) return;
    requestAnimationFrame(glide);
    if (!source || !buffer || now - frameAt < 30 || buffer.endS - source.endS < 0.005) return;
    source.endS += (buffer.endS - source.endS) * Math.min(1, (now - frameAt) / 250);
    frameAt = now;
    traces.plot.redraw();
  }

  connection.listen((update) => {
    const { info } = connection;
    if (update.signals && info) {
      buffer ??= new SignalBuffer(info.rate_hz, signal);
      for (const block of update.signals) buffer.append(block);
      heardAt = performance.now();
      const localAt = localClock();
      const shownS = isStill ? -Infinity : (source?.endS ?? -Infinity);
      const { rows, startS } = buffer;
      /** @param {number} timeS */
      const label = (timeS) => moment(localAt, timeS, true);
      source = {
        ...info,
        rows,
        startS,
        endS: Math.abs(buffer.endS - shownS) < 1 ? shownS : buffer.endS,
        label,
        marks: marksSoFar().filter((mark) => mark.onset_s + mark.duration_s >= startS),
      };
      if (rows.length === info.channels.length) traces.set(source);
    }
    if (info?.channels.length) traces.fit(info.channels.length, 400);
    element.hidden = !source && !connection.status?.board;
    element.classList.toggle(
      "stale",
      !connection.status || performance.now() - heardAt > TRACES_STALE_MS,
    );
  }, signal);
  if (!isStill) requestAnimationFrame(glide);
  return element;
}

/** @param {AbortSignal} signal */
function nightCards(signal) {
  const [timeline, controls, lead] = [new Timeline(), h(".controls"), h("span.hint")];
  const csa = new Plot(
    "Compressed spectral array",
    300,
    (pen) =>
      connection.trends?.spectra &&
      drawCsa(pen, connection.trends.spectra, connection.trends.step_s),
  );
  const soFar = card("The night so far", controls, timeline.element, timeline.readout);
  const array = card("CSA", lead, csa.element);
  /** @param {string} channel */
  const chooseChannel = (channel) => connection.subscribe({ live: true, channel });
  /** @type {LiveTrends | null} */
  let drawn = null;
  connection.listen(() => {
    const { trends, status } = connection;
    if (trends && trends !== drawn) {
      drawn = trends;
      const rows = Math.max(
        trends.heart_bpm.length,
        (trends.spectra?.levels.length ?? 0) / (trends.spectra?.bins ?? 1),
      );
      const knownS = Math.max(rows * trends.step_s, 30 * trends.stages.length, status?.time_s ?? 0);
      timeline.set({
        ...trends,
        duration_s: Math.max(SHORTEST_AXIS_S, knownS),
        localAt: localClock(),
      });
      csa.redraw();
      const sites = Object.keys(trends.hbo_um);
      show(controls, [sites, trends.spectra?.channels], () =>
        pickers(timeline, sites, trends.spectra, chooseChannel),
      );
      lead.textContent = trends.spectra?.channel ?? "";
    }
    soFar.hidden = timeline.isEmpty || Boolean(status && status.night !== trends?.night);
    array.hidden = soFar.hidden || !trends?.spectra;
    soFar.classList.toggle("stale", !status);
    array.classList.toggle("stale", !connection.current("spectrum"));
  }, signal);
  return [soFar, array];
}

/** @param {AbortSignal} signal */
function marksCard(signal) {
  const list = h("ul.lines");
  const element = card("Marks", null, marksForm(), list);
  connection.listen(() => {
    const localAt = localClock();
    element.hidden = connection.status?.state !== "recording";
    show(list, marksSoFar(), (marks) =>
      marks
        .toSorted((a, b) => b.onset_s - a.onset_s)
        .slice(0, LISTED_MARKS)
        .map(({ text, onset_s }) =>
          h("li", null, h("p", null, text), h("time.hint", null, moment(localAt, onset_s, true))),
        ),
    );
  }, signal);
  return element;
}

/** @param {AbortSignal} signal */
function mapsCard(signal) {
  const holder = h(".maps");
  const element = card("Scalp maps", h("span.hint", null, "Power in µV², nose at the top"), holder);
  /** @type {Maybe<LiveMessage<"map">>} */
  let map = null;
  /** @type {Plot[]} */
  let plots = [];
  connection.listen(() => {
    const current = connection.current("map");
    element.hidden = !current && (!map || map.night !== connection.status?.night);
    element.classList.toggle("stale", !current);
    if (!current || current === map) return;
    map = current;
    show(holder, map.bands, (bands) => {
      plots = bands.map(
        (name, band) =>
          new Plot(
            `Map of ${name} power`,
            200,
            (pen) => map && drawMap(pen, map, band, connection.info?.places ?? []),
          ),
      );
      return plots.map((plot) => plot.element);
    });
    for (const plot of plots) plot.redraw();
  }, signal);
  return element;
}

/**
 * @param {readonly [[string, string] | Falsy, Maybe<LiveMessage<"status">["state"]>, string | Falsy]} parts
 */
function buildNotice([missing, state, night]) {
  const toNight =
    night && h("a.button.primary", { href: `#/${nightPath(night)}` }, "Open the last night");
  if (missing) return empty("alert", ...missing, toNight);
  /** @type {Partial<Record<LiveMessage<"status">["state"], string>>} */
  const texts = {
    waiting: "No night is being recorded. These signals are not kept.",
    finishing: "The night has ended. Its report will be under Nights in a minute.",
  };
  const text = state && texts[state];
  return (
    text &&
    h(
      ".card",
      null,
      h(".row.spread", null, text, h("a.button", { href: "#/setup" }, "Go to set-up")),
    )
  );
}

/** @param {AbortSignal} signal */
export function liveView(signal) {
  const [notice, tiles, health] = [h(".stack"), h(".tiles"), h(".stack")];
  const [soFar, csa] = nightCards(signal);
  const side = h(".stack", null, marksCard(signal), csa, card("The box", null, health));
  const lower = h("", null, soFar, side);
  connection.subscribe({ live: true });
  signal.addEventListener("abort", () => connection.subscribe({}));
  connection.listen(() => {
    const { status, online } = connection;
    show(
      notice,
      [online && whatIsMissing(), status?.state, !status && connection.trends?.night],
      buildNotice,
    );
    notice.hidden = !notice.firstChild;
    show(tiles, tilesOf(), buildTiles);
    tiles.hidden = Boolean(online) && status?.state !== "recording";
    show(health, healthOf(status), buildHealth);
    lower.className = soFar.hidden ? "stack" : "columns wide-left";
    lower.hidden = soFar.hidden && !status?.board;
  }, signal);
  const top = [h("h1.unseen", null, "Live"), clockOffer(signal), notice, tiles];
  return [...top, tracesCard(signal), lower, mapsCard(signal)];
}
