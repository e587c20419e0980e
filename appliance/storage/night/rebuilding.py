"""A new `night.json` for a night whose own is lost or damaged."""

from __future__ import annotations

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import msgspec

from appliance.signals import Acquisition, InputError
from appliance.storage.night.description import (
    COPY_FILE,
    DESCRIPTION_FILE,
    JOURNAL_FILE,
    SIGNALS_FILE,
    Description,
    read_fields,
    read_file,
    settings_fault,
)
from appliance.storage.night.journal import Anchor, read
from appliance.storage.night.layout import (
    USUAL_DISTANCE_MM,
    RecordLayout,
    acquisition_fault,
    header_acquisition,
    header_describes,
    header_start,
    read_header_bytes,
    records_fit,
)
from appliance.storage.night.wall_clock import WallClock

_USUAL_VOLTS_PER_LIGHT_SUM = 2.5 / 65536 / 16
_ZONE_STEP_S = 900
_FARTHEST_ZONE_S = 14 * 3600


def stored_number(folder: Path) -> int | None:
    """A night's number, if either of its descriptions is good."""
    for name in (DESCRIPTION_FILE, COPY_FILE):
        with contextlib.suppress(InputError):
            return read_file(folder / name)[0].number
    return None


def from_copy(folder: Path) -> bytes | None:
    """The spare description, if it is good and is that of these signals."""
    try:
        description, _ = read_file(folder / COPY_FILE)
    except InputError:
        return None
    signals, layout = folder / SIGNALS_FILE, RecordLayout(description.acquisition)
    if header_describes(read_header_bytes(signals), layout) or records_fit(signals, layout):
        return (folder / COPY_FILE).read_bytes()
    return None


def from_header(folder: Path) -> tuple[Description, list[str]]:
    """A description from the header and what is left of the old one, and what had to be assumed."""
    stored = read_header_bytes(folder / SIGNALS_FILE)
    found = header_acquisition(stored)
    if not found:
        raise InputError(
            f"{DESCRIPTION_FILE} and the header of {SIGNALS_FILE} are both damaged, so nothing was "
            f"changed; copy {DESCRIPTION_FILE} from a night with the same settings"
        )
    old: dict[str, Any] = {}
    with contextlib.suppress(InputError):
        old = _respelled(read_fields(folder / DESCRIPTION_FILE), Description(acquisition=found))
    fields: dict[str, Any] = {}
    for field in msgspec.structs.fields(Description):
        if field.name in old and field.name not in ("format_version", "acquisition"):
            with contextlib.suppress(msgspec.ValidationError):
                fields[field.name] = msgspec.convert(old[field.name], field.type)
    assumed = []
    acquisition = _salvaged(old.get("acquisition"), found)
    if not acquisition:
        acquisition = dataclasses.replace(found, volts_per_light_sum=_USUAL_VOLTS_PER_LIGHT_SUM)
        assumed += ["the board", "the mains frequency", "the channels' kinds (taken from labels)"]
        if found.setup.optics:
            assumed.append(f"the optodes' distance (taken as {USUAL_DISTANCE_MM:g} mm)")
            assumed.append("the light's scale (taken as the usual one) and its limit")
    if "analysis_settings" not in fields or settings_fault(fields["analysis_settings"]):
        fields["analysis_settings"] = {}
        assumed.append("the analysis settings (the defaults apply)")
    if "time_zone" not in fields:
        fields["time_zone"] = _zone(folder, stored)
        assumed.append(f"the time zone (taken as {fields['time_zone']})")
    if not 0 <= fields.get("number", -1) < 10**6:
        fields["number"] = _number(folder)
        assumed.append("the night's number")
    if "checksum" in old:
        assumed.append("whether the other values of the damaged file are right")
    return Description(acquisition=acquisition, **{"software": "unknown", **fields}), assumed


def _respelled(stored: Any, like: Any) -> Any:
    """Stored JSON, in which a key that is one letter off a missing one has taken its name."""
    if isinstance(stored, list) and isinstance(like, tuple) and like:
        return [_respelled(item, like[0]) for item in stored]
    names = getattr(like, "__struct_fields__", ()) or getattr(like, "__dataclass_fields__", ())
    if not isinstance(stored, dict) or not names:
        return stored
    fields = dict(stored)
    for name in names:
        for key in stored.keys() - set(names) if name not in stored else ():
            if len(key) == len(name) and sum(map(str.__ne__, key, name)) == 1:
                fields[name] = fields.pop(key, None)
        if name in fields:
            fields[name] = _respelled(fields[name], getattr(like, name))
    return fields


def _salvaged(old: Any, found: Acquisition) -> Acquisition | None:
    """The old acquisition, with the header's values wherever the two differ."""
    try:
        ours = msgspec.convert(old, Acquisition)
        rows = zip(ours.setup.channels, found.setup.channels, strict=True)
        channels = tuple(
            dataclasses.replace(
                a,
                rate_hz=b.rate_hz,
                unit=b.unit,
                label=a.label if a.label[:16] == b.label else b.label,
            )
            for a, b in rows
        )
        optics = found.setup.optics
        if optics and ours.setup.optics:
            lights = tuple(
                dataclasses.replace(b, distance_mm=a.distance_mm)
                for a, b in zip(ours.setup.optics.channels, optics.channels, strict=True)
            )
            optics = dataclasses.replace(ours.setup.optics, channels=lights, rate_hz=optics.rate_hz)
        elif optics:
            return None
    except (msgspec.ValidationError, ValueError):
        return None
    setup = dataclasses.replace(ours.setup, channels=channels, optics=optics)
    mended = dataclasses.replace(
        ours, setup=setup, uv_per_code=found.uv_per_code, source=found.source
    )
    # A misspelled key leaves a default, which must not pass for the stored value.
    whole = {field.name for field in dataclasses.fields(setup)} <= old["setup"].keys()
    whole &= {field.name for field in dataclasses.fields(ours)} <= old.keys()
    return mended if whole and not acquisition_fault(mended) else None


def _zone(folder: Path, stored: bytes) -> str:
    """The time zone's offset: the header's local time less the journal's UTC."""
    entries = read(folder) if (folder / JOURNAL_FILE).is_file() else []
    utc = WallClock([e for e in entries if isinstance(e, Anchor)], "UTC").local_time(0.0)
    if not utc or not (local := header_start(stored)):
        return "UTC"
    steps = round((local - utc.replace(tzinfo=None)).total_seconds() / _ZONE_STEP_S)
    hours, minutes = divmod(abs(steps) * _ZONE_STEP_S // 60, 60)
    if not 0 < abs(steps) * _ZONE_STEP_S <= _FARTHEST_ZONE_S:
        return "UTC"
    return f"{'-' if steps < 0 else '+'}{hours:02}:{minutes:02}"


def _number(folder: Path) -> int:
    """A number for the night, after those of the nights with earlier names (dates)."""
    earlier = (other for other in folder.parent.iterdir() if other.name < folder.name)
    return max(filter(None, map(stored_number, earlier)), default=0) + 1
