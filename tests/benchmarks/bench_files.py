"""Reading beside edfio, and how time and memory grow from 8 hours to 80.

`python -m tests.benchmarks.bench_files analyze` measures only `analyze`.
"""

import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np

from appliance.signals import Block, Mark, Setup
from appliance.storage.edf.writer import EDF, FileHeader, SignalHeader, write_edf
from tests.benchmarks.table import Row, show
from tests.nights import SETUP, make_night
from tests.recordings import DATA, ROOT

HOURS = (8, 80)
# The time leaves out the first imports. The peak is the kernel's, which starts anew with a program.
_MEASURE = """
import re, sys, time
path = sys.argv[1]
{imports}
began = time.process_time()
{work}
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.process_time() - began, int(peak_kb) / 1024)
"""
_COMMAND = "from appliance.cli.main import main"
READ = (
    "from appliance.signals import blocks; from appliance.storage.recordings import open_recording",
    "for block in blocks(open_recording(path)): pass",
)
READ_BY_EDFIO = (
    "import edfio",
    "file = edfio.read_edf(path); file.annotations\nfor signal in file.signals: signal.data",
)
ANALYZE = (_COMMAND, "assert not main(['analyze', path, '--out', path + '.out'])")
EXPORT = (_COMMAND, "assert not main(['export', path, '--format', 'edf', '--out', path])")


def _measure(task, path):
    """CPU seconds and peak megabytes, in a process of its own."""
    script = _MEASURE.format(imports=task[0], work=task[1])
    printed = subprocess.run(
        [sys.executable, "-c", script, path], cwd=ROOT, capture_output=True, text=True, check=True
    )
    return tuple(map(float, printed.stdout.splitlines()[-1].split()))


def _repeated_night(path, hours, channels=1):
    """Six hours of real sleep, over and over, as EDF+ with an annotation for each epoch."""
    signal = edfio.read_edf(DATA / "sleep/ucddb018.edf").signals[0]
    rate_hz, seconds = int(signal.sampling_frequency), hours * 3600
    codes = np.rint(signal.data[: 6 * 3600 * rate_hz] * EDF.top_code / 1000).reshape(36, -1)
    labels = [f"EEG C{3 + n}-A2" for n in range(channels)]
    signals = [SignalHeader.symmetric(EDF, label, "uV", rate_hz, 1000) for label in labels]
    marks = [Mark(onset_s, "Sleep stage ?", 30) for onset_s in range(0, seconds, 30)]
    stretches = itertools.islice(itertools.cycle(codes), hours * 6)
    header = FileHeader(EDF, signals, seconds, None)
    write_edf(path, header, marks, ([stretch] * channels for stretch in stretches))
    return path


def _night_folder(path, hours):
    block = Block((np.random.default_rng(0).normal(20_000, 30, 600 * 250),))
    return make_night(path, [block] * (6 * hours), Setup(SETUP.channels[:1])).path


def _text(*measures):
    return " → ".join(f"{cpu_s:.2f} s, {peak_mb:.0f} MB" for cpu_s, peak_mb in measures)


def _growth(name, task, paths, peer=None):
    short, long = (_measure(task, path) for path in paths)
    theirs = f"edfio {_text(*(_measure(peer, path) for path in paths))}" if peer else ""
    met = long[0] <= 12 * short[0] and long[1] <= 1.25 * short[1]
    target = "at most 12× the time and 1.25× the memory"
    ours = f"{_text(short, long)}: {long[1] / short[1]:.2f}× the memory"
    return Row(f"{name}, 8 h → 80 h", ours, theirs, target, met)


def _analyze_row(files):
    return _growth("`analyze` with its report, one EEG lead", ANALYZE, files)


def analyze_rows():
    with tempfile.TemporaryDirectory() as folder:
        return [_analyze_row([_repeated_night(Path(folder, f"{h}.edf"), h) for h in HOURS])]


def rows():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        wide = _repeated_night(folder / "wide.edf", 8, channels=16)
        ours, theirs = (_text(_measure(task, wide)) for task in (READ, READ_BY_EDFIO))
        files = [_repeated_night(folder / f"{hours}.edf", hours) for hours in HOURS]
        nights = [_night_folder(folder / f"night-{hours}", hours) for hours in HOURS]
        return [
            Row("Reading EDF+, 16 channels at 128 Hz, 8 h", ours, f"edfio {theirs}"),
            _growth("Reading EDF+, one channel", READ, files, READ_BY_EDFIO),
            _analyze_row(files),
            _growth("`export --format edf`, one lead", EXPORT, nights),
        ]


if __name__ == "__main__":
    show(analyze_rows() if sys.argv[1:] == ["analyze"] else rows())
