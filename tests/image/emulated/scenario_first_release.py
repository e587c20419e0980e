"""A box that was flashed with release 0.1.0 updates to this version, is used, and goes back.

Each test goes on from the one before it.
"""

import dataclasses
import json
from pathlib import Path

import pytest

from appliance.feed import Client
from tests.image import IMAGE
from tests.image.emulated.owner import Page, prepare, restart_with, update_command
from tests.image.signing import run

_STATE = "/var/lib/somnobox"
_KEYS = f"""/etc/machine-id /var/lib/somnobox-system/{{ssh_host*,wifi.conf,authorized_keys}} \
    {_STATE}/feed-keys/*"""
_NEWER_SETTINGS = """[night]
longest_hours = 12
[sound]
mode = "slow_wave"
device = "null"
volume_db = -40
"""
_MARKS = ["lights off", "a door"]


@dataclasses.dataclass
class Owned:
    """What the owner has so far."""

    key: Path
    nights: list[str] = dataclasses.field(default_factory=list)
    checksums: str = ""

    def note(self, box, night):
        self.nights.append(Path(night).name)
        self.checksums = self._checksums(box)

    def _checksums(self, box):
        primary = "{night.json,signals.bdf,journal.jsonl}"
        nights = " ".join(f"{_STATE}/nights/{name}/{primary}" for name in self.nights)
        return box.sh(f"sha256sum {_KEYS} {_STATE}/config*.toml {nights}")

    def assert_kept(self, box):
        assert self._checksums(box) == self.checksums
        box.sh(f"somnobox nights check {' '.join(self.nights)}")
        page = Page(box).log_in()
        assert page.call("GET", "/api/settings")["mains_hz"] == 60
        for name in self.nights:
            overview = page.call("GET", f"/api/nights/{name}")
            assert overview["stages"]
            assert _MARKS[0] in [mark["text"] for mark in overview["marks"]]
            assert page.ask(f"/api/nights/{name}/report.html")[0] == 200
        endpoint = f"tcp://127.0.0.1:{box.ports[5556]}"
        with Client(endpoint, ["status"], key=self.key, timeout_s=300) as paired:
            assert paired.status()["state"]
        assert not box.failed_units()


def _record_a_night(box):
    """Lets the night that has begun reach a whole epoch, ends it and waits for its results."""
    night = box.records_on()
    box.sh(f"somnobox mark {_MARKS[0]}")
    box.until(f"[ $(dd if={night}/signals.bdf bs=1 skip=236 count=8 status=none) -gt 35 ]")
    box.sh("somnobox stop")
    box.until(f"test -s {night}/summary.json")
    return night


def _software(box, night):
    return json.loads(box.sh(f"cat {night}/night.json"))["software"]


def _restart_by(box, command):
    with box.coming_up():
        answer = box.attempt(command)
        assert "Restarting" in answer.stdout, answer.stderr


@pytest.fixture(scope="module")
def owned(own_box, tmp_path_factory):
    box = own_box
    prepare(box, Path(run(IMAGE / "first_release.sh").strip()))
    box.cycle_power()
    assert box.update_status()["version"].startswith("0.1.0")
    owned = Owned(tmp_path_factory.mktemp("laptop") / "laptop.key")
    owned.key.write_text(box.sh("somnobox pair laptop"))
    night = _record_a_night(box)
    # Otherwise the simulated sleeper would begin another night, and the update be refused.
    restart_with(box, simulate="false")
    Page(box).log_in().call("POST", "/api/settings", mains_hz=60)
    box.wait_until_it_is("no_board")
    owned.note(box, night)
    return owned


def test_the_first_release_updates_to_this_one_and_keeps_its_night_settings_and_key(
    owned, box, build
):
    boot_script = box.card.read_file("boot.scr")
    _restart_by(box, update_command("built"))
    built = json.loads((build / "root/usr/share/somnobox/release.json").read_text())
    status = box.update_status()
    assert (status["version"], status["outcome"]) == (built["version"], "installed")
    owned.assert_kept(box)
    # The boot partition is still the first release's, so what is new must come with the slot.
    assert box.card.read_file("boot.scr") == boot_script
    limit = "modprobe spi_bcm2835; cat /sys/module/spi_bcm2835/parameters/polling_limit_us"
    assert box.sh(limit) == "400"


def test_after_the_new_features_were_used_the_first_release_comes_back_and_records(owned, box):
    page = Page(box).log_in()
    box.sh(f"cat >> {_STATE}/config.newer.toml <<'END'\n{_NEWER_SETTINGS}END")
    box.sh(f"chown somnobox: {_STATE}/config.newer.toml")
    values = {"study.subject": "P07", "study.age_years": "31", "board.bias": True}
    page.call("POST", "/api/settings", values=values)
    restart_with(box, simulate="true")
    night = _record_a_night(box)
    assert "0.1.0" not in _software(box, night)
    assert "sound" in json.loads(box.sh(f"cat {night}/summary.json"))
    routes = [f"/api/nights/{name}" for name in (*owned.nights, Path(night).name)]
    assert page.call("GET", f"{routes[-1]}/identity")["subject"] == "P07"
    for route in routes:
        mark = {"onset_s": 5.0, "duration_s": 0.0, "text": _MARKS[1]}
        page.call("PUT", f"{route}/marks", old=None, new=mark)
        page.call("PUT", f"{route}/epochs/0", stage="R")
        page.call("PUT", f"{route}/identity", identity={"session": "2"})
        assert page.ask(f"{route}/report.html")[0] == 200
    box.card.write_file("somnobox.txt", b"subject = P08\n")
    box.wait_until_it_is("waiting")
    owned.note(box, night)

    _restart_by(box, "somnobox update --roll-back")
    status = box.update_status()
    assert (status["version"][:5], status["outcome"]) == ("0.1.0", "installed")
    assert "0.1.0" in _software(box, box.records_on())
    owned.assert_kept(box)
    page = Page(box).log_in()
    assert [page.call("GET", route)["stages"][0] for route in routes] == ["R", "R"]
    assert box.wait_until_it_is("recording")["analysis"]["failures"] == 0
