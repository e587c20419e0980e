import numpy as np
import pytest

from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.respiration.detector import Pause
from appliance.signals import Kind
from tests import hearts
from tests.benchmarks import heart_measures as measures
from tests.benchmarks.heart_measures import analyze, belt_detections, breath_peaks_s, f1, tally
from tests.hearts import BREATH


@pytest.mark.parametrize("rate_hz", [10, 32, 250])
@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_both_phases_are_timed_at_any_rate_and_scale(rate_hz, scale):
    belt, peaks_s = hearts.belt([BREATH] * 20, rate_hz, noise=0.003)
    breaths = analyze(rate_hz, breath=scale * (belt + 50)).tables["breaths"]
    assert breaths["peak_s"][-19:] == pytest.approx(peaks_s[1:], abs=0.15)
    assert breaths["inspiration_s"][1:-1] == pytest.approx(1.5, abs=0.25)
    assert breaths["expiration_s"][1:-1] == pytest.approx(2.5, abs=0.25)


def test_an_inverted_belt_is_set_right_by_its_setting():
    belt, peaks_s = hearts.belt([BREATH] * 20)
    breaths = analyze(250, settings=HeartSettings(invert_belt=True), breath=-belt).tables["breaths"]
    assert breaths["peak_s"][-19:] == pytest.approx(peaks_s[1:], abs=0.15)


@pytest.mark.parametrize("half_s", [0.75, 2, 7])
def test_quick_and_slow_breaths_are_each_counted_once(half_s):
    belt, peaks_s = hearts.belt([(half_s, half_s, 1)] * 20)
    assert breath_peaks_s(belt, 250)[-19:] == pytest.approx(peaks_s[1:], abs=half_s / 8)


def test_breaths_hold_up_under_drift_a_sigh_a_new_posture_and_the_heartbeat():
    belt, peaks_s = hearts.belt(
        [BREATH] * 10 + [(2, 4, 4)] + [BREATH] * 10 + [(1.5, 2.5, 0.4)] * 20
    )
    times_s = np.arange(len(belt)) / 250
    belt += 2 * np.sin(times_s / 30) + 8 * (times_s > 87) + 0.04 * np.sin(7 * times_s)
    _, false, missed = tally(breath_peaks_s(belt, 250), peaks_s[1:], 0.6)
    assert false + missed <= 2
    assert not belt_detections(belt, 250, Pause)


@pytest.mark.parametrize(("rest_s", "marked"), [(8, False), (10.5, True), (60, True)])
def test_a_rest_of_ten_seconds_is_a_pause(rest_s, marked):
    belt, _ = hearts.belt([BREATH] * 10 + [rest_s] + [BREATH] * 10)
    output = analyze(250, breath=belt + hearts.tones(len(belt) / 250, hz1=0.03))
    events = output.tables["events"]
    assert events["kind"].tolist() == ["pause"] * marked
    assert events["onset_s"] == pytest.approx([40] * marked, abs=1)
    assert events["duration_s"] == pytest.approx([rest_s] * marked, abs=1)
    assert output.summary["breath"]["breaths"] in (19, 20)


def test_a_belt_that_is_still_for_minutes_is_loose_and_not_a_pause():
    belt, _ = hearts.belt([BREATH] * 10 + [300] + [BREATH] * 10)
    assert not belt_detections(belt, 250, Pause)
    assert len(breath_peaks_s(belt, 250)) in (18, 19, 20)


@pytest.mark.parametrize("noise", [0, 1, np.nan])
def test_a_dead_belt_gives_no_breaths(noise):
    output = analyze(250, breath=1e3 + noise * np.random.default_rng(0).normal(size=250 * 900))
    assert output.summary["breath"]["breaths"] == 0
    assert "no breaths" in output.warnings[0]


def test_without_a_belt_the_ecg_gives_the_rate_but_not_the_phases():
    beats_s = hearts.beat_times_s(120, 0.8, 0)
    heights = 1 + 0.1 * np.sin(2 * np.pi * beats_s / 5)
    output = analyze(250, ecg=hearts.ecg(beats_s, 120, heights=heights))
    assert output.summary["breath"]["rate_per_min"] == pytest.approx(12, abs=0.4)
    assert np.isnan(output.tables["breaths"]["equivalence_pct"]).all()
    assert "derived from the ECG" in output.warnings[-1]


def test_breaths_agree_with_the_annotator(data):
    counts = [
        tally(breath_peaks_s(*measures.lead(path, Kind.BREATH)), measures.marked_breaths_s(path), 1)
        for path in (data / "breathing").glob("*.edf")
    ]
    assert f1(counts) >= 0.96


@pytest.mark.parametrize("drift_per_s", [-1.5, 1.5])
def test_a_drift_steeper_than_the_breaths_does_not_hide_them(drift_per_s):
    belt, peaks_s = hearts.belt([BREATH] * 20)
    found_s = breath_peaks_s(belt + drift_per_s * np.arange(len(belt)) / 250, 250)
    assert tally(found_s, peaks_s[2:-2], 0.5)[0] == 16
