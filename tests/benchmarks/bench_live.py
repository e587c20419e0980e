"""The full montage at real time, on simulated chips that convert by the computer's clock."""

import subprocess
import sys
import time

import numpy as np

from appliance.feed import Client
from tests.benchmarks.processes import running
from tests.benchmarks.table import Row, show

LENGTH_S = 305
SETTLED_S = 35
CHIP_WAITS_S = 1.15
"""Power-up and the reference, which the simulated chip also takes on the real clock."""
REAL_CLOCK = "simulation.real_clock = true"


def start_rows():
    ours, bare = [], []
    for _ in range(5):
        began = time.monotonic()
        subprocess.run([sys.executable, "-c", "import numpy, zmq"], check=True)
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


def usage(run):
    (child,) = run.process.children()
    cpu_s = [sum(process.cpu_times()[:2]) for process in (child, run.process)]
    stored = sum(path.stat().st_size for path in run.data.glob("*/*"))
    return np.array([time.monotonic(), *cpu_s, run.process.io_counters().write_bytes, stored])


def rows():
    heard, marks = {"signals": [], "stage": []}, []
    with (
        running("--simulate", "--duration", LENGTH_S + 5, settings=REAL_CLOCK) as run,
        Client(run.endpoint, heard, catch_up=False) as client,
    ):
        for message in client.messages(30):
            # For `signals` the oldest sample counts.
            end_s = message.time_s + (30 if message.topic == "stage" else 0)
            heard[message.topic].append((end_s, time.monotonic()))
            if message.time_s > (LENGTH_S if marks else SETTLED_S):
                marks.append(usage(run))
                if len(marks) == 2:
                    break
        anchors = run.wait().anchors
    clock = np.array([(anchor.sample / 250, anchor.monotonic_ns / 1e9) for anchor in anchors]).T
    late_ms = {
        topic: [1e3 * (at - np.interp(time_s, *clock)) for time_s, at in pairs]
        for topic, pairs in heard.items()
    }
    seconds, analysis_s, supervisor_s, written, stored = marks[1] - marks[0]
    share, memory_mb = 100 * analysis_s / seconds, run.peak_mb("recording")
    sample_ms, stage_ms = np.percentile(late_ms["signals"], 99), max(late_ms["stage"])
    at_risk_s = 1 + max(status["disk"]["backlog_s"] for status in run.statuses)
    return [
        Row("All live analysis, of a core", f"{share:.1f} %", "", "3 %", share < 3),
        Row(
            "Supervisor, C loop and simulated chips, one subscriber",
            f"{100 * supervisor_s / seconds:.1f} %",
        ),
        Row("Memory, both processes", f"{memory_mb:.0f} MB", "", "250 MB", memory_mb < 250),
        Row("Sample to subscriber, 99 %", f"{sample_ms:.0f} ms", "", "60 ms", sample_ms <= 60),
        Row(
            f"Epoch's end to its stage, worst of {len(late_ms['stage'])}",
            f"{stage_ms:.0f} ms",
            "",
            "250 ms",
            stage_ms <= 250,
        ),
        Row("Signal not yet synced, at most", f"{at_risk_s} s", "", "2 s", at_risk_s <= 2),
        Row("Bytes written for each byte recorded", f"{written / stored:.2f}"),
        *start_rows(),
    ]


if __name__ == "__main__":
    show(rows())
