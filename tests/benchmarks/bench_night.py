"""Whole nights through the simulated chips and the C loop, from the command to the report.

`python -m tests.benchmarks.bench_night peak` records only the night of 16 channels.
"""

import sys

from tests.analysis.staging.staging import temporary_weights
from tests.benchmarks.processes import running
from tests.benchmarks.table import Row, show
from tests.recordings import DATA

NIGHT_S = 8 * 3600
SIXTEEN = 'board.profile = "somnobox-16"'


def night(*flags, settings=""):
    with running("--speed", "max", *flags, settings=settings) as run:
        duration_s = run.wait().duration_s
    return run, duration_s / run.seconds


def peak_row():
    with temporary_weights() as added:
        run, speed = night("--simulate", settings=f"{SIXTEEN}\nsimulation.hours = 10")
    assert round(speed * run.seconds) == 10 * 3600
    return Row(
        f"Peak with the report: 10 h, 16 channels, {'the' if added else 'no'} network",
        f"{run.peak_mb():.0f} MB; {run.peak_mb('recording'):.0f} MB while recording",
        "",
        "220 MB",
        run.peak_mb() <= 220,
    )


def rows():
    lead, lead_speed = night("--replay", DATA / "sleep" / "ucddb018.edf")
    full, full_speed = night("--simulate", "--duration", NIGHT_S)
    short, _ = night("--simulate", "--duration", NIGHT_S / 10)
    wide, _ = night("--simulate", "--duration", NIGHT_S / 10, settings=SIXTEEN)
    longer, wider = full.seconds / short.seconds, wide.seconds / short.seconds
    live_mb = [run.peak_mb("recording") for run in (short, full)]
    return [
        Row(
            "One EEG lead replayed, to the report",
            f"{lead_speed:.0f}× real time",
            "",
            "500×",
            lead_speed >= 500,
        ),
        Row(
            "… peak memory, both processes",
            f"{lead.peak_mb():.0f} MB",
            "",
            "250 MB",
            lead.peak_mb() < 250,
        ),
        Row(
            "Full montage, every analyzer, 8 h",
            f"{full_speed:.0f}× real time",
            "",
            "150×",
            full_speed >= 150,
        ),
        Row(
            "… peak memory, with the report",
            f"{full.peak_mb():.0f} MB",
            "",
            "250 MB",
            full.peak_mb() < 250,
        ),
        Row("Ten times the length: time", f"{longer:.1f}×", "", "10×", longer <= 10),
        Row(
            "… live memory",
            "{:.0f} MB, then {:.0f} MB".format(*live_mb),
            "",
            "flat",
            live_mb[1] < 1.1 * live_mb[0],
        ),
        Row("Twice the channels: time", f"{wider:.1f}×", "", "2×", wider <= 2),
        peak_row(),
    ]


if __name__ == "__main__":
    show([peak_row()] if sys.argv[1:] == ["peak"] else rows())
