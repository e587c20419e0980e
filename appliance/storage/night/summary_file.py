"""`summary.json`: the figures, and under `integrity` what shows that the results are whole."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from appliance.schema.summary import TOP_LEVEL, ColumnType, Summary
from appliance.signals import InputError, Table
from appliance.storage import atomic
from appliance.storage.night.description import SUMMARY_FILE
from appliance.storage.night.journal import Correction, Scoring
from appliance.storage.tables import read_table

_CHECKSUM_LINE = b',\n "summary_crc32": "%08x"\n}\n'
_CHECKSUM_LINE_BYTES = len(_CHECKSUM_LINE % 0)
_BYTES_AT_ONCE = 2**20


class FileCheck(msgspec.Struct, frozen=True):
    """A file's size and checksum."""

    size_bytes: int
    crc32: int


class Contribution(msgspec.Struct, frozen=True):
    """What one analyzer put into the results, so that it can be replaced alone."""

    tables: list[str] = []
    epoch_columns: list[str] = []
    event_kinds: list[str] = []
    figures: dict[str, list[str]] = {}
    warnings: list[str] = []


class Integrity(msgspec.Struct):
    """What a set of results consists of, and what it was made from."""

    files: dict[str, FileCheck] = {}
    """By file name."""
    scoring: list[Correction | Scoring] = []
    """The journal's entries that the figures go by, which makes this their second copy."""
    is_refreshing: bool = False
    """The files that depend on the stages are being written, and are left out of `files`."""
    samples_crc32: dict[str, int] = {}
    """Of a stretch of each channel, to know the recording again."""
    parts: list[str] | None = None
    contributions: dict[str, Contribution] = {}


_SHAPE = {
    field.name: field.type
    for group in TOP_LEVEL
    for field in msgspec.structs.fields(group)
    if field.default is not msgspec.UNSET
}
"""The keys that every summary has, with their types."""
_SECTIONS = ("recording", "sleep", "quality", "heart", "breath", "calm")


class SummaryFile(msgspec.Struct, frozen=True):
    """`summary.json` as it was read. It has no figures if it is absent or damaged."""

    figures: dict[str, Any] = {}
    integrity: Integrity | None = None
    """None in the results of release 0.1.0."""
    damage: str = ""

    @property
    def duration_s(self) -> float | None:
        """The length of the recording that was analyzed; None without a summary."""
        try:
            return Summary.read(self.figures).duration_s
        except InputError:
            return None

    @property
    def missing_fields(self) -> list[str]:
        return [name for name in _SHAPE if name not in self.figures]


def read_summary_file(folder: Path) -> SummaryFile:
    try:
        content = (folder / SUMMARY_FILE).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return SummaryFile()
    except OSError as error:
        return SummaryFile(damage=f"{SUMMARY_FILE} cannot be read ({error.strerror})")
    try:
        figures = msgspec.json.decode(content, type=dict[str, Any])
        integrity = None
        # Either name will do, since one of them may be what was damaged.
        if figures.keys() & {"integrity", "summary_crc32"}:
            if content != _with_checksum(content[:-_CHECKSUM_LINE_BYTES]):
                return SummaryFile(damage=f"{SUMMARY_FILE} fails its checksum")
            integrity = msgspec.convert(figures.pop("integrity", None), Integrity)
            del figures["summary_crc32"]
        for name, shape in (_SHAPE | dict.fromkeys(_SECTIONS, dict[str, Any] | None)).items():
            if name in figures:
                msgspec.convert(figures[name], shape)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return SummaryFile(damage=f"{SUMMARY_FILE} is damaged")
    return SummaryFile(figures, integrity)


def read_summary(folder: Path) -> dict[str, Any]:
    """The figures in a night or results folder; empty if they are damaged or yet to be computed."""
    return read_summary_file(folder).figures


def write_summary(folder: Path, figures: dict[str, Any], integrity: Integrity) -> None:
    content = msgspec.json.format(msgspec.json.encode(figures | {"integrity": integrity}), indent=1)
    atomic.write_bytes(folder / SUMMARY_FILE, _with_checksum(content.removesuffix(b"\n}")))


def file_check(path: Path) -> FileCheck:
    size_bytes = crc32 = 0
    with path.open("rb") as file:
        while piece := file.read(_BYTES_AT_ONCE):
            size_bytes, crc32 = size_bytes + len(piece), zlib.crc32(piece, crc32)
    return FileCheck(size_bytes, crc32)


def file_damage(path: Path, expected: FileCheck) -> str:
    """How a file differs from what was written; empty if it does not."""
    try:
        found = file_check(path)
    except FileNotFoundError:
        return f"{path.name} is missing"
    except OSError as error:
        return f"{path.name} cannot be read ({error.strerror})"
    if found.size_bytes != expected.size_bytes:
        return f"{path.name} has {found.size_bytes} bytes instead of {expected.size_bytes}"
    return "" if found == expected else f"{path.name} fails its checksum"


def read_checked_table(
    path: Path, integrity: Integrity | None, types: Mapping[str, ColumnType] | None = None
) -> Table:
    """A table of results, which is refused if it is not as it was written."""
    expected = integrity.files.get(path.name) if integrity else None
    if expected and (damage := file_damage(path, expected)):
        raise damage_error(path.parent, damage)
    return read_table(path, types)


def damage_error(folder: Path, damage: str) -> InputError:
    return InputError(f"{folder}: {damage}; run 'somnobox analyze' again")


def _with_checksum(body: bytes) -> bytes:
    return body + _CHECKSUM_LINE % zlib.crc32(body)
