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
  tile,
  toast,
} from "./dom.js";
import { EPOCH_S, capital, day, minutes, moment, number } from "./format.js";
import { STATES } from "./nights.js";
import { scorer } from "./scorer.js";
import { shareBars } from "./stage.js";
import { Timeline, pickers } from "./timeline.js";

const DOWNLOADS = [
  ["tables", "Tables", "Stages, events, heart and marks as CSV"],
  ["edf", "EDF+", "Signals and stages, for most sleep software"],
  ["bdf", "BDF+", "The same with all 24 bits"],
  ["snirf", "SNIRF", "The light, for fNIRS software"],
  ["bids", "BIDS", "Everything as a dataset"],
];
const ASK_EVERY_MS = 2000;
const VERDICTS = { good: "good", fair: "warn", poor: "bad", absent: "unknown" };

async function spectraOf(night, channel = "") {
  const spectra = await api(`${night.path}/spectra?channel=${encodeURIComponent(channel)}`);
  return spectra && { ...spectra, levels: bytes(spectra.levels) };
}

function heading(night, isScoring) {
  const { localAt, duration_s, path } = night;
  const source = { simulated: "Simulated sleeper", replay: "Replayed from a file" }[night.source];
  const hours = localAt(0) !== null && `${moment(localAt, 0)} to ${moment(localAt, duration_s)}`;
  const details = [hours, minutes(duration_s / 60), STATES[night.state], source]
    .filter(Boolean)
    .join(" · ");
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

function figures({ sleep, heart }) {
  if (!sleep) return null;
  return h(
    ".tiles",
    null,
    [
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
    ]
      .filter(Boolean)
      .map(([title, value, hint]) => tile(title, figure(value), hint)),
  );
}

function courseCard(night) {
  const timeline = new Timeline({
    onPick: (epoch) => location.assign(`#/${night.path}/${epoch + 1}`),
  });
  const chooseChannel = (channel) =>
    action(async () => {
      night.spectra = await spectraOf(night, channel);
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

function sleepCard({ sleep, definitions, corrected, breath }) {
  if (!sleep) return null;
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

function qualityCard({ quality, warnings, notes }) {
  const words = [...(warnings ?? []), ...(notes ?? [])];
  if (!quality && !words.length) return null;
  const sensor = ({ channel, verdict, usable_pct }) =>
    h(
      "li",
      null,
      icon(VERDICTS[verdict], VERDICTS[verdict]),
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

function marksCard(night) {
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

function filesCard(night) {
  const row = (name, hint, control) =>
    h("li", null, h("", null, h("h3", null, name), h("p.hint", null, hint)), control);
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
  const made = ([format, name, hint]) => {
    const busy = h("span.hint", { hidden: true, role: "status" }, "Preparing…");
    const onclick = action(async () => {
      busy.hidden = false;
      const { url } = await api(`${night.path}/downloads/${format}`, "POST").finally(
        () => (busy.hidden = true),
      );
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
    await api(night.path, "DELETE");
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

/** Shows the view anew once the night's results have been made again. */
async function awaitResults(path, signal) {
  while (!signal.aborted) {
    await new Promise((resolve) => setTimeout(resolve, ASK_EVERY_MS));
    const night = signal.aborted ? null : await api(path).catch(() => null);
    if (night && night.state !== "mending" && !signal.aborted) {
      dispatchEvent(new Event("hashchange"));
      return;
    }
  }
}

export async function nightView(signal, name, epoch) {
  const path = nightPath(name);
  const [night, spectra] = await Promise.all([api(path), !epoch && spectraOf({ path })]);
  const localAt = (timeS) => {
    const index = Math.min(Math.floor(timeS / EPOCH_S), night.local_s.length - 1);
    return night.local_s[index] == null ? null : night.local_s[index] + timeS - index * EPOCH_S;
  };
  const title = localAt(0) === null ? name : day(localAt(0), { dateStyle: "full" });
  Object.assign(night, { path, spectra, localAt, title });
  if (night.state === "mending") awaitResults(path, signal);
  const top = [heading(night, Boolean(epoch)), damageCard(night)];
  if (epoch) return [...top, await scorer(night, Number(epoch) - 1, signal)];
  const [left, right] = [
    [sleepCard(night), qualityCard(night)],
    [marksCard(night), filesCard(night)],
  ];
  const columns = [left, right]
    .filter((cards) => cards.some(Boolean))
    .map((cards) => h(".stack", null, cards));
  return [...top, figures(night), courseCard(night), h(".columns", null, columns)];
}
