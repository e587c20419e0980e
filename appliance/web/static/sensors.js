// How each electrode and optical site is doing, and what to do about it, in plain words.

import { connection } from "./connection.js";
import { present } from "./dom.js";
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
// The first flag that a site has is the one to mend first.
/** @type {Record<string, [Tone, word: string, remedy?: string]>} */
const LIGHTS = {
  missing: ["bad", "No readings", "no readings come. Check the probe's plug."],
  ambient: ["bad", "Room light", "room light gets in. Cover the probe, or dim the room."],
  no_light: [
    "bad",
    "No light",
    "no light comes back. Plug the probe in, and move hair from under it.",
  ],
  saturated: ["bad", "Too bright", "the detector is dazzled. Press the probe flat on the skin."],
  lifted: ["bad", "Lifted", "the probe has lifted. Tighten its band."],
  no_pulse: ["warn", "No pulse", "the light shows no pulse. Seat the probe on bare skin."],
  motion: ["warn", "Moving", "the probe is moving. Keep still, or tighten its band."],
};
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
    const flag = Object.keys(LIGHTS).find((name) => hemoglobin.flags[row].includes(name));
    const [tone, word, remedy] = LIGHTS[flag ?? ""] ?? ["good", "Good"];
    const detail = tone !== "bad" && number(hemoglobin.light[row], 2, "V");
    return {
      label,
      kind: "light",
      tone,
      word,
      detail,
      remedy: remedy && `Light at ${label}: ${remedy}`,
    };
  });
}

/**
 * Every sensor, and the sentences on what to fix.
 * @param {LiveMessage<"status">} status
 * @param {LiveMessage<"info"> | null} info
 */
export function checkSensors(status, info) {
  const sensors = info ? [...electrodes(status, info), ...sites(info)] : [];
  const { warnings } = status;
  const unnamed = sensors.filter(
    ({ word, label }) =>
      word === "Off" &&
      !warnings.some((text) => text.includes(label) || text.startsWith("All channels")),
  );
  const off =
    unnamed.length > 0 &&
    `${unnamed.map(({ label }) => label).join(", ")}: not attached. Put the electrodes on, and check their wires.`;
  return {
    sensors,
    fixes: present([off, ...sensors.map(({ remedy }) => remedy), ...warnings]),
  };
}
