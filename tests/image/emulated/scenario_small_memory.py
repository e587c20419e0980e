"""A box with a Zero 2 W's memory finds a long night without results, as after a pulled plug.

It analyzes that night while it records the next on every lead and serves the page, so two analysis
processes run where an ordinary morning has one. The long night has one EEG lead, because all eight
and the light take several times as long to emulate. LONG_NIGHT=full gives it those.
"""

import json
import os
import shutil
import time

import pytest

from appliance.signals import Setup
from appliance.simulation.sleeper import Sleeper
from tests.image.emulated.box import PATIENCE_S
from tests.image.emulated.owner import Page, prepare
from tests.image.signing import run
from tests.nights import SETUP, make_night

# The firmware keeps 64 of the 512 for the GPU. 16 more stand for the Wi-Fi and display drivers,
# which do not load here. The kernel sets 64 aside as CMA, here as there.
MEMORY_MIB = 512 - 64 - 16
HOURS = 8
_IS_FULL = os.environ.get("LONG_NIGHT") == "full"
_SETUP = SETUP if _IS_FULL else Setup(SETUP.channels[2:3], None, SETUP.mains_hz)
_NIGHT = "2026-03-01_223000"
_FOLDER = f"/var/lib/somnobox/nights/{_NIGHT}"
_BOX_USER = 880
_LOOK_EVERY_S = 10
# Only the shell's own commands, so that watching costs next to nothing.
_WATCH = """least=9999999; exec 3<> <(:)
while :; do
    { read _; read _; read _ available _; } < /proc/meminfo
    [ $available -ge $least ] || echo $((least = available)) > /run/least-available-kib
    read -t 0.2 -u 3
done"""


def put_long_night(card, folder):
    """Gives the card a data partition that holds a closed night of the simulated sleeper."""
    sleeper = Sleeper(_SETUP, seed=1)
    blocks = (sleeper.next(600) for _ in range(HOURS * 6))
    tree = folder / "data"
    shutil.rmtree(tree, ignore_errors=True)
    (night := tree / _FOLDER.removeprefix("/var/")).parent.mkdir(parents=True)
    make_night(night, blocks, _SETUP)
    run("chown", "-R", f"{_BOX_USER}:{_BOX_USER}", tree / "lib/somnobox")
    run("sfdisk", "--quiet", "-N", 4, card.path, input=", +\n")
    options = f"-qF -t ext4 -b 4096 -L somnobox-data -E nodiscard,offset={card.partition_start(4)}"
    run("mke2fs", *options.split(), "-d", tree, card.path, "1G")
    shutil.rmtree(tree)


@pytest.fixture
def small_box(own_box, image):
    prepare(own_box, image)
    put_long_night(own_box.card, own_box.folder)
    own_box.cycle_power(memory_mib=MEMORY_MIB)
    return own_box


def test_a_box_with_512_mb_records_serves_the_page_and_makes_a_long_nights_report(
    small_box, record_property
):
    box = small_box
    box.sh(f"test ! -e {_FOLDER}/summary.json")
    box.sh(f"cat > /run/watch <<'END'\n{_WATCH}\nEND\nsystemd-run --quiet bash /run/watch")
    memory_kib = {
        line.split(":")[0]: int(line.split()[1]) for line in box.sh("cat /proc/meminfo").split("\n")
    }
    assert (memory_kib["CmaTotal"], memory_kib["SwapTotal"]) == (64 << 10, 0)
    tonight, page = box.records_on(), Page(box).log_in()
    assert page.ask("/")[0] == 200

    deadline = time.monotonic() + 2 * PATIENCE_S
    # By the guest's clock, so that a slow host does not spend its time on these requests.
    while box.attempt(f"sleep {_LOOK_EVERY_S}; test -e {_FOLDER}/summary.json").returncode:
        assert page.ask("/")[0] == 200
        status = page.call("GET", "/api/status")
        assert status["state"] == "recording"
        assert "was not analyzed" not in " ".join(status["warnings"])
        assert time.monotonic() < deadline, "gave up waiting for the report"

    overview = page.call("GET", f"/api/nights/{_NIGHT}")
    assert len(overview["stages"]) == HOURS * 120
    assert overview["sleep"]["sleep_time_min"] > HOURS * 60 / 2
    code, report = page.ask(f"/api/nights/{_NIGHT}/report.html")
    assert (code, "<svg" in report) == (200, True)
    summary = json.loads(box.sh(f"cat {_FOLDER}/summary.json"))
    assert {"epochs", "events", "spectrum", "quality"} <= set(summary["tables"])
    assert ({"hemoglobin", "beats"} <= set(summary["tables"])) == _IS_FULL

    assert box.records_on() == tonight
    status = box.wait_until_it_is("recording")
    assert (status["analysis"]["failures"], status["disk"]["dropped_s"]) == (0, 0)
    assert box.sh("grep oom_kill /proc/vmstat") == "oom_kill 0"
    assert [box.unit(unit, "NRestarts") for unit in ("somnobox", "somnobox-web")] == ["0", "0"]
    assert not box.failed_units()
    total_mib, least_mib = (
        kib >> 10 for kib in (memory_kib["MemTotal"], int(box.sh("cat /run/least-available-kib")))
    )
    record_property(
        "figure",
        f"With {MEMORY_MIB} MiB, of which the kernel leaves {total_mib}, and {HOURS} h of "
        f"{len(_SETUP.channels)} lead(s): {total_mib - least_mib} MiB in use at the peak, "
        f"{least_mib} still available",
    )
