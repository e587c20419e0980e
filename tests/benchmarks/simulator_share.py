"""How much of a recorder's CPU time is the simulator's, and so absent from a real box."""

import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from appliance.hardware.settings import BoardSettings
from appliance.simulation.board import connect_simulated
from appliance.simulation.settings import SimulationSettings
from tests.recordings import ROOT

PROFILED_S = 10
_SUPPLIED_AT_ONCE_S = 120


def sleeper_percent():
    """Of a core, for making the signal. That is done in bulk, so the caches hardly matter."""
    times_s = []
    for _ in range(3):
        connection = connect_simulated(BoardSettings(), SimulationSettings())
        began_s = time.thread_time()
        connection.serve()
        times_s.append(time.thread_time() - began_s)
    return 100 * sorted(times_s)[1] / _SUPPLIED_AT_ONCE_S


def chips_share(thread_id):
    """The share of the loop thread's time that `perf` finds in native/sim/; None without it."""
    if not shutil.which("perf"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "samples")
        record = f"perf record -N -e cpu-clock -F 9973 -t {thread_id} -o {file} sleep {PROFILED_S}"
        if subprocess.run(record.split(), capture_output=True).returncode:
            return None
        script = ["perf", "script", "-i", file, "-F", "ip,sym,dso"]
        listed = subprocess.run(script, capture_output=True, text=True).stdout
    places = re.findall(r"(?m)^\s*\w+ ([^ .]+)\S* \((.*)\)$", listed)
    if not any("kernel" in library for _, library in places):
        return None  # This user may not profile the kernel, where most of the time goes.
    sources = "".join(path.read_text() for path in (ROOT / "native" / "sim").iterdir())
    functions = set(re.findall(r"(?m)^\w[^(\n]*?(\w+)\(", sources))
    in_chips = [
        "libm." in library or ("_native" in library and name in functions)
        for name, library in places
    ]
    return sum(in_chips) / len(places)
