import json
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np
import pytest

from appliance.analysis.heart.analyzer import analyze_beats, build
from appliance.analysis.heart.settings import HeartSettings
from appliance.signals import Block, Channel, Kind, Light, Setup, Stage, sample_at
from appliance.simulation.sleeper import Sleeper
from tests import hearts
from tests.benchmarks.heart_measures import analyze
from tests.nights import SETUP

DURATION_S = 400
ECG, BELT = SETUP.indices(Kind.ECG)[0], SETUP.indices(Kind.BREATH)[0]


@pytest.fixture(scope="module")
def night():
    """A simulated sleeper who loses the ECG for a minute, and later the belt; the true beats."""
    sleeper = Sleeper(SETUP, stages=[Stage.N2], turns_s=[])
    block = sleeper.next(DURATION_S)
    signals = [samples.copy() for samples in block.signals]
    signals[ECG][100 * 250 : 160 * 250] = np.nan
    signals[BELT][220 * 250 : 320 * 250] = np.nan
    return replace(block, signals=tuple(signals)), np.array(sleeper.truth.beats_s)


def run(block, edges_s, setup=SETUP):
    """The output, and each live result with the time fed before the block that brought it."""
    analyzer, timed = build(setup, HeartSettings()), []
    for span_s in pairwise(edges_s):
        samples, frames = (slice(*(sample_at(s, hz) for s in span_s)) for hz in (250, 50))
        signals = tuple(row[samples] for row in block.signals[: len(setup.channels)])
        results = analyzer.feed(Block(signals, Light(block.light.lit[:, frames])))
        timed += [(span_s[0], result) for result in results]
    return analyzer.finish(), timed


@pytest.fixture(scope="module")
def live(night):
    return run(night[0], range(DURATION_S + 1))


def messages(output, timed):
    results = [result for _, result in timed] + output.results
    by_topic = sorted(results, key=lambda result: result.topic)
    timed_fields = msgspec.to_builtins([[round(r.time_s, 6), r.fields] for r in by_topic])
    return [json.dumps(each, allow_nan=False) for each in timed_fields]


@pytest.mark.parametrize("cuts", [0, 7, 150])
def test_results_do_not_depend_on_how_the_samples_are_cut(night, live, cuts):
    edges_s = [0, *np.sort(np.random.default_rng(cuts).uniform(0, DURATION_S, cuts)), DURATION_S]
    output, timed = run(night[0], edges_s)
    assert messages(output, timed) == messages(*live)
    assert output.summary == live[0].summary


def test_every_kind_of_message_comes_within_its_stated_delay(live):
    longest_s = {}
    for fed_s, result in live[1]:
        key = result.fields["kind"], result.fields.get("source")
        over_s = result.time_s + (result.fields.get("duration_s") or 0)
        longest_s[key] = max(longest_s.get(key, 0), fed_s - over_s)
    stated_s = {
        ("beat", "ecg"): 1,
        ("beat", "optical"): 3.5,
        ("hrv", "mixed"): 30 + 3.75,
        ("breath", "belt"): 30,
        ("breath", "ecg"): 45,
        ("calm", None): 67,
    }
    assert longest_s.keys() == stated_s.keys()
    assert all(longest_s[key] <= stated_s[key] for key in stated_s), longest_s


def test_the_pulse_stands_in_while_the_ecg_is_off_and_says_so(live):
    beats = live[0].tables["beats"]
    optical_s = beats["time_s"][beats["source"] == "optical"]
    assert 100 < optical_s.min() < 107
    assert 155 < optical_s.max() < 162
    assert (np.diff(beats["time_s"]) > 0).all()
    assert any("optical pulse" in warning for warning in live[0].warnings)


def test_the_ecg_stands_in_while_the_belt_is_off_and_a_gap_is_no_pause(live):
    breaths = live[0].tables["breaths"]
    derived_s = breaths["peak_s"][breaths["source"] == "ecg"]
    assert len(derived_s) > 15
    assert 215 < derived_s.min() < derived_s.max() < 330
    assert live[0].summary["breath"]["pauses"] == 0


def test_a_probe_alone_gives_the_heart_rate(night):
    output, _ = run(night[0], [0, DURATION_S], Setup(optics=SETUP.optics))
    hrv = output.tables["hrv"]
    assert set(hrv["source"]) == {"optical"}
    assert hrv["mean_ms"] == pytest.approx(1000 * np.diff(night[1]).mean(), rel=0.02)


def test_live_scaling_uses_only_the_past():
    beats_s = np.cumsum(np.linspace(0.8, 1.2, 400))
    results = analyze(250, ecg=hearts.ecg(beats_s, 400), parts=("heart",)).results
    windows = [
        msgspec.to_builtins(result.fields)
        for result in results
        if result.fields.get("kind") == "hrv"
    ]
    assert [window["scaled"]["mean_ms"] for window in windows] == [0, 1, 1, 1]
    beats = [result.fields for result in results if result.fields.get("kind") == "beat"]
    assert beats[-1]["rate_bpm"] == pytest.approx(50, abs=0.5)


@pytest.mark.parametrize("duration_s", [0, 0.02, 1, 29])
def test_a_short_recording_gives_tables_and_a_summary(night, duration_s):
    output, _ = run(night[0], [0, duration_s])
    assert len(output.tables["hrv"]["onset_s"]) == 0
    assert (output.summary["heart"]["mean_bpm"] is not None) == (duration_s == 29)
    assert json.dumps(output.summary, allow_nan=False)


@pytest.mark.parametrize("times_s", [[], [3.0], [-50.0, -1.0], [2.0, 1.0, np.nan, 1.0]])
def test_too_few_beats_give_a_warning(times_s):
    assert "too few beats" in analyze_beats(np.array(times_s), HeartSettings()).warnings[-1]


def test_there_is_no_analyzer_without_a_signal_for_it():
    assert build(Setup((Channel("Chin", Kind.EMG, 250),)), HeartSettings()) is None


def test_an_ecg_that_is_too_slow_is_named_as_the_cause():
    assert "too slowly" in analyze(10, ecg=np.zeros(600)).warnings[0]
