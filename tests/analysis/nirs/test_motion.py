import json

import numpy as np
import pytest

from appliance.signals import Channel, Kind
from tests.analysis.nirs import probes
from tests.analysis.nirs.probes import LEFT, analyze, column, live, pulsing

TIMES_S = np.arange(200 * 50) / 50


def moved(change):
    lit = pulsing(200)
    lit[LEFT] *= np.exp(change)
    return lit


def test_a_step_and_a_spike_stay_in_the_raw_trace_and_leave_the_clean_one():
    change = 0.1 * (TIMES_S > 70.3) + 0.2 * np.exp(-(((TIMES_S - 130.5) / 0.3) ** 2))
    results, output = analyze(moved(change))
    truth = column(analyze(pulsing(200))[1], "hbo_um")
    assert np.abs(column(output, "hbo_um") - truth)[0, 80:].min() > 1.5
    assert np.abs(column(output, "hbo_clean_um") - truth).max() < 0.1
    assert np.abs(live(results, "hbo_clean_um") - truth).max() < 0.3
    events = output.tables["events"]
    assert events["onset_s"] == pytest.approx([70, 130], abs=1)
    assert set(events["channel"]) == {"Fp1"}
    assert [r.time_s for r in results if r.topic == "event"] == pytest.approx([70, 130], abs=1)


def test_a_step_spread_over_seconds_is_repaired_in_the_morning():
    output = analyze(moved(0.045 * np.clip((TIMES_S - 100) / 8, 0, 1)))[1]
    truth = column(analyze(pulsing(200))[1], "hbo_um")
    assert np.abs(column(output, "hbo_clean_um") - truth).max() < 0.2


def test_a_change_that_takes_a_minute_is_kept_whole():
    results, output = analyze(moved(0.1 * np.clip((TIMES_S - 70) / 60, 0, 1)))
    raw = column(output, "hbo_um")
    assert abs(raw[0, -1]) > 1.5
    assert column(output, "hbo_clean_um") == pytest.approx(raw, abs=1e-3)
    assert live(results, "hbo_clean_um")[:, 30:] == pytest.approx(raw[:, 30:], abs=1e-3)


def test_a_slight_jolt_counts_as_motion_only_beside_a_muscle_artifact():
    lit = moved(0.005 * (TIMES_S > 100.5))
    chin = np.random.default_rng(0).normal(0, 5, 200 * 250)
    found = []
    for burst in (1, 10):
        chin[100 * 250 : 101 * 250] *= burst
        results, output = analyze(lit, channels=(Channel("Chin", Kind.EMG, 250),), signals=[chin])
        found += [sum(r.topic == "event" for r in results), len(output.tables["events"]["kind"])]
    assert found == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("number", "shape"),
    [(0, "steps and spikes"), (1, probes.REAL), (3, "steps over 5 s, spikes with a 2 s tail")],
)
def test_repair_comes_closer_to_the_real_recording_than_tddr(data, number, shape):
    path = sorted(data.glob("fnirs/tapping_*"))[number]
    _, morning, tddr = probes.repair_errors(path, shape, seed=number)
    assert morning < 0.75 * tddr


@pytest.mark.parametrize("number", range(4))
def test_repair_keeps_the_tapping_response(data, number):
    recording, lit = probes.load(sorted(data.glob("fnirs/tapping_*"))[number])
    results, output = analyze(lit, recording.setup.optics)
    for clean in (live(results, "hbo_clean_um"), column(output, "hbo_clean_um")):
        assert 0.9 < probes.response_kept(clean, column(output, "hbo_um"), recording.marks) < 1.1


def test_heavy_real_motion_and_negative_light_give_a_calmer_finite_trace(data):
    for path in data.glob("fnirs/s?_neuro_*"):
        recording, lit = probes.load(path, length_unit="cm")
        results, output = analyze(lit, recording.setup.optics)
        json.dumps([r.fields for r in results if r.topic == "hemoglobin"], allow_nan=False)
        raw, clean = (np.diff(column(output, name)) for name in ("hbo_um", "hbo_clean_um"))
        assert (np.isnan(raw) == np.isnan(clean)).all()
        assert np.nanstd(clean) < np.nanstd(raw)


@pytest.mark.parametrize("hbr_per_hbo", [-0.3, -0.5, -0.8])
def test_responses_to_pauses_in_breathing_are_not_motion(hbr_per_hbo):
    hbo_um = probes.pause_responses(
        np.arange(700 * 50) / 50, 80.3 + 70 * np.arange(8), [2, 4, 6, 3] * 2
    )
    results, output = analyze(probes.with_blood(pulsing(700), probes.BOARD, hbo_um, hbr_per_hbo))
    raw = column(output, "hbo_um")
    assert raw.min() < -5.5
    assert len(output.tables["events"]["kind"]) == 0
    assert column(output, "hbo_clean_um") == pytest.approx(raw, abs=1e-3)
    assert live(results, "hbo_clean_um")[:, 30:] == pytest.approx(raw[:, 30:], abs=1e-3)


@pytest.mark.parametrize("rise_s", [0.02, 2, 5])
def test_a_lasting_step_in_the_direction_of_oxygenation_is_still_repaired(rise_s):
    hbo_um = 4 * np.clip((TIMES_S - 100.4) / rise_s, 0, 1)
    output = analyze(probes.with_blood(pulsing(200), probes.BOARD, hbo_um))[1]
    truth = column(analyze(pulsing(200))[1], "hbo_um")
    assert np.abs(column(output, "hbo_clean_um") - truth).max() < 0.3


def test_responses_added_to_real_light_come_through_repair(data):
    files = zip(sorted(data.glob("fnirs/tapping_*")), (3, 4, 5, 6), strict=True)
    errors = [probes.pause_errors(path, size_um, seed=size_um) for path, size_um in files]
    live_error, morning_error, *_ = np.mean(errors, axis=0)
    assert morning_error < 0.2
    assert live_error < 0.2
