"""Staging a real night beside YASA: agreement with the expert, time and memory.

`python -m tests.benchmarks.bench_staging process` times only the whole processes.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from unittest.mock import patch

import mne
import numpy as np
import yasa

from appliance.analysis.staging import analyzer
from appliance.analysis.staging.agreement import Calibration, confusion_of, kappa
from appliance.analysis.staging.settings import SleepSettings
from appliance.schema.staging import StageColumns
from appliance.signals import EPOCH_S, blocks
from appliance.storage.hypnograms import read_hypnogram
from appliance.storage.recordings import open_recording
from tests.analysis.staging.staging import staged, temporary_weights
from tests.benchmarks.table import Row, cpu_seconds, show
from tests.recordings import DATA

NIGHT = DATA / "sleep" / "ucddb018.edf"
YASA_SCRIPT = """
import sys, mne, yasa
raw = mne.io.read_raw_edf(sys.argv[1], preload=True)
yasa.SleepStaging(raw, raw.ch_names[0]).predict().hypno.to_csv(sys.argv[2] + "/stages.csv")
"""
# A child's peak memory starts at its parent's, so a small parent stands between.
MEASURE_SCRIPT = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""
LATE_START_EPOCH = 170
NAP_EPOCHS = 180
HALF_HOUR_EPOCHS = 60


def whole_process(variables, *words):
    """The least CPU seconds and peak megabytes of three runs, of which the first fills caches."""
    command = [sys.executable, "-c", MEASURE_SCRIPT, sys.executable, *map(str, words)]
    variables = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | variables
    runs = [subprocess.check_output(command, text=True, env=variables) for _ in range(3)]
    return np.array([run.split() for run in runs], float).min(0)


def yasa_stages(raw):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        hypnogram = yasa.SleepStaging(raw, raw.ch_names[0]).predict().hypno
    return [{"WAKE": "W", "REM": "R"}.get(stage, stage) for stage in hypnogram]


def process_rows():
    """YASA's many imports take far longer where they were installed without their bytecode."""
    table, trees = [], {"SOMNOBOX_MODEL_DIR": os.devnull}
    with tempfile.TemporaryDirectory() as folder, temporary_weights() as added:
        cached = {"PYTHONPYCACHEPREFIX": f"{folder}/bytecode", "PYTHONDONTWRITEBYTECODE": ""}
        words = ("-m", "appliance", "analyze", NIGHT, "--only", "stages", "--out")
        for how, variables in (("as installed here", {}), ("all bytecode cached", cached)):
            peer_s, peer_mb = whole_process(variables, "-c", YASA_SCRIPT, NIGHT, folder)
            for name, model, least in [("trees", trees, 10), ("network", {}, 2)][: 1 + added]:
                our_s, our_mb = whole_process(variables | model, *words, f"{folder}/{name}")
                table.append(
                    Row(
                        f"`analyze --only stages`, whole process, with the {name}; {how}",
                        f"{our_s:.2f} s, {our_mb:.0f} MB: {peer_s / our_s:.1f} times as fast",
                        f"YASA {peer_s:.1f} s, {peer_mb:.0f} MB",
                        f"{least} times as fast, half the memory",
                        least * our_s <= peer_s and 2 * our_mb <= peer_mb,
                    )
                )
    return table


def speed_rows(recording, raw):
    in_memory = list(blocks(recording))

    def stage():
        stager = analyzer.build(recording.setup, SleepSettings(), {"stages"})
        for block in in_memory:
            stager.feed(block)
        stager.finish()

    warm = [(cpu_seconds(stage, 1), cpu_seconds(lambda: yasa_stages(raw), 1)) for _ in range(4)]
    warm_s, peer_warm_s = np.min(warm, axis=0)
    return [
        Row(
            "Staging alone, warm (ours: live and final)",
            f"{warm_s:.2f} s",
            f"YASA {peer_warm_s:.2f} s",
            "no slower",
            warm_s <= peer_warm_s,
        ),
    ]


def calibration_row(name, expert, epochs):
    found = Calibration.of([(expert, StageColumns.from_table(epochs))])
    return Row(
        f"{name}: calibration error; flagged; kappa with those, or the least sure tenth, corrected",
        f"{found.error:.3f}; {found.review_share:.1%}; "
        f"{found.kappa_after_review:.3f}, {found.kappa_after_tenth:.3f}",
    )


def other_people_rows():
    """Nothing in the confidence was chosen with these in view."""
    expert, tables = [], []
    for path in sorted((DATA / "sleep" / "wake-and-deep").glob("*.edf")):
        recording = open_recording(path)
        tables.append(
            staged(recording.setup, recording.read(0, recording.duration_s).signals).epochs
        )
        expert += read_hypnogram(path.with_suffix(".hypnogram.txt"))
    epochs = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return [calibration_row("The wake and deep sleep of 12 other people", expert, epochs)]


def network_speed_rows(recording):
    night = recording.read(0, recording.duration_s).signals
    night_s = cpu_seconds(lambda: staged(recording.setup, night), 1)
    full = open_recording(DATA / "sleep" / "full_montage.edf")
    signals = full.read(0, full.duration_s).signals
    pct = 100 * cpu_seconds(lambda: staged(full.setup, signals, block_s=1)) / full.duration_s
    return [
        Row("Staging a night, warm", f"{night_s:.1f} s"),
        Row("Live staging of ten leads", f"{pct:.2f} % of a core", "", "0.3 %", pct < 0.3),
    ]


def agreement_rows(recording, raw, targets):
    expert = read_hypnogram(NIGHT.with_suffix(".hypnogram.txt"))
    samples = recording.read(0, recording.duration_s).signals[0]
    per_epoch = round(EPOCH_S * raw.info["sfreq"])

    def scorings(first, count):
        span = slice(first * per_epoch, (first + count) * per_epoch)
        ours = staged(recording.setup, [samples[span]]).epochs
        part = mne.io.RawArray(raw.get_data()[:, span], raw.info)
        return [expert[first : first + count], ours["live_stage"], ours["stage"], yasa_stages(part)]

    def kappas(parts, count=None):
        return [
            kappa(sum(confusion_of(part[0][:count], part[way][:count]) for part in parts))
            for way in (1, 2, 3)
        ]

    live, final, peer = kappas([scorings(0, len(expert))])
    table = [
        Row("Kappa on ucddb018, live", f"{live:.3f}", "", f"{targets[0]}", live >= targets[0]),
        Row(
            "Kappa on ucddb018, final",
            f"{final:.3f}",
            f"YASA {peer:.3f}",
            f"{targets[1]}",
            final >= targets[1],
        ),
        calibration_row("ucddb018", expert, staged(recording.setup, [samples]).epochs),
        *other_people_rows(),
    ]
    live, final, peer = kappas([scorings(LATE_START_EPOCH, len(expert) - LATE_START_EPOCH)])
    measure = "Kappa on it without its first 85 minutes, all of them wake"
    table.append(Row(measure, f"live {live:.3f}, final {final:.3f}", f"YASA {peer:.3f}"))
    naps = [scorings(first, NAP_EPOCHS) for first in range(0, len(expert) - NAP_EPOCHS, 40)]
    for name, count in (("all", None), ("first half hour", HALF_HOUR_EPOCHS)):
        live, final, peer = kappas(naps, count)
        measure = f"Kappa on {len(naps)} cuts of 90 minutes from it, {name}"
        table.append(Row(measure, f"live {live:.3f}, final {final:.3f}", f"YASA {peer:.3f}"))
    return table


def rows():
    mne.set_log_level("error")
    recording, raw = open_recording(NIGHT), mne.io.read_raw_edf(NIGHT, preload=True)
    with patch.dict(os.environ, SOMNOBOX_MODEL_DIR=os.devnull):
        table = [Row("*The trees alone*", ""), *agreement_rows(recording, raw, (0.8, 0.82))]
        table += speed_rows(recording, raw)
    with temporary_weights() as added:
        if added:
            table += [Row("*With the network*", ""), *agreement_rows(recording, raw, (0.85, 0.86))]
            table += network_speed_rows(recording)
    return table + process_rows()


if __name__ == "__main__":
    show(process_rows() if sys.argv[1:] == ["process"] else rows())
