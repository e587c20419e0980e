import shlex

import pytest

from tests.image.emulated.owner import SETUP, Page

_ASK_MDNS = r"""
import socket
asker = socket.socket(type=socket.SOCK_DGRAM)
asker.settimeout(5)
asker.sendto(b"\0\1\0\0\0\1\0\0\0\0\0\0\7bedroom\5local\0\0\1\0\1", ("127.0.0.1", 5353))
assert asker.recv(512)[7] > 0
"""


def test_no_unit_fails(box):
    assert box.attempt("systemctl is-system-running --wait").stdout == "running\n"
    assert "Supervisor: active. Page: active" in box.greetings()[-1]


def test_the_root_is_read_only_under_a_real_time_kernel(box):
    assert "PREEMPT_RT" in box.sh("uname -v")
    assert "Read-only" in box.attempt("touch /etc/x").stderr


def test_the_hardware_watchdog_is_armed(box):
    assert box.sh("cd /sys/class/watchdog/watchdog0; cat state timeout").split() == ["active", "15"]


def test_the_data_partition_fills_the_card(box):
    size_gib = int(box.sh("df -B1 --output=size /var | tail -n 1")) / 2**30
    assert size_gib > 8 - 3.1 - 0.2


def test_the_setup_file_is_applied_and_loses_its_secrets(box):
    text = box.card.read_file("somnobox.txt").decode("utf-16")
    assert "name = Bedroom" in text
    assert "Schläfer" not in text
    assert "secret of" not in text
    with box.card.path.open("rb") as card:
        assert SETUP["wifi_password"].encode("utf-16-le") not in card.read(80 << 20)
    assert box.sh("date -d 2030-01-01 +%Z") == "CET"
    assert "Café".encode().hex() in box.sh("cat /var/lib/somnobox-system/wifi.conf")


def test_the_mistake_in_the_setup_file_is_reported_beside_it(box):
    box.until("! systemctl -q is-active somnobox-wifi-check")
    mistake, no_radio = box.card.read_file("somnobox-errors.txt").decode().splitlines()
    assert "No Wi-Fi radio (wlan0)" in no_radio
    assert "Line 16: wifi_country" in mistake


def test_the_box_answers_to_its_name(box):
    assert box.sh("uname -n") == "bedroom"
    box.until(f"python3 -c {shlex.quote(_ASK_MDNS)}")


def test_the_box_has_keys_of_its_own_and_no_password_logs_in(box, build):
    assert not list(build.glob("root/etc/ssh/ssh_host_*"))
    assert not list(build.glob("root/var/*"))
    assert len(box.sh("cat /etc/machine-id")) == 32
    assert all(line[0] in "!*" for line in box.sh("cut -d: -f2 /etc/shadow").split())
    assert "(publickey)" in box.attempt("true", "-oPubkeyAuthentication=no").stderr


@pytest.mark.parametrize("unit", ["somnobox", "somnobox-web"])
def test_the_service_is_confined_and_not_root(box, unit):
    box.sh(f"systemd-analyze security --threshold=30 {unit}")
    assert box.sh(f"ps -o user= -p {box.unit(unit, 'MainPID')}") == "somnobox"


def test_the_page_wants_the_owners_password(box):
    page = Page(box)
    assert page.ask("/api/update")[0] == 401
    assert '"slot"' in page.log_in().ask("/api/update")[1]
