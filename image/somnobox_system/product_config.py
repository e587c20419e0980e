"""Changes single keys of the product's config file, and leaves the owner's other lines alone."""

from __future__ import annotations

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from . import Refusal
from .machine import Machine, save

_FIRST_TEXT = 'data = "nights"\nstate = "."\n'
# The part of appliance/schema/first_release.py that is set from here. Root cannot import that.
FIRST_KEYS = (("", "simulate"), ("feed", "endpoint"))
FIRST_PROFILES = ("pieeg-8", "pieeg-16", "somnobox-8", "somnobox-16")


def create(machine: Machine) -> None:
    machine.product_state.mkdir(0o750, parents=True, exist_ok=True)
    if not machine.config.exists():
        machine.give_to_product(machine.product_state)
        _write(machine, machine.config, _FIRST_TEXT)


def first_profile(board: str) -> str | None:
    """The board of 0.1.0 that a newer one extends."""
    return next((name for name in FIRST_PROFILES if board.startswith(f"{name}-")), None)


def change(machine: Machine, section: str, key: str, value: str | float | None) -> None:
    """An empty `section` is the top of the file. What 0.1.0 refuses goes into the companion."""
    is_profile = (section, key) == ("board", "profile")
    is_first = value in FIRST_PROFILES if is_profile else (section, key) in FIRST_KEYS
    stand_in = first_profile(str(value)) if is_profile else None
    companion = machine.config.with_suffix(".newer.toml")
    text = _changed(machine.config, section, key, value if is_first else stand_in)
    if companion.exists() or not is_first:
        _write(machine, companion, _changed(companion, section, key, None if is_first else value))
    _write(machine, machine.config, text)


def set_data_folder(machine: Machine, usb_folder: str | None) -> None:
    """0.1.0 mounts no USB disk, so after a rollback it records on the card."""
    companion = machine.config.with_suffix(".newer.toml")
    text = _changed(machine.config, "", "data", "nights")
    if usb_folder or companion.exists():
        _write(machine, companion, _changed(companion, "", "data", usb_folder))
    _write(machine, machine.config, text)


def board_profile(machine: Machine) -> str | None:
    """The profile's name, empty if none is set. None for a simulation or a file that is unclear."""
    companion = machine.config.with_suffix(".newer.toml")
    try:
        first, newer = _read(machine.config), _read(companion) if companion.exists() else {}
        own, later = (_profile_in(document) for document in (first, newer))
    except (OSError, ValueError, AttributeError, RecursionError):
        return None
    if first.get("simulate") is True:
        return None
    return later if later and (not own or later.startswith(f"{own}-")) else own


def _read(path: Path) -> dict[str, Any]:
    return _lowered(tomllib.loads(path.read_text("utf-8-sig")))


def _lowered(table: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()}


def _profile_in(document: dict[str, Any]) -> str:
    name = _lowered(document.get("board", {})).get("profile", "")
    return re.sub("[ _]", "-", name.strip().lower())


def _changed(path: Path, section: str, key: str, value: str | float | None) -> str:
    try:
        text = _with_key(path.read_text("utf-8-sig") if path.exists() else "", section, key, value)
        tomllib.loads(text)
    except ValueError:
        raise Refusal(f"{path.name} on the box cannot be changed; edit it") from None
    return text


def _with_key(text: str, section: str, key: str, value: str | float | None) -> str:
    """None takes the key out."""
    parts = re.split(r"(?m)^(?=[ \t]*\[)", text.rstrip("\n") + "\n")
    header = re.compile(rf"\s*\[\s*{section}\s*\]", re.IGNORECASE)
    index = next((i for i, part in enumerate(parts) if header.match(part)), None) if section else 0
    line = "" if value is None else f"{key} = {json.dumps(value)}\n"
    if index is None:
        return "".join([*parts, f"\n[{section}]\n{line}" if line else ""])
    part, count = re.subn(rf"(?im)^[ \t]*{key}[ \t]*=.*\n", lambda _: line, parts[index])
    parts[index] = part if count or not line else f"{part.rstrip()}\n{line}".lstrip()
    return "".join(parts)


def _write(machine: Machine, path: Path, text: str) -> None:
    owner = machine.product_state.stat()
    save(path, text, 0o640, (owner.st_uid, owner.st_gid))
