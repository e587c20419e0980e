// The compressed spectral array, and the scalp maps.

import { rows } from "./api.js";
import { capital, number } from "./format.js";
import { heatImage, heatKey, span } from "./plot.js";

const CSA_LINES = 30;
/** @type {[name: string, hz: number][]} */
const BANDS = [
  ["δ", 2],
  ["θ", 6],
  ["α", 10.5],
  ["β", 21],
];

/**
 * Amplitude spectra one behind the other, the newest in front.
 * @param {Pen} pen
 * @param {Spectra} spectra
 * @param {number} step_s
 */
export function drawCsa(pen, spectra, step_s) {
  const { levels, bins, step_hz, lowest_db, steps_per_db } = spectra;
  const [left, right, top, bottom] = [46, pen.width - 16, 78, pen.height - 24];
  const count = levels.length / bins;
  const amplitudes = Array.from(levels.subarray(Math.max(0, count - CSA_LINES) * bins), (level) =>
    level ? 10 ** ((level / steps_per_db + lowest_db) / 20) : NaN,
  );
  const pixelsPerUv = 44 / Math.max(2, span(amplitudes, 0, 0.03)[1]);
  /** @param {number} bin */
  const xAt = (bin) => left + (bin / (bins - 1)) * (right - left);
  const shown = amplitudes.length / bins;
  for (let line = 0; line < shown; line++) {
    const age = shown - 1 - line;
    const base = bottom - (age / (CSA_LINES - 1)) * (bottom - top);
    const values = amplitudes.slice(line * bins, (line + 1) * bins);
    /** @param {number} uv */
    const yOf = (uv) => base - Math.min(top - 18, uv * pixelsPerUv);
    const { context } = pen;
    context.beginPath();
    context.moveTo(left, base);
    for (const [bin, uv] of values.entries()) context.lineTo(xAt(bin), yOf(uv));
    context.lineTo(right, base);
    context.fillStyle = pen.color("card");
    context.fill();
    context.globalAlpha = 1 - (0.65 * age) / CSA_LINES;
    pen.line(values, xAt, yOf, age ? "accent" : "text", age ? 1 : 1.6);
    context.globalAlpha = 1;
    const label = age ? number((-age * step_s) / 60, 0, "min") : "latest";
    if ((age * step_s) % 60 === 0) pen.text(label, left - 6, base, { align: "right" });
  }
  for (let hz = 0; hz <= 30; hz += 5) {
    pen.text(hz === 30 ? "30 Hz" : String(hz), xAt(hz / step_hz), bottom + 14, { align: "center" });
  }
  for (const [name, hz] of BANDS) pen.text(name, xAt(hz / step_hz), 8, { align: "center" });
}

/**
 * One band of a `map` message, with the nose at the top.
 * @param {Pen} pen
 * @param {LiveMessage<"map">} map
 * @param {number} band
 * @param {Api.Place[]} places
 */
export function drawMap(pen, map, band, places) {
  const pixels = rows(map.pixels, map.bands.length)[band];
  const [low, high] = span([...pixels], 0.1);
  const radius = Math.min(pen.width, pen.height - 48) / 2 - 4;
  const [x, y, { context }] = [pen.width / 2, radius + 12, pen];
  const image = heatImage(
    map.size,
    map.size,
    (column, row) => (pixels[row * map.size + column] - low) / (high - low),
  );
  context.save();
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.clip();
  context.drawImage(image, x - radius - 2, y - radius - 2, 2 * radius + 4, 2 * radius + 4);
  context.restore();
  context.moveTo(x - 8, y - radius);
  context.lineTo(x, y - radius - 9);
  context.lineTo(x + 8, y - radius);
  Object.assign(context, { strokeStyle: pen.color("muted"), lineWidth: 1.5 });
  context.stroke();
  for (const { xy } of places.filter(({ name }) => map.electrodes.includes(name))) {
    pen.dot(x + xy[0] * radius, y - xy[1] * radius, 2.2, "#000");
    pen.dot(x + xy[0] * radius, y - xy[1] * radius, 1.3, "#fff");
  }
  pen.text(capital(map.bands[band]), x, pen.height - 26, {
    align: "center",
    color: "text",
    bold: true,
  });
  const digits = high < 10 ? 1 : 0;
  heatKey(pen, x + 56, pen.height - 9, number(low, digits), number(high, digits));
}
