import json

import pytest

from tests.image.emulated.owner import Page
from tests.image.signing import run

_CONFIG = "/var/lib/somnobox/config.toml"
_ON_DISK = "/media/somnobox/nights"


def make_disk(path, *command):
    path.unlink(missing_ok=True)
    run("truncate", "-s", "1G", path)
    run(*command, path)
    return path


def choose_storage(box, place):
    box.sh(f"""set -e; mkdir -p /run/card; mount /dev/somnobox/boot /run/card
        echo 'storage = {place}' > /run/card/somnobox.txt.txt; umount /run/card
        systemctl restart somnobox-setup
        mount /dev/somnobox/boot /run/card; rm /run/card/somnobox.txt.txt; umount /run/card
        systemctl restart --no-block somnobox somnobox-web""")


@pytest.fixture
def on_usb(box):
    box.sh(f"sed -i 's/^simulate = .*/simulate = true/' {_CONFIG}")
    choose_storage(box, "usb")
    yield box
    choose_storage(box, "card")


def test_a_night_without_the_disk_is_kept_and_moved_and_the_next_is_recorded_there(on_usb):
    box = on_usb
    box.until("grep -qs 'waiting\":\\[\"' /var/lib/somnobox/data-disk.json")
    memory = json.loads(box.sh("cat /var/lib/somnobox/data-disk.json"))
    [first] = memory[_ON_DISK]["waiting"]
    assert "recorded on the box's card" in box.sh("journalctl -b -u somnobox")
    with box.usb_stick(make_disk(box.folder / "exfat.img", "mkfs.exfat", "-L", "Nights")):
        # The restart spares the wait for the night's report, which comes before the move.
        box.sh("somnobox stop; systemctl restart somnobox")
        box.until(f"test -e {_ON_DISK}/{first} -a ! -e /var/lib/somnobox/nights/{first}")
        assert first in Page(box).log_in().ask("/api/nights")[1]
        box.attempt("somnobox start")
        box.until(f"find {_ON_DISK} -name signals.bdf -size +20k | grep -qv {first}")
        assert box.failed_units() == ""
        box.sh("systemctl stop somnobox")
    box.until("! mountpoint -q /media/somnobox")


def test_an_ext4_disk_that_is_there_before_the_services_is_writable_in_their_sandbox(box):
    with box.usb_stick(make_disk(box.folder / "ext4.img", "mkfs.ext4", "-q", "-L", "NIGHTS")):
        box.until(f'[ "$(stat -c %U {_ON_DISK})" = somnobox ]')
        box.sh("systemctl stop somnobox somnobox-web")
        box.sh("systemctl start --no-block somnobox somnobox-web")
        for unit in ("somnobox", "somnobox-web"):
            process = f"$(systemctl show --value -p MainPID {unit})"
            box.until(f"grep -qs '^Uid:.880' /proc/{process}/status")
            box.sh(f"nsenter -m -t {process} -S 880 -G 880 touch {_ON_DISK}/{unit}")
    box.until("! mountpoint -q /media/somnobox")
