"""The supervisor on a source in plain Python, with no LEDs and no lead-off sensing."""

import subprocess
import sys
import time

import numpy as np

from appliance.schema.status import SourceCounters
from appliance.signals import Acquisition, Channel, Frames, Kind, SampleFlag, Setup
from appliance.storage.night import Night, store
from appliance.supervisor.machine import State
from tests.supervisor.harness import QUALITY, until


def ramp(first, stop):
    return np.arange(first, stop, dtype=np.int32) % 101 - 50


class Stream:
    """A second of a sawtooth for each read, or of lost samples while it `is_silent`."""

    acquisition = Acquisition(
        "a stream", Setup((Channel("C3-M2", Kind.EEG, 250),), mains_hz=50), (0.5,), source="stream"
    )
    warnings = ("The stream has a remark.",)
    senses_lead_off = simulated_clock = finished = is_silent = False

    def __init__(self):
        self.samples, self.calls, self.began_ns = 0, [], time.monotonic_ns()

    def read(self, max_samples):
        first, count = self.samples, min(max_samples, 250)
        self.samples += count
        no_light = np.zeros((0, 0), np.int32)
        return Frames(
            ramp(first, self.samples)[None],
            np.full(count, SampleFlag.LOST if self.is_silent else 0, np.int32),
            np.zeros(count, np.int32),
            self.began_ns + np.arange(first, self.samples) * 4_000_000,
            *[no_light] * 3,
            np.zeros(0, np.int32),
        )

    def counters(self):
        return SourceCounters(samples=self.samples)

    def start(self):
        self.calls.append("start")

    def stop(self):
        self.calls.append("stop")

    def set_light(self, wanted):
        self.calls.append(wanted)

    def heartbeat(self):
        pass

    def open_panel(self):
        return None


def test_a_night_from_a_python_source_is_stored_exactly_and_analyzed(box):
    stream, statuses = Stream(), []
    options = {"duration_s": 65, "analyzers": QUALITY, "on_status": statuses.append}
    with box(open_board=lambda: stream, **options) as running:
        result = running.outcome()
    (night,) = map(Night, result.nights)
    assert (result.errors, store.check_night(night)) == ([], [])
    assert np.array_equal(night.read(0, 65).signals[0], ramp(0, 65 * 250) * 0.5)
    assert night.summary["analyzers"] == ["quality"]
    assert stream.calls[:4] == [True, "start", False, "stop"]
    assert statuses[-1]["board"]["samples"] == 65 * 250
    assert "The stream has a remark." in statuses[-1]["warnings"]


def test_without_lead_off_sensing_a_pause_in_the_samples_stands_for_electrodes_off(box):
    stream = Stream()
    with box(open_board=lambda: stream, wait=True, may_resume=False) as running:
        running.in_state("recording")
        running.client.stop()
        stopped_at = stream.samples
        until(lambda: stream.samples > stopped_at + 30 * 250)
        assert running.supervisor.state is State.HELD
        stream.is_silent = True
        until(lambda: running.supervisor.state is State.WAITING)
        stream.is_silent = False
        until(lambda: len(running.nights()) == 2)


def test_a_source_that_fails_to_start_is_stopped_and_tried_again(box, monkeypatch):
    monkeypatch.setattr("appliance.supervisor.loop._SOURCE_RETRY_S", 0)
    broken = Stream()
    broken.start = lambda: open("/nowhere/stream").close()
    streams = iter([broken, Stream()])
    with box(open_board=lambda: next(streams), wait=True) as running:
        running.in_state("recording")
    assert "stop" in broken.calls and True not in broken.calls


def test_the_supervisor_loads_no_driver_and_no_c_code():
    script = "import sys, appliance.supervisor; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    parts = {name.split(".")[2] for name in loaded if name.startswith("appliance.hardware.")}
    assert parts == {"settings", "source"}
