import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { filtered } from "../../../appliance/web/static/filters.js";

const script = fileURLToPath(new URL("scipy_filters.py", import.meta.url));
const python = process.env.PYTHON ?? ".venv/bin/python";
const { samples, cases } = JSON.parse(execFileSync(python, [script], { maxBuffer: 2 ** 24 }));
const USUAL = { lowHz: 0.3, highHz: 35, notchHz: 50 };

for (const { rateHz, limits, expected } of cases) {
  test(`${JSON.stringify(limits)} at ${rateHz} Hz is within 1e-8 µV of SciPy`, () => {
    const found = filtered(samples, rateHz, limits);
    const worst = Math.max(...expected.map((value, index) => Math.abs(value - found[index])));
    assert.ok(worst < 1e-8, `off by ${worst}`);
  });
}

test("a gap stays as long as it is, and the filters start afresh after it", () => {
  const [before, after] = [samples.slice(0, 100), samples.slice(100)];
  assert.deepEqual(
    [...filtered([...before, NaN, NaN, ...after], 250, USUAL)],
    [...filtered(before, 250, USUAL), NaN, NaN, ...filtered(after, 250, USUAL)],
  );
});

test("the recording's samples are left as they are", () => {
  const given = Float64Array.from(samples);
  filtered(given, 250, USUAL);
  assert.deepEqual([...given], samples);
});
