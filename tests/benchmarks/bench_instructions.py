"""Instructions in a minute of live work, counted by Valgrind, and each Pi's load estimated from it.

`somnobox run --simulate` records at real time, with the network and one subscriber of raw signals.
The count begins after start-up, and after the sleeper's whole signal has been made. Valgrind slows
an epoch's staging to some seconds, which are then analyzed in one piece: that counts a little low.

The loads are estimates, and no Pi has checked them. They rest on these assumptions:
- arm64 takes as many instructions as this computer, within `ARM64_FACTOR`.
- A core runs at its full clock, and retires what `PIS` says in a cycle: little, since each wake-up
  finds cold caches.
- Valgrind sees no kernel, so each wake-up and each call to a driver is given a fixed cost.
- The kernel polls the SPI bus, which keeps a core busy for the time that the bytes take.

usage: python -m tests.benchmarks.bench_instructions      (4 minutes)
"""

import shutil
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from appliance.feed import Client
from tests.analysis.staging.staging import temporary_weights
from tests.benchmarks.processes import compile_bytecode, running
from tests.benchmarks.table import Row, show

FIRST_S, COUNTED_S, CATCHING_UP_S = 108, 60, 9
"""Both ends lie late in an epoch, so that two stagings fall between."""
SETTINGS = "simulation.hours = 0.058\nhealth.analysis_timeout_s = 600"
"""The simulated chips hold 120 s, so a night of 209 s is all made before the count begins."""
VALGRIND = (
    "valgrind --tool=callgrind --trace-children=yes --separate-threads=yes --fair-sched=yes "
    "--instr-atstart=no --compress-strings=no --compress-pos=no"
)
ARM64_FACTOR = 1.3
PIS = {"Zero 2 W": (1.0, 0.3), "3B": (1.2, 0.3), "4": (1.5, 0.5), "5": (2.4, 0.8)}
"""The clock in GHz, and the instructions in a cycle."""
KERNEL_PER_S = (950 + 60) * 8000 + 1500 * 4000
"""The loop's and the supervisor's wake-ups, and the loop's SPI and GPIO calls, in instructions."""
POLLED_SHARE = 250 * 216e-6 + 400 * 288e-6
"""The EEG's frames and the optical bursts, each by its time on the wire."""
LOOP, SUPERVISOR, ANALYSIS, CHIPS = "C loop", "supervisor", "analysis", "simulated chips"


def count(folder):
    """Each part's instructions for a second of signal."""
    valgrind = [*VALGRIND.split(), f"--callgrind-out-file={folder}/%p"]
    with (
        running("--simulate", settings=SETTINGS, wrapper=valgrind) as run,
        Client(run.endpoint, ["signals"], catch_up=False) as client,
    ):
        messages, times_s = client.messages(600), []
        for at_s, command in ((FIRST_S, "instrumentation on"), (FIRST_S + COUNTED_S, "dump")):
            _wait_for(at_s, run, messages)
            (worker,) = run.process.children()
            times_s.append([_command(each.pid, command) for each in (run.process, worker)])
        worker.kill()
    counts = Counter()
    for path in folder.glob(f"{worker.pid}.1-*"):
        counts[ANALYSIS] += _by_place(path).total()
    for path in folder.glob(f"{run.process.pid}.1-*"):
        places = _by_place(path)
        if any(source.endswith("native/optics.c") for _, source in places):
            for (library, source), instructions in places.items():
                is_chip = "native/sim/" in source or "libm." in library
                counts[CHIPS if is_chip else LOOP] += instructions
        else:
            counts[SUPERVISOR] += places.total()
    if len(+counts) < 4:
        raise RuntimeError("the parts cannot be told apart; build the C loop with -g")
    own_s, worker_s = (stop - first for first, stop in zip(*times_s, strict=True))
    return {part: counts[part] / (worker_s if part == ANALYSIS else own_s) for part in counts}


def _wait_for(at_s, run, messages):
    """Until the night has reached a time, and the analysis is level with it."""
    for message in messages:
        if message.time_s > at_s + CATCHING_UP_S:
            break
        if message.time_s >= at_s and run.status["analysis"]["behind_s"] <= 1:
            return
    raise RuntimeError("the analysis fell behind under Valgrind; use an idle computer")


def _command(pid, words):
    """Gives the time at which it was taken. A process takes commands only while it is awake."""
    command = ["vgdb", f"--pid={pid}", "--max-invoke-ms=0", *words.split()]
    subprocess.run(command, check=True, capture_output=True)
    return time.monotonic()


def _by_place(path):
    """One thread's instructions by library and source file, from Callgrind's dump."""
    counts, place, is_call = Counter(), {"ob": "", "fl": ""}, False
    for line in path.read_text(errors="replace").splitlines():
        key, _, name = line.partition("=")
        if key in place:
            place[key] = name
        elif line[:1].isdigit() and not is_call:  # A call's line repeats its callee's cost.
            counts[place["ob"], place["fl"]] += int(line.split()[1])
        is_call = key == "calls"
    return counts


def rows():
    if not shutil.which("valgrind"):
        return [Row("Instructions in a minute of live work", "no valgrind")]
    with temporary_weights() as has_network, tempfile.TemporaryDirectory() as folder:
        compile_bytecode()
        per_s = count(Path(folder))
    names = {ANALYSIS: f"analysis, {'with' if has_network else 'WITHOUT'} the network"}
    table = [
        Row(f"Instructions in a minute: {names.get(part, part)}", f"{per_s[part] * 60 / 1e6:.0f} M")
        for part in (LOOP, SUPERVISOR, ANALYSIS, CHIPS)
    ]
    ours = ARM64_FACTOR * (per_s[LOOP] + per_s[SUPERVISOR] + per_s[ANALYSIS])
    for name, (clock_ghz, per_cycle) in PIS.items():
        own, kernel = (each / (clock_ghz * 1e9 * per_cycle) for each in (ours, KERNEL_PER_S))
        table.append(
            Row(
                f"Estimated load of a Pi {name} ({clock_ghz} GHz, {per_cycle} in a cycle)",
                f"{own + kernel + POLLED_SHARE:.0%} of one of its four cores: {own:.1%} our code, "
                f"{kernel:.1%} kernel, {POLLED_SHARE:.0%} polling SPI",
            )
        )
    return table


if __name__ == "__main__":
    show(rows())
