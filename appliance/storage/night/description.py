"""`night.json`: written once, and enough to read the signals without their header."""

from __future__ import annotations

import codecs
import json
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from appliance import __version__
from appliance.schema import first_release
from appliance.schema.info import ResampledStream
from appliance.signals import Acquisition, InputError
from appliance.storage.night.layout import (
    SOURCES,
    RecordLayout,
    acquisition_fault,
    header_acquisition,
    header_describes,
    header_source,
    read_header_bytes,
    records_fit,
)

FORMAT_VERSION = 1
DESCRIPTION_FILE = "night.json"
COPY_FILE = "night.json.copy"
SIGNALS_FILE = "signals.bdf"
JOURNAL_FILE = "journal.jsonl"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
PRIMARY_FILES = (DESCRIPTION_FILE, COPY_FILE, SIGNALS_FILE, JOURNAL_FILE)
_CHECKSUM_KEY = "checksum"
_FIRST_RELEASE = "somnobox 0.1.0"
_OLDER_KINDS = {"abdomen": "breath", "airflow": "breath", "spo2": "other"}
"""0.1.0 refuses a kind that it does not know. It gets these, and passes over `_NEWER_KIND_KEY`."""
_NEWER_KIND_KEY = "newer_kind"
_LONGEST_BYTES = 1 << 20
_MOST_NIGHTS = 10**9


class Description(msgspec.Struct, frozen=True, kw_only=True):
    """The content of `night.json`. Settings stay plain JSON: they may be another release's."""

    format_version: int = FORMAT_VERSION
    software: str = f"somnobox {__version__}"
    number: int = 1
    """Counts the nights of a data folder, since the clock may not be able to order them."""
    time_zone: str = "UTC"
    model_hash: str = ""
    acquisition: Acquisition
    resampled: list[ResampledStream] = []
    optical_constants: dict[str, Any] | None = None
    board_settings: dict[str, Any] = {}
    analysis_settings: dict[str, Any] = {}
    newer_analysis_settings: dict[str, Any] = {}
    """Those that 0.1.0 would refuse, under a key that it ignores."""

    def encode(self) -> bytes:
        fields = msgspec.json.decode(msgspec.json.encode(self))
        for channel in fields["acquisition"]["setup"]["channels"]:
            if older := _OLDER_KINDS.get(channel["kind"]):
                channel[_NEWER_KIND_KEY], channel["kind"] = channel["kind"], older
        fields[_CHECKSUM_KEY] = _checksum(fields)
        return msgspec.json.format(msgspec.json.encode(fields), indent=1) + b"\n"


class DescriptionError(InputError):
    """A night that cannot be opened. `cause` says why, without a path."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


class NewerFormatError(DescriptionError):
    """A night of a later release, which is not damaged and must not be repaired."""


class SpecialFileError(DescriptionError):
    """A pipe or a device in place of one of a night's files."""


class UndecidedError(DescriptionError):
    """`night.json` and the header disagree, and nothing tells which is right."""


def read_description(folder: Path) -> Description:
    """A night's description, checked against its checksum and the header of its signals."""
    if not is_night(folder):
        raise InputError(
            f"{folder}: not a night, as it has no {DESCRIPTION_FILE}; "
            "'somnobox nights' lists the nights"
        )
    require_plain_files(folder)
    description, is_verified = read_file(folder / DESCRIPTION_FILE)
    _compare_with_header(folder, description.acquisition, is_verified)
    return description


def is_night(folder: Path) -> bool:
    """Whether a folder has any of a night's primary files."""
    return any(os.path.lexists(folder / name) for name in PRIMARY_FILES)


def require_plain_files(folder: Path) -> None:
    """Refuse a night with a pipe or a device for a file, as reading that may never end."""
    names = {*PRIMARY_FILES, SUMMARY_FILE, REPORT_FILE}
    for path in (*(folder / name for name in sorted(names)), *folder.glob("*.csv")):
        if is_special_file(path):
            cause = f"{path.name} is a pipe or a device"
            raise SpecialFileError(f"{folder}: {cause}; remove it", cause)


def is_special_file(path: Path) -> bool:
    """Whether a path is a pipe, a socket or a device."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def read_fields(path: Path) -> dict[str, Any]:
    """The JSON object in a description's file, whatever it holds."""
    if is_special_file(path):
        raise _damaged(path, "it is a pipe or a device")
    try:
        with path.open("rb") as file:
            content = file.read(_LONGEST_BYTES).removeprefix(codecs.BOM_UTF8)
        return msgspec.json.decode(content, type=dict[str, Any])
    except FileNotFoundError:
        raise _damaged(path, "it is missing") from None
    except OSError as error:
        raise _damaged(path, f"it cannot be read: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise _damaged(path, str(error) if content else "it is empty") from None


def read_file(path: Path) -> tuple[Description, bool]:
    """One description file, not compared with the header, and whether its checksum passes."""
    fields = read_fields(path)
    has_checksum = _CHECKSUM_KEY in fields
    checksum = fields.pop(_CHECKSUM_KEY, None)
    version, software = fields.get("format_version"), fields.get("software", "another release")
    if isinstance(version, int) and version > FORMAT_VERSION:
        claim = f"format version {version}, written by {software},"
        if software == _FIRST_RELEASE or checksum == _checksum(fields | {"format_version": 1}):
            raise _damaged(path, f"it claims {claim} but was written as version 1")
        cause = (
            f"{claim} is newer than version {FORMAT_VERSION}, which this release reads; "
            "update Somnobox"
        )
        raise NewerFormatError(f"{path}: {cause}", cause)
    if has_checksum and checksum != _checksum(fields):
        raise _damaged(path, "it fails its checksum")
    _restore_kinds(fields)
    try:
        description = msgspec.convert(fields, Description)
    except msgspec.ValidationError as error:
        raise _damaged(path, str(error)) from None
    fault = acquisition_fault(description.acquisition)
    if version != FORMAT_VERSION or not 0 <= description.number < _MOST_NIGHTS:
        fault = "its format version or its number is out of range"
    if not has_checksum:
        # With a checksum, what this release does not know comes from a later one.
        fault = (
            _unknown_key(fields, msgspec.to_builtins(description))
            or fault
            or settings_fault(description.analysis_settings)
        )
    if fault:
        raise _damaged(path, fault)
    return description, has_checksum


def _restore_kinds(fields: dict[str, Any]) -> None:
    match fields:
        case {"acquisition": {"setup": {"channels": list(channels)}}}:
            for channel in channels:
                if isinstance(channel, dict) and str(channel.get(_NEWER_KIND_KEY)) in _OLDER_KINDS:
                    channel["kind"] = channel.pop(_NEWER_KIND_KEY)


def settings_fault(settings: dict[str, Any]) -> str | None:
    """Why these are not analysis settings that release 0.1.0 can have stored, if they are not."""
    refused = [key for key, value in settings.items() if not first_release.accepts((key,), value)]
    return f"its analysis settings for {refused[0]!r} are invalid" if refused else None


def _compare_with_header(folder: Path, ours: Acquisition, is_verified: bool) -> None:
    """Raises unless the header agrees, or is itself the one that is wrong.

    A description that passes its checksum is right. Without one, the records' checksums settle the
    rates and the number of channels. The header holds each scale twice and each light three times,
    so one that agrees with itself settles those. Nothing settles a label.
    """
    path, signals = folder / DESCRIPTION_FILE, folder / SIGNALS_FILE
    layout, stored = RecordLayout(ours), read_header_bytes(signals)
    if not is_verified and ours.source not in SOURCES and header_source(stored):
        raise _damaged(path, f"its source is not that of {SIGNALS_FILE}")
    if header_describes(stored, layout) or not (theirs := header_acquisition(stored)):
        return
    other = RecordLayout(theirs)
    if (other.header_bytes, other.record_bytes) != (layout.header_bytes, layout.record_bytes):
        if records_fit(signals, layout):
            return
        if records_fit(signals, other):
            raise _damaged(path, "its rates or channels are not those of the records")
    if is_verified:
        return
    labels = slice(256, 256 + 16 * len(ours.setup.channels))
    if stored[labels] == layout.header(0, None)[labels]:
        raise _damaged(path, f"its scales or lights are not those that {SIGNALS_FILE} repeats")
    pairs = zip(ours.setup.channels, theirs.setup.channels, strict=False)
    names = [f"{a.label!r} or {b.label!r}" for a, b in pairs if a.label[:16] != b.label]
    cause = (
        f"{DESCRIPTION_FILE} and the header of {SIGNALS_FILE} disagree on the channels "
        f"({', '.join(names[:3])}), and nothing tells which is right; choose with "
        f"'somnobox nights repair --trust header' or '--trust {DESCRIPTION_FILE}'"
    )
    raise UndecidedError(f"{folder}: {cause}", cause)


def _damaged(path: Path, why: str) -> DescriptionError:
    return DescriptionError(
        f"{path}: damaged ({why}); 'somnobox nights repair' restores it",
        f"{path.name} is damaged ({why})",
    )


def _checksum(fields: dict[str, Any]) -> str:
    """The checksum of the values, so that line ends and indentation do not count."""
    return f"{zlib.crc32(json.dumps(fields, sort_keys=True).encode()):08x}"


def _unknown_key(stored: Any, known: Any) -> str | None:
    """A key that no field has. If misspelled, it would silently give way to a default."""
    pairs: Iterable[tuple[Any, Any]] = ()
    if isinstance(stored, dict):
        if unknown := stored.keys() - known.keys():
            return f"it has the unknown key {min(unknown)!r}"
        pairs = ((value, known[key]) for key, value in stored.items() if value is not known[key])
    elif isinstance(stored, list):
        pairs = zip(stored, known, strict=True)
    return next(filter(None, (_unknown_key(*pair) for pair in pairs)), None)
