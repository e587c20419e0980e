"""The C loop on the real clock, beside cyclictest; and the simulated board at full speed.

The loop is the shipped Linux back end, on simulated chips behind the shim. Its waits and SPI
transfers sleep in the kernel, but no SPI or GPIO driver runs: this says nothing of a Pi.

usage: python -m tests.benchmarks.bench_loop [SECONDS of each run] [idle|loaded]

It makes five runs idle, and five with every core busy.
"""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from appliance.hardware.layout import VOLTS_PER_LIGHT_SUM, lay_out
from appliance.hardware.native import lib
from appliance.hardware.settings import BoardSettings
from appliance.signals import Channel, Kind, Setup
from appliance.simulation.board import open_simulated_board
from appliance.simulation.settings import SimulationSettings
from tests.benchmarks.table import Row, show
from tests.hardware.boards import Formula
from tests.native.pi import Pi, build_shim

BOARD = BoardSettings(led_ma=20, core=max(os.sched_getaffinity(0)))
RAMP_SAMPLES, RAMP_STEP_UV = 10_000, 10
RUNS, MOST_RATIO = 5, 1.2
PEER_INTERVAL_US = 1999
LIT_V = np.array([[0.4275], [0.4675], [0.6275], [0.6875]])
"""What the simulated detectors give at 20 mA."""
RECORD = """
import numpy as np
from appliance.storage.night.frames import join
board, pieces = open_board(settings), []
board.start()
print(flush=True)
ends_s = time.monotonic() + {seconds}
while time.monotonic() < ends_s:
    board.heartbeat()
    pieces.append(board.read(10**6))
    time.sleep(0.1)
board.stop()
np.savez("{file}", **vars(join([*pieces, board.read(10**6)])))
from msgspec import to_builtins
print(json.dumps([to_builtins(board.counters()), board.warnings]))
"""
# Arithmetic, fresh memory and synced writes: what analysis and the recorder do, without a rest.
LOAD = """
import os, tempfile
os.nice(19)
with tempfile.TemporaryFile() as file:
    while True:
        sum(range(10**6))
        os.pwrite(file.fileno(), bytearray(2**24)[: 2**20], 0)
        os.fsync(file.fileno())
"""


@dataclass
class Timing:
    """One run. `peer` has cyclictest's median, 99.9 %, worst, and 99.9 % with what it skips."""

    counts: dict
    peer: tuple | None
    frames: int
    flagged: int
    wrong: int
    busy: float
    was_denied: bool


def rows(seconds=60, conditions=("idle", "loaded")):
    table = []
    with tempfile.TemporaryDirectory() as folder:
        shim = build_shim(Path(folder))
        for condition in conditions:
            runs = [_timing(shim, seconds, condition == "loaded") for _ in range(RUNS)]
            table += _timing_rows(runs, seconds, condition)
    return table + _speeds()


def _timing(shim, seconds, loaded):
    with contextlib.ExitStack() as stack:
        # In memory, or the loop would wait for the disk whenever it touches the simulated chips.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
        for _ in os.sched_getaffinity(0) if loaded else ():
            worker = stack.enter_context(subprocess.Popen([sys.executable, "-c", LOAD]))
            stack.callback(worker.kill)
        busy_before = _busy_ticks()
        counts, warnings, peer = _record(shim, folder, seconds)
        busy, total = _busy_ticks() - busy_before
        frames = dict(np.load(folder / "frames.npz"))
    flags, wrong = frames["light_flags"], _wrong_but_unflagged(frames)
    return Timing(
        counts, peer, len(flags), np.count_nonzero(flags), wrong, busy / total, bool(warnings)
    )


def _timing_rows(runs, seconds, name):
    def total(key):
        return sum(run.counts[key] for run in runs)

    def lateness(title, key, column):
        ours = ", ".join(str(run.counts[f"lateness_{key}_us"]) for run in runs)
        peers = ", ".join(str(run.peer[column]) for run in runs if run.peer)
        return Row(title, f"{ours} µs", f"{peers} µs" if peers else "no cyclictest")

    state = f"{RUNS} runs of {seconds} s, cores {np.mean([run.busy for run in runs]):.0%} busy"
    state += ", privileges denied" * any(run.was_denied for run in runs)
    wrong, cpu = sum(run.wrong for run in runs), total("cpu_s") / seconds / RUNS
    flagged = f"{sum(run.flagged for run in runs)} of {sum(run.frames for run in runs)}"
    lost = f"{total('lost') + total('late')} of {total('samples')}"
    return [
        lateness(f"Slot lateness {name} ({state}), median", "median", 0),
        lateness(f"Slot lateness {name}, 99.9 %", "999", 1),
        _ratios("Its ratio to cyclictest's", runs, 1, MOST_RATIO),
        _ratios("The same, counting the wake-ups that cyclictest skips", runs, 3),
        lateness(f"Slot lateness {name}, worst", "worst", 2),
        Row(f"Samples lost or late {name}", lost),
        Row(f"Optical frames flagged {name}", flagged),
        Row(f"Wrong samples and frames not flagged {name}", str(wrong), "", "0", wrong == 0),
        Row(f"System calls per slot {name}", f"{total('bus_calls') / total('samples') / 2:.1f}"),
        Row(f"Loop and simulated chips {name}", f"{cpu:.1%} of a core", "", "10 %", cpu < 0.1),
    ]


def _ratios(title, runs, column, most=None):
    if not all(run.peer for run in runs):
        return Row(title, "no cyclictest")
    ours_us = np.array([run.counts["lateness_999_us"] for run in runs], float)
    ours_us[ours_us == lib.LATENESS_BINS - 1] = np.inf  # The last bin has no upper end.
    ratios = ours_us / [max(run.peer[column], 1) for run in runs]
    median = np.median(ratios)
    text = f"{', '.join(f'{ratio:.2f}' for ratio in ratios)}; median {median:.2f}"
    return Row(title, text, "", *((f"median {most}", median <= most) if most else ()))


def _record(shim, folder, seconds):
    setup = Setup((Channel("Ramp", Kind.EEG, 250),), lay_out(BOARD).setup.optics)
    ramp = (lambda times_s: np.rint(times_s * 250) % RAMP_SAMPLES * RAMP_STEP_UV,)
    pi = Pi(shim, folder, BOARD, replay=Formula(setup, seconds + 60, ramp, (np.ones_like,) * 4))
    with pi.start(RECORD.format(seconds=seconds, file=folder / "frames.npz")) as loop:
        loop.stdout.readline()
        with _cyclictest(seconds, folder / "peer"):
            while loop.poll() is None:
                pi.chips.serve()
                time.sleep(1)
        output, errors = loop.stdout.read(), loop.stderr.read()
    if loop.returncode:
        raise RuntimeError(errors)
    return *json.loads(output), _peer_figures(folder / "peer")


def _cyclictest(seconds, file):
    """On the loop's core at its priority, with an interval that slides past the slots."""
    if not shutil.which("cyclictest"):
        return contextlib.nullcontext()
    flags = f"-t1 -a{BOARD.core} -p{BOARD.priority} -i{PEER_INTERVAL_US} -D{seconds}"
    command = f"cyclictest -q -m --default-system -h50000 {flags}".split()
    with file.open("w") as output:
        return subprocess.Popen(command, stdout=output, stderr=output)


def _peer_figures(file):
    text = file.read_text() if file.exists() else ""
    if "Max Latencies" not in text:
        return None
    bins = [int(count) for count in re.findall(r"(?m)^\d+\s+(\d+)", text)]
    bins.append(int(re.search(r"Histogram Overflows:\s*(\d+)", text)[1]))
    worst_us = int(re.search(r"Max Latencies:\s*(\d+)", text)[1])
    # After a long stall cyclictest skips the wake-ups that it missed, where the loop counts them.
    filled = np.array(bins)
    for first in range(PEER_INTERVAL_US, len(bins), PEER_INTERVAL_US):
        filled[:-first] += bins[first:]
    return percentile_us(bins, 50), percentile_us(bins, 99.9), worst_us, percentile_us(filled, 99.9)


def percentile_us(bins, percent):
    totals = np.cumsum(bins, dtype=np.int64)
    return int(np.searchsorted(totals, totals[-1] * percent / 100))


def _wrong_but_unflagged(frames):
    """Judged by the values alone: a slot that was cut short or misplaced reads another voltage."""
    ramp_uv = np.arange(len(frames["flags"])) % RAMP_SAMPLES * RAMP_STEP_UV
    samples = np.abs(frames["codes"][0] * (4.5e6 / 24 / 2**23) - ramp_uv) > 1
    lit = np.abs(frames["lit_sums"] * VOLTS_PER_LIGHT_SUM - LIT_V) > 2e-4
    ambient = np.abs(frames["ambient_sums"] * VOLTS_PER_LIGHT_SUM - 0.0075) > 2e-4
    lights = (lit | ambient).any(axis=0)
    return int(samples[frames["flags"] == 0].sum() + lights[frames["light_flags"] == 0].sum())


def _busy_ticks():
    ticks = np.array(Path("/proc/stat").read_text().split()[1:9], dtype=np.int64)
    return np.array([ticks.sum() - ticks[3] - ticks[4], ticks.sum()])


def _speeds():
    one_lead = Formula(Setup((Channel("Cz", Kind.EEG, 128),)), 3600, (np.sin,))
    found = []
    for name, replay, target in (("one replayed lead", one_lead, 1500), ("sleeper", None, 500)):
        began_s = time.process_time()
        board = open_simulated_board(
            BoardSettings(), SimulationSettings(hours=1), replay=replay, speed=None
        )
        board.start()
        while not board.finished:
            board.heartbeat()
            board.read(30_000)
            time.sleep(0.002)
        board.stop()
        speed = 3600 / (time.process_time() - began_s)
        title = f"Simulated board alone, {name}, by CPU time"
        found.append(Row(title, f"{speed:.0f} times real time", "", str(target), speed >= target))
    return found


if __name__ == "__main__":
    show(rows(*map(int, sys.argv[1:2]), conditions=sys.argv[2:] or ("idle", "loaded")))
