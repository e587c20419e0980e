"""Cues on the real clock: the sound process writing to ALSA's `null` device, idle and under load.

Samples are sent as the supervisor sends them, from a loop that turns every 10 ms. `null` has no
clock of its own, and no loudspeaker is measured.
"""

import os
import subprocess
import sys
import time

import numpy as np
import psutil

from appliance.signals import Channel, Kind
from appliance.sound import messages
from appliance.sound.settings import SoundSettings
from appliance.supervisor.stimuli import SoundProcess
from tests.benchmarks.table import Row, show

_WARM_UP_S = 120


def measure(seconds, latency_ms):
    """How late each cue that was played started, how many were not, and the share of a core."""
    settings = SoundSettings(
        "slow_wave", pause_s=0.3, volume_db=-40, device="null", latency_ms=latency_ms
    )
    sound = SoundProcess(messages.Begin(settings, Channel("C3", Kind.EEG, 250), 50, "", None, True))
    while not (said := sound.receive()):
        time.sleep(0.1)
    assert said == [messages.Ready()], said
    t = np.arange((_WARM_UP_S + seconds) * 250) / 250
    eeg = 80 * np.cos(2 * np.pi * 1.37 * t) + np.random.default_rng(0).normal(0, 4, len(t))
    past = (
        messages.Samples(250 * s, eeg[250 * s :][:250].tobytes(), 0.0) for s in range(_WARM_UP_S)
    )
    for message in [*(messages.Staged(onset_s, "N3") for onset_s in t[::7500].tolist()), *past]:
        while not sound.send(message):
            time.sleep(0.01)
    time.sleep(2)
    sound.receive()
    child, sent, said = psutil.Process(sound.process.pid), _WARM_UP_S * 250, []
    cpu_s, zero_s = sum(child.cpu_times()[:2]), time.monotonic() - _WARM_UP_S
    while sent < len(t):
        time.sleep(0.01)
        if (due := min(int((time.monotonic() - zero_s) * 50) * 5, len(t))) > sent:
            sound.send(messages.Samples(sent, eeg[sent:due].tobytes(), zero_s + (due - 1) / 250))
            sent = due
        said += sound.receive()
    share = (sum(child.cpu_times()[:2]) - cpu_s) / seconds
    sound.close()
    late_s = np.array([each.late_s for each in said if isinstance(each, messages.Played)])
    return late_s[np.isfinite(late_s)], said.count(messages.Missed()), share


def rows(seconds=120, latency_ms=60):
    found = []
    for name, count in (("no load added", 0), ("a busy loop on each core", os.cpu_count())):
        loops = [subprocess.Popen([sys.executable, "-c", "while 1: pass"]) for _ in range(count)]
        try:
            late_s, missed, share = measure(seconds, latency_ms)
        finally:
            for loop in loops:
                loop.kill()
                loop.wait()
        timely, cues = (np.abs(late_s) <= 0.005).sum(), len(late_s) + missed
        name = f"{name}, load average {os.getloadavg()[0]:.0f}"
        found += [
            Row(
                f"Cues within 5 ms, {name}",
                f"{timely} of {cues}",
                "",
                "99 %",
                timely >= 0.99 * cues > 0,
            ),
            Row(f"Share of a core, {name}", f"{100 * share:.1f} %", "", "1 %", share < 0.01),
        ]
    return found


if __name__ == "__main__":
    show(rows(*map(int, sys.argv[1:])))
