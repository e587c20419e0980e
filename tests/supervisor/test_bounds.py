"""Analyzers, analysis processes and nights all stay within their bounds."""

import contextlib
import os
import re
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.pipeline import Pipeline
from appliance.analysis.registry import AnalysisSettings, AnalyzerSpec
from appliance.config.sections import NightSettings
from appliance.feed import Client
from appliance.results import build
from appliance.signals import Block, Setup
from appliance.simulation.sleeper import Sleeper
from appliance.storage.night import Night, derived, store
from appliance.supervisor.hold import HOLD_FILE
from appliance.supervisor.worker import handle, validation
from tests.loose import loose_result
from tests.nights import SETUP, make_night
from tests.supervisor import unruly
from tests.supervisor.harness import QUALITY, fault, until

UNRULY = AnalyzerSpec("spectrum", "tests.supervisor.unruly", ("spectrum",))
LIMIT_36_S = "night.longest_hours = 0.01\n"


class Stub:
    """Its own entry and analyzer."""

    def __init__(self, name, feed=list, finish=AnalyzerOutput):
        self.name, self.feed, self.finish = name, lambda block: feed(), finish

    def build(self, *_):
        return self


def beside_a_sound_one(stub):
    pipeline = Pipeline(
        Setup(),
        AnalysisSettings(),
        (),
        lambda start_s, stop_s: Block((np.arange(start_s, stop_s),)),
        analyzers=[stub, Stub("sound", lambda: [loose_result("event", 0.0)])],
        check_results=lambda results, task: validation.encode_results(results, task.span_s),
        check_output=validation.check_output,
    )
    results = []
    while pipeline.behind_s(600):
        results += pipeline.step(600)
    outputs, held_back = pipeline.finish()
    assert [name for name, _ in results + held_back] == ["sound"] * 5
    return [entry.name for entry in outputs], pipeline.losses(outputs)


@pytest.mark.parametrize("case", unruly.RESULTS)
def test_a_bad_result_is_the_failure_of_its_analyzer_alone(case):
    finished, (loss,) = beside_a_sound_one(Stub("bad", feed=unruly.RESULTS[case]))
    assert finished == ["sound"]
    assert loss.startswith("The bad analyzer failed at 0 s")


@pytest.mark.parametrize("case", unruly.OUTPUTS)
def test_bad_findings_are_the_failure_of_their_analyzer_alone(case):
    finished, (loss,) = beside_a_sound_one(Stub("bad", finish=lambda: unruly.OUTPUTS[case]))
    assert finished == ["sound"]
    assert loss.startswith("The bad analyzer failed (")


@pytest.fixture
def order(tmp_path, monkeypatch):
    monkeypatch.setenv("UNRULY", str(tmp_path / "order"))
    return (tmp_path / "order").write_text


def test_a_result_on_an_unlisted_topic_is_told_and_the_night_goes_on(box, order):
    order("unlisted topic")
    with box(speed=20, analyzers=(UNRULY, *QUALITY)) as running:
        status = running.warned("'mine' is not a topic")
        running.status_when(lambda s: s["sent"].get("quality", 0) > status["time_s"] / 2 + 2)
        running.supervisor.stop()
        (night,) = map(Night, running.outcome().nights)
    assert (night.end.reason, night.summary["analyzers"]) == ("stopped", ["quality"])
    assert any("'mine' is not a topic" in text for text in night.summary["warnings"])


@pytest.mark.parametrize("is_stored", [False, True])
def test_an_analyzer_whose_finish_fails_once_keeps_its_tables(box, order, tmp_path, is_stored):
    order("fail to finish once")
    if is_stored:
        make_night(tmp_path / "nights" / "old", [Sleeper(SETUP).next(130)])
    options = {"wait": True, "speed": 1} if is_stored else {"duration_s": 130}
    with box(fault("electrodes_off", 0), analyzers=(UNRULY,), **options) as running:
        until(lambda: running.nights() and running.nights()[0].summary)
    assert (tmp_path / "order").read_text() == ""
    assert running.nights()[0].table("fed")["seconds"].tolist() == [130]


@pytest.fixture
def children(monkeypatch):
    """Every analysis process that has been started."""
    started, popen = [], handle.subprocess.Popen

    def start(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    seen = SimpleNamespace(Popen=start, DEVNULL=handle.subprocess.DEVNULL)
    monkeypatch.setattr(handle, "subprocess", seen)
    return started


def test_quick_starts_and_stops_leave_few_processes_and_every_night_is_analyzed(box, children):
    with box(fault("electrodes_off", 0), speed=20, wait=True) as running:
        for _ in range(6):
            running.client.start()
            running.status_when(lambda s: s["state"] == "recording" and s["time_s"] > 1)
            until(lambda: children)
            for child in children:  # None may end by itself, however fast the machine.
                child.send_signal(signal.SIGSTOP)
            running.client.stop()
        until(lambda: sum(psutil.pid_exists(child.pid) for child in children) <= 2)
        assert sum(bool(night.worker) for night in running.supervisor._sessions.finishing) <= 1
        until(lambda: [*map(store.is_analyzed, running.nights())] == [True] * 6)


def test_a_frozen_idle_process_is_replaced_long_before_the_limit_for_silence(box, children):
    with box("health.analysis_timeout_s = 3600", speed=5, analyzers=QUALITY) as running:
        sent = running.status_when(lambda status: status["sent"].get("quality"))["sent"]
        os.kill(children[0].pid, signal.SIGSTOP)
        running.status_when(lambda status: status["analysis"]["restarts"])
        running.status_when(lambda status: status["sent"]["quality"] > sent["quality"] + 3)
        until(lambda: not psutil.pid_exists(children[0].pid))


def stays_waiting(running):
    sampled = running.warned("until the electrodes have been off")["board"]["samples"]
    status = running.status_when(lambda s: s["board"]["samples"] > sampled + 40 * 250)
    return status["state"] != "recording" and len(running.nights()) == 1


def test_a_night_ends_at_its_longest_and_none_follows_until_the_electrodes_were_off(box, endpoint):
    with box(LIMIT_36_S + fault("flat", 0), speed=100, wait=True) as running:
        assert stays_waiting(running)
        with Client(endpoint, ["optics"]) as client:
            assert np.isnan(client.receive(60).array[:4]).all()
        (night,) = until(lambda: running.nights()[0].summary and running.nights())
    assert (night.duration_s, night.end.reason) == (36, "longest night")
    assert any("longest_hours" in text for text in night.summary["warnings"])
    with box(speed=100, wait=True) as running:
        assert stays_waiting(running)
    with box(fault("electrodes_off", 0, 10), speed=100, wait=True) as running:
        running.in_state("recording")
    assert not (running.config.data_folder / HOLD_FILE).exists()


def test_a_continued_night_counts_its_earlier_part_toward_the_limit(box):
    with box(speed=100, wait=True) as running:
        running.past(40)
        running.supervisor.stop()
        running.outcome()
    limit_s = int(running.nights()[0].duration_s) + 200
    with box(f"night.longest_hours = {limit_s / 3600}", speed=100, wait=True) as running:
        until(lambda: (end := running.nights()[0].end) and end.reason == "longest night")
    assert [night.duration_s for night in running.nights()] == [limit_s]


@pytest.mark.parametrize(("duration_s", "length_s"), [(None, 36), (50, 50)])
def test_a_single_run_keeps_to_the_limit_unless_it_is_given_a_duration(box, duration_s, length_s):
    with box(LIMIT_36_S, duration_s=duration_s) as running:
        (night,) = map(Night, running.outcome().nights)
    assert night.duration_s == length_s


def test_the_default_limit_leaves_room_for_a_long_expected_night():
    assert NightSettings().longest_s == 16 * 3600
    assert NightSettings(expected_hours=24).longest_s == 36 * 3600


def test_a_night_that_another_is_analyzing_is_waited_for_and_not_analyzed_again(
    box, order, children, tmp_path
):
    order("fail to finish once")  # An analysis by the supervisor would clear this.
    folder = make_night(tmp_path / "nights" / "old", [Sleeper(SETUP).next(65)]).path
    with contextlib.ExitStack() as lock:
        lock.enter_context(derived.results_lock(folder))
        with box(fault("electrodes_off", 0), speed=1, wait=True, analyzers=(UNRULY,)):
            pid = until(lambda: children)[0].pid
            until(lambda: re.search(rf"-> FLOCK.* {pid} ", Path("/proc/locks").read_text()))
            build.save(build.gather("old", Night(folder), {}, AnalysisSettings(), []), folder)
            lock.close()
            until(lambda: not psutil.pid_exists(pid))
    assert (tmp_path / "order").read_text() == "fail to finish once"
    assert store.is_analyzed(Night(folder))
