// One night: its overview, and the frame that it shares with the epochs.

import { api, bytes, nightPath } from "./api.js";
import { apneaCard } from "./apnea.js";
import { dateCard } from "./dates.js";
import { action, card, facts, figure, h, icon, note, present, put, tile } from "./dom.js";
import { capital, counted, EPOCH_S, hoursOf, minutes, number } from "./format.js";
import { identityCard } from "./identity.js";
import { marksCard } from "./marks.js";
import { analyzeButton, filesCard, hasLostSignals } from "./night_files.js";
import { buildDamagedRow, nightDate, STATES } from "./nights.js";
import { scorer } from "./scorer.js";
import { shareBars } from "./stage.js";
import { pickers, Timeline } from "./timeline.js";

const ASK_EVERY_MS = 2000;
/** @type {Record<string, Tone>} */
const QUALITY_TONES = { good: "good", fair: "warn", poor: "bad", absent: "unknown" };

/** @param {string} name */
async function spectraOf(name, channel = "") {
  const spectra = await api("GET /api/nights/{name}/spectra", { name, channel });
  return spectra && { ...spectra, levels: bytes(spectra.levels) };
}

/** @param {Night} night @param {boolean} isScoring */
function heading(night, isScoring) {
  const { duration_s, path } = night;
  const source = { simulated: "Simulated sleeper", replay: "Replayed from a file" }[night.source];
  const details = [hoursOf(night), minutes(duration_s / 60), STATES[night.state], source]
    .filter(Boolean)
    .join(" · ");
  /** @param {string} text @param {string} href @param {boolean} isCurrent */
  const tab = (text, href, isCurrent) =>
    h("a", { href, "aria-current": isCurrent && "page" }, text);
  const report = { href: `/api/${path}/report.html`, target: "_blank", rel: "noopener" };
  return h(
    ".row.spread",
    null,
    h("", null, h("h1", null, night.title), h("p.hint", null, details)),
    h(
      ".row",
      null,
      h(
        ".tabs",
        null,
        tab("Overview", `#/${path}`, !isScoring),
        tab("Epochs", `#/${path}/1`, isScoring),
      ),
      night.has_report && h("a.button.primary", report, icon("report"), "Report"),
    ),
  );
}

/** @param {Night} night */
function figures({ sleep, heart }) {
  if (!sleep) return null;
  const scored = minutes(sleep.recording_time_min - sleep.unscored_min);
  return h(
    ".tiles",
    null,
    present([
      [
        "Asleep",
        minutes(sleep.sleep_time_min),
        `of ${scored} ${sleep.unscored_min ? "scored" : "in bed"}`,
      ],
      [
        "Efficiency",
        number(sleep.efficiency_pct, 0, "%"),
        sleep.awakenings == null ? "" : counted(sleep.awakenings, "awakening"),
      ],
      [
        "Fell asleep in",
        minutes(sleep.sleep_latency_min),
        `REM after ${minutes(sleep.rem_latency_min)}`,
      ],
      ["Deep sleep", minutes(sleep.deep_min), `${number(sleep.deep_pct, 0, "%")} of sleep`],
      ["REM sleep", minutes(sleep.stage_min.R), `${number(sleep.stage_pct.R, 0, "%")} of sleep`],
      heart && ["Heart", number(heart.mean_bpm, 0, "/min"), `Lowest ${number(heart.lowest_bpm)}`],
    ]).map(([title, value, hint]) => tile(title, figure(value), hint)),
  );
}

/** @param {Night} night */
function timelineCard(night) {
  const timeline = new Timeline({
    onPick: (epoch) => location.assign(`#/${night.path}/${epoch + 1}`),
  });
  /** @param {string} channel */
  const chooseChannel = (channel) =>
    action(async () => {
      night.spectra = await spectraOf(night.name, channel);
      timeline.set();
    })();
  timeline.set(night);
  if (timeline.isEmpty) return null;
  const controls = h(
    ".controls",
    null,
    pickers(timeline, Object.keys(night.hbo_um), night.spectra, chooseChannel),
  );
  const hint = h("p.hint", null, "Choose a moment to see its signals.");
  return card("The night", controls, timeline.element, timeline.readout, hint);
}

/** @param {Night} night */
function sleepCard({ sleep, definitions, corrected, breath }) {
  if (!sleep) return null;
  /** @param {string} name @param {string} value @returns {Fact} */
  const defined = (name, value) => [name, value, definitions[name]];
  const count = corrected.length;
  const aside = count > 0 && h("span.hint", null, `With ${counted(count, "corrected epoch")}`);
  return card(
    "Stages",
    aside,
    shareBars(sleep),
    facts([
      defined("Wake after sleep onset", minutes(sleep.waso_min)),
      defined("Arousal index", number(sleep.arousal_index, 1, "/h")),
      defined("Spindle density", number(sleep.spindle_density_per_min, 1, "/min")),
      [
        "Sleep cycles",
        `${sleep.cycles.filter((cycle) => cycle.complete).length} complete`,
        definitions["Sleep cycle"],
      ],
      sleep.unscored_min > 0 && ["Unscored", minutes(sleep.unscored_min)],
      breath && ["Breathing", number(breath.rate_per_min, 0, "/min")],
    ]),
  );
}

/** @param {Night} night */
function qualityCard({ quality, warnings, notes }) {
  const words = [...(warnings ?? []), ...(notes ?? [])];
  if (!quality && !words.length) return null;
  /** @param {NonNullable<Night["quality"]>["channels"][number]} fields */
  const sensor = ({ channel, verdict, usable_pct }) =>
    h(
      "li",
      null,
      icon(QUALITY_TONES[verdict], QUALITY_TONES[verdict]),
      h(
        "",
        null,
        h("b", null, channel),
        h("p.hint", null, `${capital(verdict)} · ${number(usable_pct, 0, "%")} usable`),
      ),
    );
  const list = h("ul.sensors", null, quality?.channels.map(sensor));
  return card(
    "Signal",
    null,
    h(
      "ul.notes",
      null,
      words.map((text) => note("warn", text)),
    ),
    list,
  );
}

/**
 * What must be known before the figures are believed.
 * @param {Night} night
 * @param {() => Promise<void>} reload
 */
function cautionCard(night, reload) {
  const { problems, state, cut, analyzed_s, duration_s } = night;
  const lost =
    hasLostSignals(night) &&
    `The results are of ${minutes((analyzed_s ?? 0) / 60)}, and only ${minutes(duration_s / 60)} of the signals are left.`;
  const lines = present([lost, ...problems, cut, ...night.in_bed_warnings]);
  const title = present([
    (lost || problems.length) && "This night is damaged",
    cut && "This night broke off",
    state === "mending" && "This night is being analyzed",
    state === "unanalyzed" && "This night has no results yet",
    lines.length && "Check the time in bed",
  ])[0];
  if (!title) return null;
  const wait = "Its results are being made again from the signals, and will appear here.";
  return card(
    title,
    state === "unanalyzed" && analyzeButton(night, reload),
    h(
      "ul.notes",
      null,
      lines.map((text) => note("warn", text)),
    ),
    state === "mending" && h("p.hint", null, wait),
  );
}

/** @param {string} name @param {boolean} withSpectra @returns {Promise<Night>} */
async function fetchNight(name, withSpectra) {
  const [overview, spectra] = await Promise.all([
    api("GET /api/nights/{name}", { name }),
    withSpectra ? spectraOf(name) : null,
  ]);
  /** @type {LocalClock} */
  const localAt = (timeS) => {
    const index = Math.min(Math.floor(timeS / EPOCH_S), overview.local_s.length - 1);
    const localS = overview.local_s[index];
    return localS == null ? null : localS + timeS - index * EPOCH_S;
  };
  const date = nightDate(overview.evening, localAt(0), { dateStyle: "full" }) ?? name;
  const title = overview.start_unsure ? `${date} (date unsure)` : date;
  return { ...overview, name, path: nightPath(name), spectra, localAt, title };
}

/** @param {Night} night @param {() => Promise<void>} reload */
function overviewOf(night, reload) {
  const columns = [
    [sleepCard(night), apneaCard(night), qualityCard(night)],
    [identityCard, dateCard, marksCard, filesCard].map((build) => build(night, reload)),
  ]
    .filter((cards) => cards.some(Boolean))
    .map((cards) => h(".stack", null, cards));
  return [figures(night), timelineCard(night), h(".columns", null, columns)];
}

/**
 * A night that cannot be opened can still be saved and deleted.
 * @param {string} name
 * @param {unknown} error
 */
async function damagedView(name, error) {
  const listed = (await api("GET /api/nights")).nights.find((night) => night.name === name);
  if (listed?.state !== "damaged") throw error;
  const row = buildDamagedRow({ ...listed, opens: false }, async () =>
    location.replace("#/nights"),
  );
  return [h("h1", null, "This night is damaged"), h(".card.night-list", null, row)];
}

/** @param {AbortSignal} signal @param {string} name @param {string} [epoch] */
export async function nightView(signal, name, epoch) {
  const holder = h(".stack");
  let [state, replaced] = ["", new AbortController()];
  const reload = async () => {
    const night = await fetchNight(name, !epoch);
    if (signal.aborted) return;
    replaced.abort();
    replaced = new AbortController();
    state = night.state;
    // The scorer keeps its epoch in the address.
    const shown = Number(location.hash.split("/")[3]) - 1;
    const body = epoch ? await scorer(night, shown, replaced.signal) : overviewOf(night, reload);
    put(holder, heading(night, Boolean(epoch)), cautionCard(night, reload), body);
  };
  // A night that is being recorded or analyzed is shown anew when that changes.
  const follow = async () => {
    if (signal.aborted) return;
    try {
      if (state !== "done" && (await api("GET /api/nights/{name}", { name })).state !== state)
        await reload();
    } catch {
      // The header tells of a lost link.
    }
    setTimeout(follow, ASK_EVERY_MS);
  };
  signal.addEventListener("abort", () => replaced.abort());
  try {
    await reload();
  } catch (error) {
    return damagedView(name, error);
  }
  setTimeout(follow, ASK_EVERY_MS);
  return holder;
}
