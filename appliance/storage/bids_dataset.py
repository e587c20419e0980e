"""A BIDS data set's recordings, and the files beside each that say more about it."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from appliance.signals import Channel, InputError, Kind, Optics
from appliance.storage import delimited
from appliance.storage.channels import kinds_of, microvolts_per
from appliance.storage.text import read_text

_NAME = re.compile(r"(sub-[^_]+(?:_[a-z]+-[^_]+)*)_([a-z]+)(\.\w+)")
_DATA_SUFFIXES = {"eeg": (".edf", ".bdf", ".vhdr", ".set"), "nirs": (".snirf",)}
_MAX_SIDECAR_BYTES = 2**20
_LEVELS_UP = 4
"""The data's own folder, the session's, the subject's and the data set's."""
_KINDS = {
    **dict.fromkeys(("EOG", "HEOG", "VEOG"), Kind.EOG),
    "EMG": Kind.EMG,
    "ECG": Kind.ECG,
    "RESP": Kind.BREATH,
}
_UNTYPED = ("", "N/A", "MISC", "OTHER", "BIO")


def is_data_file(path: Path) -> bool:
    match = _NAME.fullmatch(path.name)
    return bool(match and match[3].lower() in _DATA_SUFFIXES.get(match[2], ()))


def recordings_in(folder: Path) -> list[Path]:
    """Of a data set, a subject or a session. Light that goes with an EEG is not listed apart."""
    depths = ("", "*/", "ses-*/*/", "sub-*/*/", "sub-*/ses-*/*/")
    found = {path for depth in depths for path in folder.glob(f"{depth}sub-*_*.*")}
    files = sorted(filter(is_data_file, found))
    joined = {light_of(path) for path in files}
    return [path for path in files if path.absolute() not in joined]


def light_of(path: Path) -> Path | None:
    """The SNIRF file of an EEG's session, task and run."""
    if not (is_data_file(path) and path.stem.endswith("_eeg")):
        return None
    wanted = _entities(path, but="acq")
    files = _folder(path).parent.glob("nirs/sub-*_nirs.snirf")
    fitting = [file for file in files if _entities(file, but="acq") == wanted]
    return fitting[0] if len(fitting) == 1 else None


def events_of(path: Path) -> list[Path]:
    return _inherited(path, "events", ".tsv")[-1:] if is_data_file(path) else []


def companions(path: Path) -> list[Path]:
    """The other files that bear on how a recording is read."""
    if not is_data_file(path):
        return []
    tables = [*events_of(path), *_inherited(path, "channels", ".tsv")]
    return [*tables, *filter(None, [light_of(path)])]


def sidecar(path: Path) -> dict[str, Any]:
    """A file's JSON sidecar, over those that it inherits. One that cannot be read says nothing."""
    match = _NAME.fullmatch(path.name)
    fields: dict[str, Any] = {}
    for file in _inherited(path, match[2], ".json") if match else [path.with_suffix(".json")]:
        with contextlib.suppress(InputError, ValueError, TypeError, RecursionError):
            fields |= json.loads(read_text(file, _MAX_SIDECAR_BYTES))
    return fields


def described(path: Path, channels: Sequence[Channel]) -> tuple[list[Channel], list[str]]:
    """The channels with the types, units and status of `channels.tsv`, and the bad ones' labels."""
    tables = _inherited(path, "channels", ".tsv")[-1:]
    rows = {row.get("name"): row for table in tables for row in _table(table)}
    # We call a lead bad that was poor for a part of the night, and judge each epoch anew.
    is_ours = sidecar(path).get("Manufacturer") == "Somnobox"
    result, bad = [], []
    for channel in channels:
        row = rows.get(channel.label, {})
        kind = _kind(channel, row.get("type", "").upper())
        if row.get("status", "").lower() == "bad" and not is_ours:
            kind = Kind.OTHER
            bad.append(channel.label)
        # The table's unit is often that of the tool which wrote it, so the file's own comes first.
        unit = channel.unit
        if not unit and channel.limits and microvolts_per(row.get("units", "")):
            unit = row["units"]
        result.append(replace(channel, kind=kind, unit=unit))
    return result, bad


def mains_hz(path: Path) -> float | None:
    stated = sidecar(path).get("PowerLineFrequency")
    return float(stated) if stated in (50, 60) else None


def scan_time(path: Path) -> datetime | None:
    """When `scans.tsv` says that a file begins."""
    name = f"{_folder(path).name}/{path.name}"
    for table in _folder(path).parent.glob("sub-*_scans.tsv"):
        for row in _table(table):
            if row.get("filename") == name:
                with contextlib.suppress(ValueError):
                    return datetime.fromisoformat(row.get("acq_time", ""))
    return None


def scorers(events: Path) -> str:
    """Who gave the stages, where the events say."""
    rows = _table(events) if _NAME.fullmatch(events.name) and events.suffix == ".tsv" else []
    names = dict.fromkeys(row.get("scorer", "n/a") for row in rows)
    return ", ".join([name for name in names if name not in ("", "n/a")][:5])


def with_site_names(path: Path, optics: Optics) -> Optics:
    """Our own export says where on the head each source was."""
    rows = [row for table in _inherited(path, "optodes", ".tsv")[-1:] for row in _table(table)]
    names = {
        f"S{row['name'][1:]}_D{row['name'][1:]}": row["description"][3:]
        for row in rows
        if row.get("name", "").startswith("S") and row.get("description", "").startswith("At ")
    }
    if len(set(names.values())) < len(names):
        return optics
    channels = (replace(each, site=names.get(each.site, each.site)) for each in optics.channels)
    return replace(optics, channels=tuple(channels))


def _kind(channel: Channel, stated: str) -> Kind:
    """Converters call every channel EEG, and a leg's EMG is EMG, so a known label comes first."""
    if stated in _UNTYPED or (channel.kind is not Kind.OTHER and stated == "EEG"):
        return channel.kind
    if stated not in ("EEG", *_KINDS):
        return Kind.OTHER if channel.kind is Kind.EEG else channel.kind
    if channel.kind not in (Kind.OTHER, Kind.EEG):
        return channel.kind
    # With the type as its transducer, a label that names a leg or a reference stays unused.
    by_label = kinds_of([channel.label], ["ecg"])[0]
    is_excluded = by_label is Kind.OTHER or (stated == "EEG" and not microvolts_per(channel.unit))
    return Kind.OTHER if is_excluded else _KINDS.get(stated, Kind.EEG)


def _folder(path: Path) -> Path:
    """Links are not followed: DataLad keeps the content elsewhere, under another name."""
    return path.absolute().parent


def _entities(path: Path, but: str = "") -> set[str]:
    return {part for part in path.stem.split("_")[:-1] if part.partition("-")[0] != but}


def _inherited(path: Path, suffix: str, extension: str) -> list[Path]:
    """The files that apply to this one, the most general first."""
    found: list[Path] = []
    for folder in [_folder(path), *_folder(path).parents][:_LEVELS_UP]:
        files = [f for f in folder.glob(f"*{suffix}{extension}") if f.stem.split("_")[-1] == suffix]
        fitting = [file for file in files if _entities(file) <= _entities(path)]
        found[:0] = sorted(fitting, key=lambda file: len(_entities(file)))
        if (folder / "dataset_description.json").exists():
            break
    return found


def _table(path: Path) -> list[dict[str, str]]:
    rows = [row.cells for row in delimited.rows(path, read_text(path), separator="\t")]
    return [dict(zip(rows[0], cells, strict=False)) for cells in rows[1:]]
