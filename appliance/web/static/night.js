// One night: its overview, and the frame that it shares with the epochs.

import { api, bytes, nightPath } from "./api.js";
import {
  action,
  card,
  confirmed,
  download,
  facts,
  figure,
  h,
  icon,
  note,
  present,
  tile,
  toast,
} from "./dom.js";
import { capital, day, EPOCH_S, minutes, moment, number } from "./format.js";
import { STATES } from "./nights.js";
import { scorer } from "./scorer.js";
import { shareBars } from "./stage.js";
import { pickers, Timeline } from "./timeline.js";

const DOWNLOADS = [
  ["tables", "Tables", "Stages, events, heart and marks as CSV"],
  ["edf", "EDF+", "Signals and stages, for most sleep software"],
  ["bdf", "BDF+", "The same with all 24 bits"],
  ["snirf", "SNIRF", "The light, for fNIRS software"],
  ["bids", "BIDS", "Everything as a dataset"],
];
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
  const { localAt, duration_s, path } = night;
  const source = { simulated: "Simulated sleeper", replay: "Replayed from a file" }[night.source];
  const hours = localAt(0) !== null && `${moment(localAt, 0)} to ${moment(localAt, duration_s)}`;
  const details = [hours, minutes(duration_s / 60), STATES[night.state], source]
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
  return h(
    ".tiles",
    null,
    present([
      ["Asleep", minutes(sleep.sleep_time_min), `of ${minutes(sleep.recording_time_min)} in bed`],
      [
        "Efficiency",
        number(sleep.efficiency_pct, 0, "%"),
        `${number(sleep.awakenings)} awakenings`,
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
  const foot = h(
    ".row.spread",
    null,
    timeline.readout,
    h("p.hint", null, "Choose a moment to see its signals."),
  );
  return card("The night", controls, timeline.element, foot);
}

/** @param {Night} night */
function sleepCard({ sleep, definitions, corrected, breath }) {
  if (!sleep) return null;
  /** @param {string} name @param {string} value @returns {Fact} */
  const defined = (name, value) => [name, value, definitions[name]];
  const count = corrected.length;
  const aside =
    count > 0 && h("span.hint", null, `With ${count} corrected epoch${count > 1 ? "s" : ""}`);
  return card(
    "Stages",
    aside,
    shareBars(sleep),
    facts([
      defined("Wake after sleep onset", minutes(sleep.waso_min)),
      defined("Arousal index", number(sleep.arousal_index, 1, "/h")),
      defined("Spindle density", number(sleep.spindle_density_per_min, 1, "/min")),
      ["Sleep cycles", sleep.cycles.length, definitions["Sleep cycle"]],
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

/** @param {Night} night */
function marksCard(night) {
  /** @param {Api.Mark} fields */
  const row = ({ onset_s, text }) => {
    const href = `#/${night.path}/${Math.floor(onset_s / EPOCH_S) + 1}`;
    return h(
      "li",
      null,
      h("p", null, text),
      h("a", { href }, moment(night.localAt, onset_s, true)),
    );
  };
  return night.marks.length > 0 && card("Marks", null, h("ul.lines", null, night.marks.map(row)));
}

/** @param {Night} night */
function filesCard(night) {
  /** @param {string} name @param {string} hint @param {Child} control */
  const row = (name, hint, control) =>
    h("li", null, h("", null, h("h3", null, name), h("p.hint", null, hint)), control);
  /** @param {string} name @param {string} hint @param {string} file */
  const direct = (name, hint, file) =>
    row(
      name,
      hint,
      h(
        "a.button.square",
        { href: `/api/${night.path}/${file}`, download: true, "aria-label": `Download ${name}` },
        icon("download"),
      ),
    );
  /** @param {string[]} parts */
  const made = ([format, name, hint]) => {
    const busy = h("span.hint", { hidden: true, role: "status" }, "Preparing…");
    const onclick = action(async () => {
      busy.hidden = false;
      const { url } = await api("POST /api/nights/{name}/downloads/{format}", {
        name: night.name,
        format,
      }).finally(() => {
        busy.hidden = true;
      });
      download(url);
    });
    return row(
      name,
      hint,
      h(
        ".row",
        null,
        busy,
        h("button.square", { onclick, "aria-label": `Download ${name}` }, icon("download")),
      ),
    );
  };
  const remove = action(async () => {
    const text = `${night.title} is deleted from the box with its signals. This cannot be undone.`;
    if (!(await confirmed("Delete this night?", text, "Delete"))) return;
    await api("DELETE /api/nights/{name}", { name: night.name });
    toast("The night is deleted.");
    location.replace("#/nights");
  });
  return card(
    "Files",
    null,
    h(
      "ul.lines",
      null,
      night.has_report && direct("Report", "One page to keep or print", "report.html?download"),
      DOWNLOADS.filter(([format]) => night.has_light || format !== "snirf").map(made),
      direct("Raw recording", "As the box wrote it", "signals.bdf"),
    ),
    night.state !== "recording" &&
      h(".row", null, h("button.danger", { onclick: remove }, icon("trash"), "Delete this night")),
  );
}

/** @param {Night} night */
function damageCard({ problems, state }) {
  if (!problems.length) return null;
  const lines = h(
    "ul.notes",
    null,
    problems.map((text) => note("warn", text)),
  );
  const wait = "Its results are being made again from the signals, and will appear here.";
  return card("This night is damaged", null, lines, state === "mending" && h("p.hint", null, wait));
}

/**
 * Shows the view anew once the night's results have been made again.
 * @param {string} name
 * @param {AbortSignal} signal
 */
async function awaitResults(name, signal) {
  while (!signal.aborted) {
    await new Promise((resolve) => setTimeout(resolve, ASK_EVERY_MS));
    const night = signal.aborted
      ? null
      : await api("GET /api/nights/{name}", { name }).catch(() => null);
    if (night && night.state !== "mending" && !signal.aborted) {
      dispatchEvent(new Event("hashchange"));
      return;
    }
  }
}

/** @param {AbortSignal} signal @param {string} name @param {string} [epoch] */
export async function nightView(signal, name, epoch) {
  const [overview, spectra] = await Promise.all([
    api("GET /api/nights/{name}", { name }),
    epoch ? null : spectraOf(name),
  ]);
  /** @type {LocalClock} */
  const localAt = (timeS) => {
    const index = Math.min(Math.floor(timeS / EPOCH_S), overview.local_s.length - 1);
    const localS = overview.local_s[index];
    return localS == null ? null : localS + timeS - index * EPOCH_S;
  };
  const startS = localAt(0);
  const title = startS === null ? name : day(startS, { dateStyle: "full" });
  const night = { ...overview, name, path: nightPath(name), spectra, localAt, title };
  if (night.state === "mending") awaitResults(name, signal);
  const top = [heading(night, Boolean(epoch)), damageCard(night)];
  if (epoch) return [...top, await scorer(night, Number(epoch) - 1, signal)];
  const [left, right] = [
    [sleepCard(night), qualityCard(night)],
    [marksCard(night), filesCard(night)],
  ];
  const columns = [left, right]
    .filter((cards) => cards.some(Boolean))
    .map((cards) => h(".stack", null, cards));
  return [...top, figures(night), timelineCard(night), h(".columns", null, columns)];
}
