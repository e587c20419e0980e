"""What the analysis loads, which is most of its memory."""

import subprocess
import sys

SCRIPT = """
import sys
from appliance.analysis.pipeline import Pipeline
from appliance.analysis.registry import ANALYZERS, PARTS, AnalysisSettings
from appliance.storage.night import Night
import appliance.supervisor.worker.main

night = Night(sys.argv[1])
pipeline = Pipeline(night.setup, AnalysisSettings(), PARTS, night.read, analyzers=ANALYZERS)
topics = set()
while pipeline.behind_s(night.duration_s):
    topics |= {result.topic for _, result in pipeline.step(night.duration_s)}
assert not pipeline.failures, pipeline.failures
print(*topics)
print(*sys.modules)
from appliance.results.analyze import analyze
assert "failed" not in str(analyze(night, sys.argv[2]).summary["warnings"])
print(*sys.modules)
"""


def test_scipy_waits_for_the_morning_and_its_largest_parts_are_never_loaded(
    tmp_path, somnobox, endpoint
):
    data = tmp_path / "nights"
    somnobox(
        "run", "--simulate", "--speed", "max", "--duration", 480, "--data", data, "--feed", endpoint
    )
    (night,) = (path.parent for path in data.glob("*/night.json"))
    command = [sys.executable, "-c", SCRIPT, night, tmp_path / "out"]
    lines = subprocess.check_output(command, text=True).splitlines()
    topics, live, morning = (set(line.split()) for line in lines)
    assert topics >= {"stage", "quality", "spectrum", "hemoglobin", "heart", "breath", "apnea"}
    largest = {"scipy.signal", "scipy.interpolate", "scipy.stats", "matplotlib"}
    assert not live & {*largest, "scipy.special", "scipy.ndimage", "scipy.linalg", "scipy.fft"}
    assert not morning & largest
