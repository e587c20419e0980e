"""`somnobox study` on 20 and 200 simulated nights of one minute. There is no peer."""

import json
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

from appliance.signals import Setup, Stage
from appliance.simulation.sleeper import Sleeper
from tests.benchmarks.table import Row, show
from tests.nights import SETUP, START, make_night

_MEASURED = """
import json, resource, sys
from appliance.cli.main import main
assert main(sys.argv[1:]) == 0
own, children = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
peak_kb = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(json.dumps([sum(own[:2] + children[:2]), peak_kb / 1024]))
"""


def measure(nights, out):
    """CPU seconds with the children's, and the gathering process's peak megabytes."""
    words = ["study", nights, "--out", out, "--min-minutes", "0", "--min-epochs", "1"]
    done = subprocess.run(
        [sys.executable, "-c", _MEASURED, *words], capture_output=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def rows():
    setup, found = Setup(SETUP.channels[:1], SETUP.optics, SETUP.mains_hz), {}
    blocks = [Sleeper(setup, seed, stages=[Stage.N2] * 2).next(60) for seed in range(7)]
    for count in (20, 200):
        with tempfile.TemporaryDirectory() as name:
            nights, out = Path(name, "nights"), Path(name, "out")
            for n in range(count):
                night = make_night(
                    nights / f"{n}", [blocks[n % 7]], setup, (), START + timedelta(n)
                )
                night.set_identity(subject=f"P{n // 2}", condition="ab"[n % 2])
            found[count] = (*measure(nights, out), measure(nights, out)[0])
    (few_s, few_mb, few_again_s), (many_s, many_mb, again_s) = found.values()
    return [
        Row(
            "A study of 20 and of 200 short nights, CPU",
            f"{few_s:.1f} s and {many_s:.1f} s",
            target="at most 11 times",
            met=many_s < 11 * few_s,
        ),
        Row(
            "Its memory",
            f"{few_mb:.0f} MB and {many_mb:.0f} MB",
            target="within 20 %",
            met=many_mb < 1.2 * few_mb,
        ),
        Row(
            "A second run",
            f"{few_again_s:.1f} s and {again_s:.1f} s",
            target="a fifth of the first",
            met=again_s < many_s / 5,
        ),
    ]


if __name__ == "__main__":
    show(rows())
