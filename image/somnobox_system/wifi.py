"""The settings for wpa_supplicant, and whether the box has a Wi-Fi radio."""

from __future__ import annotations

import hashlib
import time

from .machine import Machine, save
from .setup_values import NONE

NO_RADIO = (
    "No Wi-Fi radio (wlan0) was found, so the box cannot join your network. Some Zero 2 W boards "
    "need firmware that the image does not have. Download brcmfmac43436-sdio.bin, "
    "brcmfmac43436-sdio.txt and brcmfmac43436-sdio.clm_blob from "
    "https://github.com/RPi-Distro/firmware-nonfree, put them beside this file, and start the box "
    "again. On any other Pi, check the power supply. Nights are recorded without Wi-Fi too."
)
_RADIO_WAIT_S = 30
_KEY_DIGITS = 64


def credentials(name: str, password: str) -> dict[str, str]:
    """What is kept of a password. WPA2 takes a key made from it, but WPA3 needs it whole."""
    if password == NONE or len(password) == _KEY_DIGITS:
        return {"wifi_key": password, "wifi_key_for": name, "wifi_passphrase": ""}
    raw = password.encode()
    return {"wifi_key": _key(name, raw), "wifi_key_for": name, "wifi_passphrase": raw.hex()}


def _key(name: str, passphrase: bytes) -> str:
    """IEEE 802.11's mapping of a passphrase to the network's key."""
    return hashlib.pbkdf2_hmac("sha1", passphrase, name.encode(), 4096, 32).hex()


def write_settings(machine: Machine, known: dict[str, str]) -> None:
    if "wifi_name" not in known or known["wifi_name"] != known.get("wifi_key_for"):
        return
    lines = [f"country={known['wifi_country']}"] if "wifi_country" in known else []
    # Protected management frames where the radio has them, and both of WPA3's ways to a key.
    lines += ["pmf=1", "sae_pwe=2"]
    # In hexadecimal, no name can be mistaken for a setting. Scanning for it finds a hidden one.
    lines += ["network={", f"ssid={known['wifi_name'].encode().hex()}", "scan_ssid=1"]
    save(machine.state / "wifi.conf", "\n".join([*lines, *_security(known), "}\n"]), 0o600)


def _security(known: dict[str, str]) -> list[str]:
    """wpa_supplicant picks the best way that both the network and the radio have."""
    key, passphrase = known["wifi_key"], known.get("wifi_passphrase", "")
    if key == NONE:
        return ["key_mgmt=NONE"]
    # After a rollback, an older release may have changed the key and left the passphrase.
    if _key(known["wifi_name"], bytes.fromhex(passphrase)) != key:
        return ["key_mgmt=WPA-PSK WPA-PSK-SHA256", f"psk={key}"]
    return ["key_mgmt=WPA-PSK WPA-PSK-SHA256 SAE", f"psk={key}", f"sae_password={passphrase}"]


def has_radio(machine: Machine) -> bool:
    return any(machine.root.glob("sys/class/net/wlan*"))


def wait_for_radio(machine: Machine) -> None:
    deadline = time.monotonic() + _RADIO_WAIT_S
    while not has_radio(machine) and time.monotonic() < deadline:
        time.sleep(1)
