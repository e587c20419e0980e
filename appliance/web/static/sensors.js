// How each electrode and optical site is doing, in plain words.

import { connection } from "./connection.js";
import { number, sentence } from "./format.js";

/** @type {Record<string, [Tone, word: string]>} */
const CONTACTS = {
  good: ["good", "Good"],
  hum: ["warn", "Mains hum"],
  noisy: ["warn", "Noisy"],
  flat: ["bad", "Flat"],
  railed: ["bad", "Out of range"],
  lost: ["bad", "Samples lost"],
  off: ["bad", "Off"],
};
// The first whose flags a site has. Room light with none of ours is a lift.
/** @type {[flags: string[], Tone, word: string][]} */
const LIGHTS = [
  [["missing"], "bad", "No readings"],
  [["lifted"], "bad", "Lifted"],
  [["no_light", "ambient"], "bad", "Lifted"],
  [["no_light"], "bad", "No light"],
  [["ambient"], "bad", "Lifted, or room light"],
  [["saturated"], "bad", "Too bright"],
  [["no_pulse"], "warn", "No pulse"],
  [["motion"], "warn", "Moving"],
];
const NO_BOARD = "There is no board: ";

/**
 * A title and a text on what is missing, or null if a board is sampling.
 * @returns {[title: string, text: string] | null}
 */
export function whatIsMissing() {
  const { status, online } = connection;
  if (!online) return ["Waiting for the box", "Nothing can be checked until it answers."];
  if (!status) {
    return [
      "The recorder is not running",
      "Restart the box, or start 'somnobox run --wait'. Recorded nights can still be opened.",
    ];
  }
  if (status.state !== "no_board") return null;
  const reason = status.warnings.find((text) => text.startsWith(NO_BOARD))?.slice(NO_BOARD.length);
  const cause = reason ? `${reason.replace(/\.$/, "")}.` : "";
  return [
    "No board is attached",
    `${cause.startsWith("/") ? cause : cause && sentence(cause)} The box keeps looking for one.`,
  ];
}

/** @param {LiveMessage<"status">} status @param {LiveMessage<"info">} info @returns {Sensor[]} */
function electrodes(status, info) {
  const quality = connection.current("quality");
  return info.channels.map(({ label, kind }) => {
    const row = quality?.channels.indexOf(label) ?? -1;
    const state = status.electrodes.off.includes(label) ? "off" : quality?.states[row];
    const [tone, word] = CONTACTS[state ?? ""] ?? ["unknown", "Attached"];
    const level =
      row >= 0 && tone !== "bad" && kind !== "breath" && number(quality?.rms[row], 0, "µV");
    return { label, kind, tone, word, detail: level };
  });
}

/** @param {LiveMessage<"info">} info @returns {Sensor[]} */
function sites(info) {
  const hemoglobin = connection.current("hemoglobin");
  return [...new Set(info.optics?.channels.map(({ site }) => site))].map((label) => {
    const row = hemoglobin?.sites.indexOf(label) ?? -1;
    if (!hemoglobin || row < 0)
      return { label, kind: "light", tone: "unknown", word: "Not measured" };
    const found = LIGHTS.find(([flags]) => flags.every((f) => hemoglobin.flags[row].includes(f)));
    const [, tone, word] = found ?? [[], "good", "Good"];
    const detail = tone !== "bad" && number(hemoglobin.light[row], 2, "V");
    return { label, kind: "light", tone, word, detail };
  });
}

/**
 * Every sensor as it is at this moment.
 * @param {LiveMessage<"status">} status
 * @param {LiveMessage<"info"> | null} info
 */
export const checkSensors = (status, info) =>
  info ? [...electrodes(status, info), ...sites(info)] : [];
