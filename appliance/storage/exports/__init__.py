"""A night as files for other tools."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from appliance.signals import InputError
from appliance.storage.edf.writer import BDF, EDF
from appliance.storage.exports.bids import DEFAULT_SUBJECT, write_bids
from appliance.storage.exports.signal_files import write_signal_file
from appliance.storage.exports.snirf import has_light, write_snirf
from appliance.storage.exports.source import ExportSource
from appliance.storage.night import Night

FORMATS = ("edf", "bdf", "snirf", "bids")


def export_night(
    night: Night,
    file_format: str,
    out: Path,
    *,
    name: str | None = None,
    subject: str = DEFAULT_SUBJECT,
    progress: Callable[[float], None] | None = None,
) -> Path:
    """Write into the folder `out`, and return the file, or for BIDS the dataset: `out` itself.

    `name` is the sleeper's, for the headers, and `subject` the label that BIDS files them under.
    A night that is still being recorded is written as far as it has come.
    """
    if file_format not in FORMATS:
        raise InputError(f"there is no format {file_format!r}; choose one of {', '.join(FORMATS)}")
    source = ExportSource(night, name or "", progress or (lambda _share: None))
    if not source.seconds:
        raise InputError(f"{night.path}: the night holds no samples yet; export another")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file; give --out a folder")
    if file_format == "bids":
        write_bids(out, source, subject)
        return out
    if file_format == "snirf" and not has_light(source):
        raise InputError(f"{night.path}: the night has no optical signal; export it as edf or bdf")
    out.mkdir(parents=True, exist_ok=True)
    path = out / f"{source.stem}.{file_format}"
    if file_format == "snirf":
        write_snirf(path, source)
    else:
        write_signal_file(path, source, EDF if file_format == "edf" else BDF)
    return path
