"""Drawing `report.html` for simulated nights of the full montage. There is no peer."""

import tempfile
import tracemalloc
from pathlib import Path

from appliance.report.html import render
from appliance.results.analyze import analyze
from appliance.simulation.sleeper import Sleeper
from tests.benchmarks.table import Row, cpu_seconds, show
from tests.nights import SETUP, make_night
from tests.report.html.reading import repeated

RECORDED_H = 2


def measure(results):
    seconds = cpu_seconds(lambda: render(results))
    tracemalloc.start()
    size_kb = len(render(results).encode()) / 1e3
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return Row(
        f"Drawing the report of {results.duration_s / 3600:.0f} h",
        f"{seconds:.2f} s, {peak_mb:.0f} MB of memory, a file of {size_kb:.0f} kB",
        target="1 s",
        met=seconds < 1,
    )


def rows():
    sleeper = Sleeper(SETUP)
    with tempfile.TemporaryDirectory() as folder:
        blocks = (sleeper.next(120) for _ in range(RECORDED_H * 30))
        night = make_night(Path(folder) / "night", blocks)
        results = analyze(night, night.path)
    return [measure(repeated(results, hours // RECORDED_H)) for hours in (8, 80)]


if __name__ == "__main__":
    show(rows())
