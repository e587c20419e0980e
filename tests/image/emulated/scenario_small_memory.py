"""A box with a Zero 2 W's memory finds a long night without results, as after a pulled plug.

It analyzes that night while it records the next and serves the page, which is its largest load.
"""

import json
import shutil
import time

import pytest

from appliance.simulation.sleeper import Sleeper
from tests.image.emulated.box import PATIENCE_S
from tests.image.emulated.owner import Page, prepare
from tests.image.signing import run
from tests.nights import SETUP, make_night

# The firmware keeps 64 of the 512 for the GPU. 16 more stand for the Wi-Fi and display drivers,
# which do not load here. The kernel sets 64 aside as CMA, here as there.
MEMORY_MIB = 512 - 64 - 16
HOURS = 8
_NIGHT = "2026-03-01_223000"
_FOLDER = f"/var/lib/somnobox/nights/{_NIGHT}"
_BOX_USER = 880
_LOOK_EVERY_S = 20
# Only the shell's own commands, so that watching costs next to nothing.
_WATCH = """least=9999999; exec 3<> <(:)
while :; do
    { read _; read _; read _ available _; } < /proc/meminfo
    [ $available -ge $least ] || echo $((least = available)) > /run/least-available-kib
    read -t 0.2 -u 3
done"""


def put_long_night(card, folder, hours=HOURS, setup=SETUP):
    """Gives the card a data partition that holds a closed night of the simulated sleeper."""
    sleeper = Sleeper(setup, seed=1)
    blocks = (sleeper.next(600) for _ in range(round(hours * 6)))
    tree = folder / "data"
    shutil.rmtree(tree, ignore_errors=True)
    (night := tree / _FOLDER.removeprefix("/var/")).parent.mkdir(parents=True)
    make_night(night, blocks, setup)
    run("chown", "-R", f"{_BOX_USER}:{_BOX_USER}", tree / "lib/somnobox")
    run("sfdisk", "--quiet", "-N", 4, card.path, input=", +\n")
    options = f"-qF -t ext4 -b 4096 -L somnobox-data -E nodiscard,offset={card.partition_start(4)}"
    run("mke2fs", *options.split(), "-d", tree, card.path, "1G")
    shutil.rmtree(tree)


@pytest.fixture
def small_box(shared_box, image):
    prepare(shared_box, image)
    put_long_night(shared_box.card, shared_box.folder)
    shared_box.cycle_power(memory_mib=MEMORY_MIB)
    yield shared_box
    shared_box.cut_power()


def test_a_box_with_512_mb_records_serves_the_page_and_makes_a_long_nights_report(
    small_box, recording, record_property
):
    box = recording
    box.sh(f"cat > /run/watch <<'END'\n{_WATCH}\nEND\nsystemd-run --quiet bash /run/watch")
    memory_kib = {
        line.split(":")[0]: int(line.split()[1]) for line in box.sh("cat /proc/meminfo").split("\n")
    }
    assert (memory_kib["CmaTotal"], memory_kib["SwapTotal"]) == (64 << 10, 0)
    tonight, page = box.records_on(), Page(box).log_in()
    box.sh(f"test ! -e {_FOLDER}/summary.json")

    deadline = time.monotonic() + 2 * PATIENCE_S
    while box.attempt(f"test -e {_FOLDER}/summary.json").returncode:
        assert page.ask("/")[0] == 200
        status = json.dumps(page.call("GET", "/api/status"))
        assert '"recording"' in status
        assert "was not analyzed" not in status
        assert time.monotonic() < deadline, "gave up waiting for the report"
        time.sleep(_LOOK_EVERY_S)

    overview = page.call("GET", f"/api/nights/{_NIGHT}")
    assert len(overview["stages"]) == HOURS * 120
    assert overview["sleep"]["sleep_time_min"] > HOURS * 60 / 2
    code, report = page.ask(f"/api/nights/{_NIGHT}/report.html")
    assert (code, "<svg" in report) == (200, True)
    summary = json.loads(box.sh(f"cat {_FOLDER}/summary.json"))
    assert {"epochs", "events", "spectrum", "hemoglobin", "beats"} <= set(summary["tables"])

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
        f"With {MEMORY_MIB} MiB and a night of {HOURS} h: at the peak {total_mib - least_mib} MiB "
        f"were in use and {least_mib} available, of the {total_mib} that the kernel leaves",
    )
