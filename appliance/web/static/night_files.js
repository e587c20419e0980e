// A night's files: downloading them, making its results again, and deleting it.

import { api, nightPath } from "./api.js";
import { corrections } from "./corrections.js";
import { action, card, confirmed, download, h, icon, toast } from "./dom.js";
import { hoursOf, minutes } from "./format.js";

const DOWNLOADS = [
  ["tables", "Tables", "Stages, events, heart and marks as CSV"],
  ["edf", "EDF+", "Signals and stages, for most sleep software"],
  ["bdf", "BDF+", "The same with all 24 bits"],
  ["snirf", "SNIRF", "The light, for fNIRS software"],
  ["bids", "BIDS", "Everything as a dataset"],
];

/** @param {string} name @param {string} hint @param {Child} control */
const row = (name, hint, control) =>
  h("li", null, h("", null, h("h3", null, name), h("p.hint", null, hint)), control);

/** @param {string} night @param {string} file @param {string} label */
export const fileLink = (night, file, label) =>
  h(
    "a.button.square",
    { href: `/api/${nightPath(night)}/${file}`, download: true, "aria-label": label, title: label },
    icon(file.endsWith(".zip") ? "folder" : "download"),
  );

/**
 * Asks, and resolves to whether the night was deleted.
 * @param {string} name
 * @param {string} description
 */
export async function deleteNight(name, description) {
  const text = `${description} is deleted from the box with its signals. This cannot be undone.`;
  if (!(await confirmed("Delete this night?", text, "Delete"))) return false;
  await api("DELETE /api/nights/{name}", { name });
  corrections.discard(name);
  toast("The night is deleted.");
  return true;
}

/** Whether the results are of more signal than is left. @param {Night} night */
export const hasLostSignals = ({ analyzed_s, duration_s }) => (analyzed_s ?? 0) > duration_s + 2;

/** @param {Night} night @param {() => Promise<void>} reload */
export function analyzeButton(night, reload) {
  const onclick = action(async () => {
    const text =
      "The present results are all that is left of the signals that were lost, and are replaced. " +
      "Download the whole folder first.";
    if (hasLostSignals(night) && !(await confirmed("Analyze again?", text, "Analyze"))) return;
    await api("POST /api/nights/{name}/analysis", { name: night.name });
    await reload();
  });
  const words = night.state === "done" ? "Analyze again" : "Analyze now";
  return h("button", { onclick, disabled: night.state === "mending" }, icon("undo"), words);
}

/** @param {Night} night @param {() => Promise<void>} reload */
export function filesCard(night, reload) {
  /** @param {string} name @param {string} hint @param {string} file */
  const direct = (name, hint, file) =>
    row(name, hint, fileLink(night.name, file, `Download ${name}`));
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
    const attributes = { onclick, "aria-label": `Download ${name}` };
    return row(name, hint, h(".row", null, busy, h("button.square", attributes, icon("download"))));
  };
  const remove = action(async () => {
    const details = [hoursOf(night), minutes(night.duration_s / 60), `folder ${night.name}`];
    if (await deleteNight(night.name, `${night.title} (${details.filter(Boolean).join(", ")})`))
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
      direct("Whole folder", "Every file as it is, in a ZIP", "folder.zip"),
    ),
    night.state !== "recording" &&
      h(
        ".row",
        null,
        night.state !== "unanalyzed" && analyzeButton(night, reload),
        h("button.danger", { onclick: remove }, icon("trash"), "Delete this night"),
      ),
  );
}
