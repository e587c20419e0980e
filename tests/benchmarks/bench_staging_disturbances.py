"""Staging under each disturbance, from mild to severe, and false alarms on other people.

At each point kappa must be within 0.1 of the clean night's, or the stages be called doubtful for
a third of the night or more. Name disturbances after the command to run only those.
"""

import sys

import numpy as np

from appliance.analysis.staging.agreement import confusion_of, kappa
from appliance.storage.hypnograms import read_hypnogram
from appliance.storage.recordings import open_recording
from tests.analysis.staging import disturbances
from tests.analysis.staging.staging import staged_lead, temporary_weights
from tests.benchmarks.table import Row, show
from tests.recordings import DATA

SWEEPS = {
    "white": ("µV", (8, 15, 25)),
    "late_white": ("µV from mid-night", (8, 15)),
    "pink": ("µV", (10, 40)),
    "muscle": ("µV", (2, 4, 16)),
    "ecg": ("µV peaks", (50, 100)),
    "sweat": ("µV", (30, 150)),
    "pops": ("a minute", (1, 6)),
    "hum": ("µV", (20, 300)),
    "gain": ("times", (0.5, 0.6, 2, 3)),
    "low_pass": ("Hz", (30, 15)),
    "high_pass": ("Hz", (0.5, 1, 1.5)),
    "sample_rate": ("Hz", (64, 50)),
    "dropouts": ("%", (10, 22)),
}
MOST_LOSS, LEAST_DOUBTED_SHARE = 0.1, 1 / 3


def loaded(path):
    recording = open_recording(path)
    (eeg,) = recording.read(0, recording.duration_s).signals
    return eeg, read_hypnogram(path.with_suffix(".hypnogram.txt"))


def outcome(eeg, rate_hz, expert, network):
    """The live and the final kappa, the doubted share of each, and the morning's main doubt."""
    result = staged_lead(eeg, rate_hz, network=network)
    kappas = [kappa(confusion_of(expert, result.epochs[c])) for c in ("live_stage", "stage")]
    live = [bool(message["doubts"]) for message in result.messages]
    doubted = np.array([np.mean(live), np.mean(result.epochs["doubt"] != "")])
    return np.array(kappas), doubted, next(iter(result.summary["staging"]["doubts"]), "")


def sweep_rows(names, network):
    who = "Both" if network else "Trees"
    eeg, expert = loaded(DATA / "sleep" / "ucddb018.edf")
    clean, _, _ = outcome(eeg, 128, expert, network)
    yield Row(f"{who}, clean: live, final", "{:.3f}, {:.3f}".format(*clean))
    for name in names:
        unit, sizes = SWEEPS[name]
        for size in sizes:
            disturbed = getattr(disturbances, name)(eeg, 128, size)
            kappas, doubted, why = outcome(*disturbed, expert, network)
            text = "{:.3f}, {:.3f}; doubtful {:.0%}, {:.0%} {}".format(*kappas, *doubted, why)
            target = "holds, or doubtful"
            met = (kappas >= clean - MOST_LOSS) | (doubted >= LEAST_DOUBTED_SHARE)
            if "white" in name and size <= 15:
                target, met = "0.76, 0.80", kappas >= (0.76, 0.8)
            yield Row(f"{who}, {name} {size} {unit}", text, "", target, met.all())


def false_alarm_rows():
    wake = []
    for path in sorted((DATA / "sleep" / "wake-and-deep").glob("*.edf")):
        eeg, expert = loaded(path)
        result = staged_lead(eeg, 128, network=False)
        wake += list(result.epochs["stage"][np.array(expert) == "W"] == "W")
        doubts = result.summary["staging"]["doubts"].items()
        found = ", ".join(f"{word} {count / len(expert):.0%}" for word, count in doubts)
        yield Row(f"Doubts on {path.stem}, as recorded", found or "none")
    yield Row("Their wake that the trees find", f"{np.mean(wake):.1%}")


def rows(names=SWEEPS):
    table = [*sweep_rows(names, network=False), *false_alarm_rows()]
    with temporary_weights() as added:
        return table + (list(sweep_rows(names, network=True)) if added else [])


if __name__ == "__main__":
    show(rows(sys.argv[1:] or SWEEPS))
