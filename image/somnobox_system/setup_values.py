"""What each key of the setup file may say. Each check returns the value in our own spelling."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Collection

from . import Refusal
from .machine import Machine

SIMULATED = "simulated"
NONE = "none"
BRIDGES = ("lsl", "mqtt")

_ANSWERS = {"yes": "yes", "true": "yes", "on": "yes", "no": "no", "false": "no", "off": "no"}
_MAX_SSID_BYTES = 32


def _plain(value: str) -> str:
    """For values that cannot hold a `#`: without a comment or a spreadsheet's empty cells."""
    return value.partition("#")[0].strip().rstrip(",; \t").strip("\"'").lower()


def _choice(value: str, choices: Collection[str]) -> str:
    if value not in choices:
        raise Refusal(f"choose from {', '.join(choices)}")
    return value


def _name(machine: Machine, value: str) -> str:
    name = _plain(value).removesuffix(".local")
    if not re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?", name) or name == "localhost":
        raise Refusal("use up to 63 letters (a to z), digits and hyphens, like bedroom-1")
    return name


def _password(machine: Machine, value: str) -> str:
    if len(value) < 8:
        raise Refusal("write it again, with 8 characters or more")
    return value


def _wifi_name(machine: Machine, value: str) -> str:
    if len(value.encode()) > _MAX_SSID_BYTES:
        raise Refusal(f"a network's name has at most {_MAX_SSID_BYTES} bytes; check it")
    return value


def _wifi_password(machine: Machine, value: str) -> str:
    if value.lower() == NONE:
        return NONE
    if not 8 <= len(value.encode()) <= 63 and not re.fullmatch(r"[0-9a-fA-F]{64}", value):
        raise Refusal("write it again, with 8 to 63 characters, or 'none' for an open network")
    return value


def _wifi_country(machine: Machine, value: str) -> str:
    code = _plain(value).upper()
    table = (machine.root / "usr/share/zoneinfo/iso3166.tab").read_text("utf-8")
    if code not in re.findall(r"^([A-Z]{2})\t", table, re.MULTILINE):
        raise Refusal("write the country's two letters, like US, GB or DE")
    return code


def _time_zone(machine: Machine, value: str) -> str:
    folder = machine.root / "usr/share/zoneinfo"
    zones = re.findall(r"^(?:Z|L \S+) (\S+)", (folder / "tzdata.zi").read_text(), re.MULTILINE)
    wanted = _plain(value).replace(" ", "_").replace("\\", "/")
    whole = [zone for zone in zones if zone.lower() == wanted]
    # Not Etc/GMT+1 for GMT+1: its sign is the opposite of what people mean.
    cities = [zone for zone in zones if zone.lower().endswith(f"/{wanted}") and "Etc/" not in zone]
    found = [zone for zone in whole or cities if (folder / zone).is_file()]
    if len(found) != 1:
        raise Refusal("write a region and a city, like America/New_York or Europe/Berlin")
    return str(found[0])


def _board(machine: Machine, value: str) -> str:
    boards = sorted(path.stem for path in (machine.root / "boot/overlays").glob("*.dtbo"))
    return _choice(re.sub("[ _]", "-", _plain(value)), [*boards, SIMULATED])


def _yes_or_no(machine: Machine, value: str) -> str:
    return _choice(_ANSWERS.get(_plain(value), ""), ["yes", "no"])


def _bridges(machine: Machine, value: str) -> str:
    words = re.split(r"[\s,;]+", _plain(value).replace("both", ",".join(BRIDGES)))
    return ",".join(sorted({_choice(word, [*BRIDGES, NONE]) for word in words}))


def _storage(machine: Machine, value: str) -> str:
    return _choice(_plain(value), ["card", "usb"])


def _ssh_key(machine: Machine, value: str) -> str:
    if _plain(value) == NONE:
        return NONE
    kind, body, *_ = [*value.split(), "", ""]
    try:
        key = base64.b64decode(body, validate=True)
    except ValueError:
        key = b""
    # A key is a row of counted strings, and the first is its kind. A cut one does not add up.
    end = 0
    while end < len(key):
        end += 4 + int.from_bytes(key[end : end + 4])
    if not kind or not key[4:].startswith(kind.encode()) or end != len(key):
        raise Refusal("paste the whole line of a .pub file, like 'ssh-ed25519 AAAA...', or 'none'")
    return f"{kind} {body}"


def _code(machine: Machine, value: str) -> str:
    code = " ".join(value.partition("#")[0].rstrip(",; \t").strip("\"'").split())
    if not re.fullmatch(r"[^\W_][\w .+-]{0,62}", code):
        raise Refusal("use up to 63 letters, digits, spaces and . _ + -, like P07")
    return NONE if code.lower() == NONE else code


def _age(machine: Machine, value: str) -> str:
    age = _plain(value).replace(",", ".")
    if age != NONE and not (re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?", age) and float(age) <= 120):
        raise Refusal("write 0 to 120 years, or 'none'")
    return age


def _sex(machine: Machine, value: str) -> str:
    word = _plain(value)
    return _choice({"f": "female", "m": "male"}.get(word, word), ["female", "male", "other", NONE])


CHECKS: dict[str, Callable[[Machine, str], str]] = {
    "name": _name,
    "password": _password,
    "wifi_name": _wifi_name,
    "wifi_password": _wifi_password,
    "wifi_country": _wifi_country,
    "time_zone": _time_zone,
    "board": _board,
    "network_feed": _yes_or_no,
    "bridges": _bridges,
    "storage": _storage,
    "ssh_key": _ssh_key,
    "subject": _code,
    "session": _code,
    "condition": _code,
    "age": _age,
    "sex": _sex,
}
