import json

import msgspec
import numpy as np
import pytest

from appliance.analysis.protocols.evaluate import MessageLog, evaluate_blocks, evaluate_protocol
from appliance.analysis.protocols.schedule import PROTOCOLS
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.signals import Mark, Optics, Setup
from appliance.simulation.sleeper import Sleeper
from tests.analysis.nirs import probes

OPTICS = Optics(probes.BOARD.channels, 10.0)


def marks_of(name):
    return [Mark(s.onset_s, s.mark, s.duration_s) for s in PROTOCOLS[name].steps if s.mark]


def light(name, rise_um, seed=0):
    tasks = [(mark.onset_s, mark.duration_s) for mark in marks_of(name)]
    options = {"stages": ["W"], "tasks": tasks, "task_response_um": rise_um, "led_drift": 0.05}
    return Sleeper(Setup(optics=OPTICS), seed, **options).next(PROTOCOLS[name].duration_s).light.lit


def outcomes(name, lit):
    """From the table, and from the feed."""
    results, output = probes.analyze(lit, OPTICS)
    log = MessageLog()
    for result in results:
        log.record(result.topic, result.time_s, result.fields)
    return [
        evaluate_protocol(PROTOCOLS[name], t, marks_of(name)) for t in (output.tables, log.tables())
    ]


def test_the_schedules_are_those_of_the_papers():
    timing = {name: [(m.onset_s, m.duration_s) for m in marks_of(name)] for name in PROTOCOLS}
    assert timing == {
        "arithmetic": [(30, 60), (120, 60), (210, 60), (300, 60)],
        "squat": [(60, 60)],
        "rest": [(30, 1200)],
    }


def test_subtractions_take_two_digits_from_four_and_only_during_work():
    protocol = PROTOCOLS["arithmetic"]
    problems = {protocol.cue_at(second).problem for second in range(30, 90)}
    assert len(problems) == 10
    assert {tuple(map(len, problem.split(" - "))) for problem in problems} == {(4, 2)}
    assert protocol.cue_at(29.9).problem == protocol.cue_at(90).problem == ""
    assert protocol.cue_at(40, seed=1).problem != protocol.cue_at(40, seed=2).problem
    assert protocol.cue_at(390) is None


@pytest.mark.parametrize("name", ["arithmetic", "squat"])
def test_a_probe_that_responds_passes_with_the_size_of_its_response(name):
    for outcome in outcomes(name, light(name, 1.0)):
        json.dumps(msgspec.to_builtins(outcome), allow_nan=False)
        site = outcome.sites[outcome.best_site]
        assert outcome.passed
        assert site.rise_um == pytest.approx(1, abs=0.3)
        assert site.hbo.mean_um[outcome.time_s.index(40)] == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("name", ["arithmetic", "squat"])
@pytest.mark.parametrize(("rise_um", "seeds"), [(0.0, 10), (-1.0, 1)])
def test_a_probe_that_does_not_rise_fails(name, rise_um, seeds):
    found = [v for seed in range(seeds) for v in outcomes(name, light(name, rise_um, seed))]
    assert not any(outcome.passed for outcome in found)


def test_a_probe_that_only_slips_during_the_squat_fails():
    lit = light("squat", 0.0)
    lit[:, 600:1200] *= 0.9
    assert not any(outcome.passed for outcome in outcomes("squat", lit))


def test_a_dark_site_is_named_and_a_dark_probe_fails_for_want_of_light():
    lit = light("squat", 1.0)
    lit[probes.LEFT] = 0
    assert "It did not at Fp1" in outcomes("squat", lit)[0].sentence
    for outcome in outcomes("squat", 0 * lit):
        assert not outcome.passed
        assert "too little usable light" in outcome.sentence


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_feed_that_sent_nothing_fails(name):
    assert not evaluate_protocol(PROTOCOLS[name], MessageLog().tables(), marks_of(name)).passed


def test_real_tapping_passes_at_its_marks_and_hardly_ever_at_random_ones(data):
    recording, lit = probes.load(data / "fnirs/tapping_subj2_20130904.snirf")
    table = probes.analyze(lit, recording.setup.optics)[1].tables["hemoglobin"]
    rows = np.isin(table["site"], ["S9_D9", "S10_D9", "S1_D1", "S3_D1"])
    table = HemoglobinColumns.from_table(table).select(rows)
    assert evaluate_blocks(table, recording.marks).sites["S10_D9"].responds
    draws = np.random.default_rng(0).uniform(30, 360, (20, 12))
    found = [evaluate_blocks(table, [Mark(s, "none", 5) for s in onsets_s]) for onsets_s in draws]
    assert sum(outcome.passed for outcome in found) <= 1
