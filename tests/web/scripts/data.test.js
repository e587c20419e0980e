import assert from "node:assert/strict";
import { test } from "node:test";
import { api, NO_ANSWER } from "../../../appliance/web/static/api.js";
import { merged } from "../../../appliance/web/static/connection.js";
import { SignalBuffer } from "../../../appliance/web/static/signal_buffer.js";

const base64 = (array) => Buffer.from(array.buffer).toString("base64");

test("a request's fields go into its path, and the rest into its query or body", async (t) => {
  const fetch = t.mock.method(globalThis, "fetch", async () => new Response("{}"));
  await api("GET /api/nights/{name}/spectra", { name: "a/b?", channel: "C4&M1" });
  await api("PUT /api/nights/{name}/epochs/{epoch}", { name: "n", epoch: 0, stage: null });
  assert.deepEqual(
    fetch.mock.calls.map((call) => call.arguments),
    [
      ["/api/nights/a%2Fb%3F/spectra?channel=C4%26M1", { method: "GET", body: undefined }],
      ["/api/nights/n/epochs/0", { method: "PUT", body: '{"stage":null}' }],
    ],
  );
});

test("a failed request is a sentence for the person", async (t) => {
  const replies = [
    new Response('{"error": "no such night"}', { status: 404 }),
    new Response("<html>", { status: 502 }),
  ];
  t.mock.method(globalThis, "fetch", async () => replies.shift() ?? Promise.reject(new Error()));
  for (const message of ["No such night.", "The box answered with error 502.", NO_ANSWER]) {
    await assert.rejects(api("GET /api/nights"), { message });
  }
});

test("an update of the trends replaces the rows from its first on", () => {
  const update = (first, values) => ({
    first,
    first_epoch: 0,
    stages: [],
    hbo_um: { Fp1: values },
    hbr_um: {},
    heart_bpm: values,
    breaths_per_min: [],
    spectra: { bins: 1, levels: base64(Uint8Array.from(values)) },
  });
  const trends = merged(merged(null, update(0, [1, 2, 3])), update(2, [7, 8]));
  for (const row of [trends.hbo_um.Fp1, trends.heart_bpm, [...trends.spectra.levels]]) {
    assert.deepEqual(row, [1, 2, 7, 8]);
  }
  assert.deepEqual(trends.breaths_per_min, [null, null]);
});

test("the live signals keep a hole where samples are missing, and start anew with a night", () => {
  const leaving = new AbortController();
  const buffer = new SignalBuffer(1, leaving.signal);
  const append = (night, start_s, ...values) =>
    buffer.append({ night, start_s, channels: 1, samples: base64(Float32Array.from(values)) });
  append("first", 0, 1, 2);
  append("first", 3, 4);
  leaving.abort();
  assert.deepEqual([buffer.endS, ...buffer.rows[0].slice(-5)], [4, NaN, 1, 2, NaN, 4]);
  append("second", 0, 9);
  assert.deepEqual([buffer.endS, ...buffer.rows[0].slice(-3)], [1, NaN, NaN, 9]);
});
