import assert from "node:assert/strict";
import { test } from "node:test";
import * as format from "../../../appliance/web/static/format.js";
import { heatLevels, mean, roundStep, span } from "../../../appliance/web/static/plot.js";

test("what is not known is a dash, never a zero", () => {
  for (const show of [format.number, format.signed, format.minutes, format.size]) {
    assert.deepEqual([show(null), show(undefined)], ["–", "–"]);
  }
  assert.deepEqual([format.number(NaN), format.number(Infinity)], ["–", "–"]);
});

test("a number has a true minus sign, and zero has none", () => {
  assert.equal(format.number(-1.26, 1, "µM"), "−1.3 µM");
  assert.equal(format.number(-0.004, 2), "0.00");
  assert.equal(format.signed(0.5, 2), "+0.50");
});

test("minutes are rounded before they are split into hours", () => {
  assert.deepEqual([59.4, 119.6, 425].map(format.minutes), [
    "59.4 min",
    "2 h 00 min",
    "7 h 05 min",
  ]);
});

test("a typed time is found in the night, also where the clock is put back", () => {
  const startS = format.localSeconds("2026-10-24T23:00:20+02:00");
  const localAt = (timeS) => startS + timeS - (timeS >= 4 * 3600 - 20 ? 3600 : 0);
  const at = (typed, nearS) => format.timeOf(localAt, 8 * 3600, typed, nearS);
  assert.deepEqual([at("23:00"), at(" 11:05 PM"), at("0.30.15")], [0, 280, 5395]);
  assert.deepEqual([at("02:30"), at("02:30", 16000)], [12580, 16180]);
  assert.throws(() => at("12:00"), /not within the night/);
  assert.throws(() => at("soon"), /such as 23:05/);
  assert.equal(
    format.timeOf(() => null, 600, "0:05"),
    300,
  );
});

test("times are the bedroom's, or count from the start where it had no clock", () => {
  const startS = format.localSeconds("2026-03-01T23:59:30+09:00");
  assert.equal(format.day(startS), "Sun, Mar 1");
  assert.equal(
    format.moment((timeS) => startS + timeS, 45, true),
    "00:00:15",
  );
  assert.equal(
    format.moment(() => null, 3725, true),
    "1:02:05",
  );
});

test("means and spans leave out what is not known", () => {
  assert.deepEqual([mean([1, null, NaN, 3]), mean([null])], [2, null]);
  assert.deepEqual(span([10, null, 9, NaN, 100], 1), [9, 100]);
  assert.deepEqual(span([5], 4), [3, 7]);
});

test("an axis steps by 1, 2 or 5 times a power of ten", () => {
  assert.deepEqual([0.3, 1, 11, 600].map(roundStep), [0.5, 1, 20, 1000]);
});

test("the levels of a heat map run through the ramp's colors", () => {
  const levels = heatLevels(" #000000 #ff8000 #ffffff");
  assert.deepEqual(
    [levels[0], levels[128]],
    [
      [0, 0, 0, 255],
      [255, 128, 0, 255],
    ],
  );
});
