"""Cues on the real clock: from the simulated board, through a night, to ALSA's `null` device.

    python -m tests.benchmarks.bench_sound_timing [SECONDS [CONDITION ...]]

The supervisor, the C loop and the sound process are the product's. The EEG is a made-up wave of
1.9 Hz and the pause is the shortest, so that cues come some twenty times as often as in deep sleep.
No analysis runs: the gate is told N3. `null` has no clock of its own, and no loudspeaker is
measured. Each condition takes 50 s more than SECONDS, and so does a night without sound, to which
the supervisor's share of a core is compared.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from typing import NamedTuple
from unittest import mock

import numpy as np
import psutil

from appliance.feed.messages import encode
from appliance.hardware.settings import BoardSettings
from appliance.schema.staging import StageMessage
from appliance.signals import Channel, Kind, Setup
from appliance.simulation.board import open_simulated_board
from appliance.simulation.settings import SimulationSettings
from appliance.sound import messages
from appliance.supervisor.stimuli import NightSound, SoundProcess
from tests.benchmarks.table import Row, show
from tests.hardware.boards import Formula
from tests.supervisor.harness import running

CONDITIONS = {"idle": "no load added", "load": "a busy loop on each core"}
_WARM_UP_S = 45
_WITHOUT_SOUND_S = 60
_SOUND = """
[sound]
mode = "slow_wave"
channel = "C3"
device = "null"
volume_db = -40
pause_s = 0.3
stable_epochs = 1
resume_after_s = 1
phase_sd_deg = 90
"""


class Measured(NamedTuple):
    played: list
    missed: int
    sound_share: float
    supervisor_share: float
    is_real_time: bool


def wave_uv(times_s):
    noise = np.random.default_rng(round(times_s[0])).normal(0, 4, len(times_s))
    return 80 * np.cos(2 * np.pi * 1.9 * times_s) + noise


@contextlib.contextmanager
def watched(seconds):
    """Tells the gate N3, and gives the sound processes and all that they say."""
    processes, said = set(), []
    poll, receive = NightSound.poll, SoundProcess.receive
    deep = StageMessage("N3", {"N3": 1.0}, None, {}, ["C3"], {}, None)
    stages = [encode(deep.at(float(onset_s))) for onset_s in range(0, seconds, 30)]

    def staged(self, results):
        results = results + stages
        stages.clear()
        return poll(self, results)

    def heard(self):
        processes.add(self.process.pid)
        said.extend(found := receive(self))
        return found

    with (
        mock.patch.object(NightSound, "poll", staged),
        mock.patch.object(SoundProcess, "receive", heard),
    ):
        yield processes, said


@contextlib.contextmanager
def busy_loops(count):
    loops = [subprocess.Popen([sys.executable, "-c", "while 1: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def measure(seconds, settings, loops=0):
    longest_s = seconds + 300
    eeg = Formula(Setup((Channel("C3", Kind.EEG, 250),)), longest_s, (wave_uv,))
    board = open_simulated_board(BoardSettings(), SimulationSettings(real_clock=True), replay=eeg)
    with (
        tempfile.TemporaryDirectory() as folder,
        watched(longest_s) as (pids, said),
        running(
            folder, f"ipc://{folder}/feed", settings, speed=1.0, open_board=lambda: board
        ) as box,
    ):
        time.sleep(_WARM_UP_S)
        children = [psutil.Process(pid) for pid in pids]

        def cpu_s():
            """The sound process's, and the supervisor's without the thread that simulates."""
            sound_s = sum(sum(child.cpu_times()[:2]) for child in children)
            threads = psutil.Process().threads()
            python = {thread.native_id for thread in threading.enumerate()}
            own_s = sum(t.user_time + t.system_time for t in threads if t.id in python)
            return np.array([sound_s, own_s])

        with busy_loops(loops):
            first, before = len(said), cpu_s()
            time.sleep(seconds)
            said, shares = said[first:], (cpu_s() - before) / seconds
        is_real_time = any(os.sched_getscheduler(pid) & os.SCHED_FIFO for pid in pids)
        box.close_night()
    assert not [each for each in said if isinstance(each, messages.Failed)], said[-1]
    played = [e for e in said if isinstance(e, messages.Played) and np.isfinite(e.late_s)]
    return Measured(played, said.count(messages.Missed()), *shares, is_real_time)


def rows(seconds=180, conditions=tuple(CONDITIONS)):
    without = measure(min(seconds, _WITHOUT_SOUND_S), "").supervisor_share
    found = [Row("The supervisor's share of a core without sound", f"{100 * without:.2f} %")]
    for condition in conditions:
        got = measure(seconds, _SOUND, os.cpu_count() if condition == "load" else 0)
        timely = sum(abs(each.late_s) <= 0.005 for each in got.played)
        cues, share = len(got.played) + got.missed, got.sound_share
        spare_ms = np.percentile([1e3 * each.spare_s for each in got.played] or [np.nan], [0, 50])
        priority = "real-time" if got.is_real_time else "ordinary"
        about = f"load average {os.getloadavg()[0]:.1f}, {priority} priority"
        is_met = timely >= 0.99 * cues and cues >= 100
        found += [
            Row(f"*With {CONDITIONS[condition]}*", about),
            Row("Cues within 5 ms of plan", f"{timely} of {cues}", "", "99 %", is_met),
            Row("Handed over ahead by, least and median", "{:.0f} and {:.0f} ms".format(*spare_ms)),
            Row(
                "The sound process's share of a core",
                f"{100 * share:.2f} %",
                "",
                "1 %",
                share < 0.01,
            ),
            Row("Added to the supervisor", f"{100 * (got.supervisor_share - without):+.2f} %"),
        ]
    return found


if __name__ == "__main__":
    if unknown := set(sys.argv[2:]) - set(CONDITIONS):
        sys.exit(f"There is no condition {unknown.pop()!r}; choose from {', '.join(CONDITIONS)}")
    show(rows(*map(int, sys.argv[1:2]), conditions=sys.argv[2:] or tuple(CONDITIONS)))
