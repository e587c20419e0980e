"""The full montage at real time, on simulated chips that convert by the computer's clock.

Today's code, with the network, runs beside release 0.1.0, and again with no raw topic taken.

usage: python -m tests.benchmarks.bench_live [SECONDS measured in each of three runs] [together]

The runs take turns. With `together` they share their time, which is fairer on a busy computer.
"""

import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from appliance.feed import Client
from tests.analysis.staging.staging import temporary_weights
from tests.benchmarks.first_release import COMMIT, first_release
from tests.benchmarks.processes import MB, compile_bytecode, environment, running
from tests.benchmarks.simulator_share import PROFILED_S, chips_share, sleeper_percent
from tests.benchmarks.table import Row, show

SETTLED_S = 40
"""By then the first epoch is staged, and everything is imported."""
CHIP_WAITS_S = 1.15
"""Power-up and the reference, which the simulated chip also takes on the real clock."""
REAL_CLOCK = "simulation.real_clock = true"
LOOP_THREAD = "somnobox-loop"


@dataclass
class Measured:
    """One run. `rates` has what `usage` counts, for each second."""

    rates: dict[str, float]
    late_ms: dict[str, list[float]]
    peak_mb: float
    last_mb: dict[str, float]
    at_risk_s: int
    chips_share: float | None

    def percent(self, *parts):
        return 100 * sum(self.rates[f"{part}_s"] for part in parts)


def usage(run):
    """CPU time and wake-ups so far, by part, from the scheduler's own counts."""
    counts = Counter(clock_s=time.monotonic())
    for process in (run.process, *run.process.children(recursive=True)):
        part = "supervisor" if process is run.process else "analysis"
        counts[f"{part}_s"] += time.clock_gettime(~process.pid << 3 | 2)  # Its CPU clock.
        for task in Path(f"/proc/{process.pid}/task").iterdir():
            status = dict(line.split(":", 1) for line in (task / "status").read_text().splitlines())
            owner = "loop" if status["Name"].strip() == LOOP_THREAD else part
            if owner == "loop":
                counts["loop_s"] += int((task / "schedstat").read_text().split()[0]) / 1e9
            counts[f"{owner}_wakes"] += int(status["voluntary_ctxt_switches"])
    counts["supervisor_s"] -= counts["loop_s"]
    counts["written"] = run.process.io_counters().write_bytes
    counts["stored"] = sum(path.stat().st_size for path in run.data.glob("*/*"))
    return counts


def loop_thread(run):
    tasks = Path(f"/proc/{run.process.pid}/task").iterdir()
    return next(task.name for task in tasks if (task / "comm").read_text().strip() == LOOP_THREAD)


def memory_mb(run):
    own, *others = (each.memory_full_info() for each in (run.process, *run.process.children()))
    return {
        "supervisor": own.rss / MB,
        "analysis": sum(each.rss for each in others) / MB,
        "pss": sum(each.pss for each in (own, *others)) / MB,
    }


def measure(variables, topics, seconds):
    heard, marks = {topic: [] for topic in topics}, []
    flags = ("--simulate", "--duration", SETTLED_S + seconds + PROFILED_S + 5)
    with (
        running(*flags, settings=REAL_CLOCK, variables=variables) as run,
        Client(run.endpoint, topics, catch_up=False) as client,
    ):
        for message in client.messages(60):
            # For `signals` the oldest sample counts.
            end_s = message.time_s + (30 if message.topic == "stage" else 0)
            heard[message.topic].append((end_s, time.monotonic()))
            if end_s > SETTLED_S + seconds * len(marks):
                marks.append(usage(run))
                if len(marks) == 2:
                    break
        last_mb, share = memory_mb(run), chips_share(loop_thread(run))
        anchors = run.wait().anchors
    clock = np.array([(anchor.sample / 250, anchor.monotonic_ns / 1e9) for anchor in anchors]).T
    first, last = marks
    return Measured(
        {key: (last[key] - first[key]) / (last["clock_s"] - first["clock_s"]) for key in last},
        {
            topic: [1e3 * (at - np.interp(time_s, *clock)) for time_s, at in pairs]
            for topic, pairs in heard.items()
        },
        run.peak_mb("recording"),
        last_mb,
        1 + max(status["disk"]["backlog_s"] for status in run.statuses),
        share,
    )


def cpu_row(title, ours, old, parts, most=None):
    now, then = ours.percent(*parts), old.percent(*parts)
    figures = f"{now:.2f} % of a core, {now / then:.2f} times", f"{COMMIT}: {then:.2f} %"
    return Row(title, *figures, *((f"{most} times", now <= most * then) if most else ()))


def wake_ups(run):
    loop, supervisor = run.rates["loop_wakes"], run.rates["supervisor_wakes"]
    return f"{loop + supervisor:.0f}: C loop {loop:.0f}, supervisor {supervisor:.0f}"


def simulator_share(run):
    sleeper = sleeper_percent()
    if run.chips_share is None:
        return f"the sleeper {sleeper:.2f} % of a core; the chips' needs perf, as root"
    chips = run.chips_share * run.percent("loop")
    share = (sleeper + chips) / run.percent("supervisor", "loop")
    return f"{share:.0%}: the chips {chips:.2f} % of a core, the sleeper {sleeper:.2f} %"


def cpu_rows(ours, old, no_raw, has_network):
    both = ("supervisor", "loop")
    network = "with the network and apnea" if has_network else "WITHOUT the network's weights"
    return [
        cpu_row("Supervisor, C loop and simulator, one subscriber", ours, old, both, 0.5),
        cpu_row("Of that, the supervisor and the sleeper", ours, old, ["supervisor"]),
        cpu_row("Of that, the C loop and the simulated chips", ours, old, ["loop"]),
        Row("The simulator's share of it", simulator_share(ours)),
        Row("Wake-ups a second", wake_ups(ours), f"{COMMIT}: {wake_ups(old)}"),
        Row("With a subscriber that takes no raw topic", f"{no_raw.percent(*both):.2f} %"),
        Row("Wake-ups a second then", wake_ups(no_raw)),
        cpu_row(f"All live analysis, {network}", ours, old, ["analysis"], 1.5),
    ]


def memory_rows(ours, old):
    def row(title, part):
        return Row(title, f"{ours.last_mb[part]:.0f} MB", f"{COMMIT}: {old.last_mb[part]:.0f} MB")

    peaks = f"{ours.peak_mb:.0f} MB", f"{COMMIT}: {old.peak_mb:.0f} MB"
    return [
        Row("Memory, both processes, resident at the peak", *peaks, "150 MB", ours.peak_mb <= 150),
        row("The supervisor's at the end", "supervisor"),
        row("The analysis's at the end", "analysis"),
        row("Both at the end, with shared pages divided (PSS)", "pss"),
    ]


def delay_rows(ours, old):
    def row(title, topic, percent, most_ms):
        now, then = (np.percentile(run.late_ms[topic], percent) for run in (ours, old))
        peer = f"{COMMIT}: {then:.0f} ms"
        return Row(title, f"{now:.0f} ms", peer, f"{most_ms} ms", now <= most_ms)

    epochs, rates = len(ours.late_ms["stage"]), ours.rates
    return [
        row("A message's oldest sample to the subscriber, median", "signals", 50, 60),
        row("The same, 99 %", "signals", 99, 60),
        row(f"Epoch's end to its stage, worst of {epochs}", "stage", 100, 250),
        Row(
            "Signal not yet synced, at most", f"{ours.at_risk_s} s", "", "2 s", ours.at_risk_s <= 2
        ),
        Row("Bytes written for each byte recorded", f"{rates['written'] / rates['stored']:.2f}"),
    ]


def start_rows():
    ours, bare = [], []
    for _ in range(5):
        began = time.monotonic()
        subprocess.run([sys.executable, "-c", "import numpy, zmq"], env=environment(), check=True)
        bare.append(time.monotonic() - began)
        with running("--simulate", "--duration", 1, settings=REAL_CLOCK) as run:
            ours.append(run.wait().anchors[0].monotonic_ns / 1e9 - run.began)
    ours_s, bare_s = np.median(ours), np.median(bare)
    return [
        Row(
            "Start to first sample, with the chip's waits",
            f"{ours_s:.2f} s",
            f"{bare_s:.2f} s to import numpy, zmq",
            f"3× and the chip's {CHIP_WAITS_S} s",
            ours_s < 3 * bare_s + CHIP_WAITS_S,
        )
    ]


def rows(seconds=180, together=False):
    runs = [
        ({}, ["signals", "stage"]),
        (first_release(), ["signals", "stage"]),
        ({}, ["quality", "stage"]),
    ]
    with temporary_weights() as has_network, ThreadPoolExecutor(3 if together else 1) as pool:
        for variables, _ in runs[:2]:
            compile_bytecode(variables)
        ours, old, no_raw = pool.map(lambda run: measure(*run, seconds), runs)
    return [
        *cpu_rows(ours, old, no_raw, has_network),
        *memory_rows(ours, old),
        *delay_rows(ours, old),
        *([] if together else start_rows()),
    ]


if __name__ == "__main__":
    lengths_s = [int(word) for word in sys.argv[1:] if word != "together"]
    show(rows(*lengths_s, together="together" in sys.argv))
