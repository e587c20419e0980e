// Display filters. They look only backward, as an amplifier's do, and never touch the recording.

/** @param {number} hz @param {number} rateHz */
function highPass(hz, rateHz) {
  const k = Math.tan((Math.PI * hz) / rateHz);
  return [1 / (1 + k), -1 / (1 + k), 0, (k - 1) / (k + 1), 0];
}

/**
 * @param {number} hz
 * @param {number} rateHz
 * @param {number} quality
 * @param {(kk: number) => number[]} numerator
 */
function secondOrder(hz, rateHz, quality, numerator) {
  const k = Math.tan((Math.PI * hz) / rateHz);
  const terms = [...numerator(k * k), 2 * (k * k - 1), 1 - k / quality + k * k];
  return terms.map((term) => term / (1 + k / quality + k * k));
}

/** @param {number} hz @param {number} rateHz */
const lowPass = (hz, rateHz) => secondOrder(hz, rateHz, Math.SQRT1_2, (kk) => [kk, 2 * kk, kk]);
/** @param {number} hz @param {number} rateHz */
const notch = (hz, rateHz) => secondOrder(hz, rateHz, 10, (kk) => [1 + kk, 2 * (kk - 1), 1 + kk]);

/**
 * A filtered copy. A limit of 0 is no filter. After NaN, each filter starts at rest again.
 * @param {ArrayLike<number>} samples
 * @param {number} rateHz
 * @param {{ lowHz?: number, highHz?: number, notchHz?: number }} options
 */
export function filtered(samples, rateHz, { lowHz, highHz, notchHz }) {
  const out = Float64Array.from(samples);
  const sections = [
    lowHz && highPass(lowHz, rateHz),
    highHz && lowPass(highHz, rateHz),
    notchHz && notch(notchHz, rateHz),
  ];
  for (const section of sections) {
    if (!section) continue;
    const [b0, b1, b2, a1, a2] = section;
    const steadyGain = (b0 + b1 + b2) / (1 + a1 + a2);
    let x1 = NaN,
      x2 = NaN,
      y1 = NaN,
      y2 = NaN;
    for (let index = 0; index < out.length; index++) {
      const x = out[index];
      if (Number.isNaN(x1)) {
        x1 = x2 = x;
        y1 = y2 = steadyGain * x;
      }
      out[index] = b0 * x + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2;
      x2 = x1;
      x1 = x;
      y2 = y1;
      y1 = out[index];
    }
  }
  return out;
}
