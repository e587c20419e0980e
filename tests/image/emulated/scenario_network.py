"""Wi-Fi on the kernel's simulated radios, firmware from the card, .local names and LSL."""

import shlex
import subprocess

import pytest

from tests.image import IMAGE
from tests.image.emulated.owner import SETUP
from tests.image.signing import run

_CONFIG = "/var/lib/somnobox/config.toml"
_BROKER = """
import socket
server = socket.create_server(("127.0.0.7", 1883))
server.settimeout(120)
print(server.accept()[0].recv(64))
"""
_LSL = """
import pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("test", source_id="test"))
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "test", timeout=60)[0])
inlet.open_stream(60)
assert outlet.wait_for_consumers(60)  # Until then it drops what it is given.
outlet.push_sample([7])
print(inlet.pull_sample(60)[0])
"""
# The network's ways to log in, whether it protects management frames, its way to a WPA3 key, and
# the way that the box must choose, by its number in IEEE 802.11.
_NETWORKS = {
    "WPA2": ("WPA-PSK", 0, 0, 2),
    "WPA2 with protected frames": ("WPA-PSK-SHA256", 2, 0, 6),
    "mixed": ("WPA-PSK SAE", 1, 2, 8),
    "WPA3": ("SAE", 2, 0, 8),
    "WPA3 by hash-to-element": ("SAE", 2, 1, 8),
}


@pytest.fixture
def radios(box):
    """wlan0 is the box's, and wlan1 is free to be the access point."""
    box.sh("modprobe mac80211_hwsim radios=2")
    box.until("systemctl -q is-active somnobox-wifi@wlan1")
    box.sh("systemctl stop somnobox-wifi@wlan1")
    yield box
    box.attempt("systemctl stop access-point; modprobe -r mac80211_hwsim")


def test_the_box_joins_wpa2_wpa3_and_mixed_networks(radios):
    for name, (ways, protection, derivation, chosen) in _NETWORKS.items():
        settings = f"""ctrl_interface=/run/access-point
            ap_scan=2
            sae_pwe={derivation}
            network={{
            mode=2
            frequency=2412
            ssid={SETUP["wifi_name"].encode().hex()}
            psk="{SETUP["wifi_password"]}"
            proto=RSN
            pairwise=CCMP
            key_mgmt={ways}
            ieee80211w={protection}
            }}"""
        stations = radios.sh(f"""echo {shlex.quote(settings)} > /run/access-point.conf
            systemctl stop access-point somnobox-wifi@wlan0
            systemd-run -qG -u access-point wpa_supplicant -i wlan1 -c /run/access-point.conf
            ask() {{ wpa_cli -p /run/access-point -i wlan1 $1 | cat; }}
            await() {{ for _ in $(seq 30); do ask $1 | grep -q $2 && break; sleep 2; done; }}
            await status COMPLETED; systemctl start somnobox-wifi@wlan0
            await all_sta AUTHORIZED; ask all_sta""")
        assert "[AUTHORIZED]" in stations, name
        assert f"AKMSuiteSelector=00-0f-ac-{chosen}" in stations, name


def test_the_kernel_takes_firmware_from_the_card_before_any_driver_asks(box):
    """No emulated device needs firmware, but the table of radio channels is loaded the same way."""

    def reloads_after(change):
        box.sh(f"""set -e; mkdir -p /run/card; mount /dev/somnobox/boot /run/card
            (cd /run/card; {change}); umount /run/card; rm -rf /run/somnobox-firmware/files
            systemctl restart somnobox-firmware; modprobe cfg80211""")
        return box.attempt("iw reg reload").returncode == 0

    assert "somnobox-firmware.service" in box.unit("systemd-udev-trigger", "After")
    assert box.unit("somnobox-firmware", "SubState") == "exited"
    assert not reloads_after("mkdir Firmware; echo spoiled > Firmware/REGULATORY.DB")
    assert reloads_after("rm -r Firmware")


def test_the_mqtt_bridge_finds_homeassistant_local_from_within_its_sandbox(box):
    box.sh(f"""set -e; echo '127.0.0.7 homeassistant.local' > /run/avahi-hosts
        mount --bind /run/avahi-hosts /etc/avahi/hosts; systemctl restart avahi-daemon
        cp {_CONFIG} /run/config.toml
        printf '[mqtt]\\nhost = "homeassistant.local"\\n' >> {_CONFIG}
        touch /var/lib/somnobox/enable-mqtt; systemctl start somnobox-mqtt""")
    try:
        assert "MQTT" in box.sh(f"python3 -c {shlex.quote(_BROKER)}")
    finally:
        box.sh(f"""systemctl stop somnobox-mqtt; rm /var/lib/somnobox/enable-mqtt
            cat /run/config.toml > {_CONFIG}; umount /etc/avahi/hosts""")


def test_pylsl_as_pip_installs_it_sends_a_sample_once_make_install_has_added_liblsl(
    box, parts, tmp_path
):
    def try_in_the_box():
        archive = subprocess.check_output(["tar", "-C", tmp_path, "-c", "pylsl"])
        subprocess.run([*box.ssh_command(), "tar -C /tmp -xm"], input=archive, check=True)
        return box.attempt(f"cd /tmp; python3 -c {shlex.quote(_LSL)}; rm -r pylsl")

    wheel = max(parts.parent.glob("wheels-*/pylsl-*.whl"))
    run("python3", "-m", "zipfile", "--extract", wheel, tmp_path)
    assert "library file was not found" in try_in_the_box().stderr
    adding = f'add_liblsl "$PYTHON" {tmp_path}/pylsl {tmp_path}/work'
    run("bash", "-c", f". {IMAGE}/common.sh; {adding}")
    assert try_in_the_box().stdout == "[7.0]\n"
