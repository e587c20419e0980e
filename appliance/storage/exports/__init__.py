"""A night as files for other tools."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from appliance.signals import InputError
from appliance.storage.edf.writer import BDF, EDF
from appliance.storage.exports.bids import identity_for, write_bids
from appliance.storage.exports.signal_files import write_signal_file
from appliance.storage.exports.snirf import has_light, write_snirf
from appliance.storage.exports.source import ExportSource
from appliance.storage.night import Night

FORMATS = ("edf", "bdf", "snirf", "bids")


def export_night(
    night: Night | Path | str,
    file_format: str,
    out: Path | str,
    *,
    name: str | None = None,
    subject: str | None = None,
    progress: Callable[[float], None] | None = None,
    five_stages: bool = False,
    shift_days: int = 0,
) -> Path:
    """Write a night in a format that other tools read.

    Parameters
    ----------
    night : Night or path
        One that is still being recorded is written as far as it has come.
    file_format : str
        "edf", "bdf", "snirf" or "bids".
    out : path
        The folder to write into, or the BIDS dataset.
    name : str, optional
        The sleeper's, for the headers.
    subject : str, optional
        The label that BIDS files the sleeper under. The default is the night's subject. With
        neither, a dataset's first night is `01`, and a further one is refused.
    progress : callable, optional
        Is called with the share that is done.
    five_stages : bool, optional
        Write the AASM's five stages, in which N4 is N3. Otherwise N3 leaves out the deepest sleep.
    shift_days : int, optional
        Add this many days to every date, also in the files' names.

    Returns
    -------
    Path
        The file, or for BIDS the dataset.

    Examples
    --------
    >>> export_night("nights/2026-03-01_223000", "edf", "exports")  # doctest: +SKIP
    """
    night, out = night if isinstance(night, Night) else Night(night), Path(out)
    if file_format not in FORMATS:
        raise InputError(f"there is no format {file_format!r}; choose one of {', '.join(FORMATS)}")
    source = ExportSource(
        night, name or "", progress or (lambda _share: None), five_stages, shift_days
    )
    if not source.seconds:
        raise InputError(f"{night.path}: the night holds no samples yet; export another")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file; give --out a folder")
    if file_format == "bids":
        write_bids(out, source, identity_for(out, source, subject))
        return out
    if file_format == "snirf" and not has_light(source):
        raise InputError(f"{night.path}: the night has no optical signal; export it as edf or bdf")
    out.mkdir(parents=True, exist_ok=True)
    path = out / f"{source.file_stem}.{file_format}"
    if file_format == "snirf":
        write_snirf(path, source)
    else:
        write_signal_file(path, source, EDF if file_format == "edf" else BDF)
    return path
