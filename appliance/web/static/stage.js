// Stages as bars: their probabilities, and their shares of a night.

import { h } from "./dom.js";
import { minutes, number, STAGES, stageName } from "./format.js";

/** @param {string} stage @param {number} share */
const segment = (stage, share) =>
  h("span", { style: { width: `${100 * share}%`, background: `var(--${stage})` } });

/** @param {string} stage @param {number} share @param {string} text */
function bar(stage, share, text) {
  const track = h(".track", null, segment(stage, share));
  return h("li", null, h("span", null, stageName(stage)), track, h("span", null, text));
}

/**
 * The model knows five stages: N4 is told from N3 afterwards.
 * @param {Maybe<Record<string, Maybe<number>>>} probabilities
 */
export function probabilityBars(probabilities) {
  const bars = ["W", "R", "N1", "N2", "N3"].map((stage) => {
    const p = probabilities?.[stage];
    return bar(stage, p ?? 0, number(p == null ? null : 100 * p, 0, "%"));
  });
  return h("ul.bars", { "aria-label": "Probability of each stage" }, bars);
}

/** @param {Sleep} sleep */
export function shareBars(sleep) {
  const most = Math.max(1, ...Object.values(sleep.stage_min));
  const bars = Object.keys(STAGES).map((stage) => {
    const [min, pct] = [sleep.stage_min[stage], sleep.stage_pct[stage]];
    return bar(stage, min / most, minutes(min) + (pct == null ? "" : ` · ${number(pct, 0, "%")}`));
  });
  return h("ul.bars.roomy", null, bars);
}

/** @param {Sleep} sleep */
export function shareTrack(sleep) {
  const stages = Object.keys(STAGES).filter((stage) => sleep.stage_min[stage]);
  const label = stages
    .map((stage) => `${stageName(stage)} ${minutes(sleep.stage_min[stage])}`)
    .join(", ");
  const segments = stages.map((stage) =>
    segment(stage, sleep.stage_min[stage] / sleep.recording_time_min),
  );
  return h(".track", { role: "img", "aria-label": label, title: label }, segments);
}
