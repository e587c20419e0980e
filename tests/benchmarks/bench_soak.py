"""80 simulated hours of the full montage, with faults, a killed analysis and a stalled client."""

import os
import time

import numpy as np
import zmq

from appliance.signals import SampleFlag
from appliance.storage.night import store
from tests.benchmarks.processes import running
from tests.benchmarks.table import Row, show
from tests.supervisor.harness import fault

HOURS = int(os.environ.get("SOAK_HOURS", 80))
FAULTS = [
    ("corrupt_frame", 0.004, None),
    ("drdy_stop", 90, None),
    ("chip_reset", 0.004, None),
    ("lead_off", 600, "EEG F4-M1"),
    ("rail", 600, "EEG C3-M1"),
    ("probe_lifted", 300, None),
    ("electrodes_off", 300, None),
    ("hum", 600, None),
]


def unaccounted_samples(night):
    """Those that are flagged outside every journaled gap, or missing from the file."""
    in_gap = np.zeros(HOURS * 3600 * 250, bool)
    for gap in night.gaps:
        in_gap[round(gap.onset_s * 250) : round((gap.onset_s + gap.duration_s) * 250)] = True
    flagged = unexplained = 0
    for first in range(0, HOURS * 3600, 600):
        bad = (night.frames(first, first + 600).flags & SampleFlag.NO_SIGNAL) != 0
        flagged += bad.sum()
        unexplained += (bad & ~in_gap[first * 250 :][: len(bad)]).sum() + 600 * 250 - len(bad)
    return flagged, unexplained


def rows():
    struck = [FAULTS[number % len(FAULTS)] for number in range(HOURS * 2)]
    settings = f"simulation.hours = {HOURS}\nsimulation.clock_error_ppm = 5000\n" + "".join(
        fault(kind, 900 + 1800 * number, for_s, lead)
        for number, (kind, for_s, lead) in enumerate(struck)
    )
    with (
        running("--simulate", "--speed", "max", settings=settings) as run,
        zmq.Context() as context,
    ):
        stalled = context.socket(zmq.SUB)
        stalled.connect(run.endpoint)
        stalled.subscribe("")
        while run.status["time_s"] < 3600:
            time.sleep(0.5)
        run.process.children()[0].kill()
        night = run.wait()
        stalled.close()
        flagged, unexplained = unaccounted_samples(night)
        faults = store.check_night(night)
        epochs = len(night.table("epochs")["stage"])
    early, late = (run.peak_mb("recording", hours * 3600) for hours in (HOURS / 10, HOURS))
    stages = run.status["sent"]["stage"]
    return [
        Row(
            f"{HOURS} h with {len(struck)} faults: samples unaccounted for",
            f"{unexplained} ({flagged} in marked gaps)",
            "",
            "0",
            not unexplained and not faults,
        ),
        Row(
            "… stages published",
            f"{stages} of {epochs}",
            "",
            "all",
            stages == epochs == HOURS * 120,
        ),
        Row(
            f"… peak live memory by {HOURS / 10:g} h and by {HOURS} h",
            f"{early:.0f} MB, {late:.0f} MB",
            "",
            "within 10 %",
            late < 1.1 * early,
        ),
        Row("… peak memory with the report", f"{run.peak_mb():.0f} MB"),
    ]


if __name__ == "__main__":
    show(rows())
