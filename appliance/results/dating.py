"""Corrects a night's start, and brings its results up to date."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path

from appliance.results.build import refresh
from appliance.storage.night import Night, derived


def correct_start(night: Night | Path | str, start: datetime | str | None) -> Night:
    """Say when a night really began. Its summary, its report and later exports follow.

    Nothing that was recorded changes, so the folder's name and the header of `signals.bdf` keep
    what the box's clock read.

    Parameters
    ----------
    night : Night or path
        One that has ended.
    start : datetime, str or None
        The date and time of the first sample: in the night's time zone, unless it has an offset.
        None takes every correction back.

    Returns
    -------
    Night

    Examples
    --------
    >>> correct_start("nights/2026-03-01_223000", "2026-03-04 22:10").start  # doctest: +SKIP
    """
    night = night if isinstance(night, Night) else Night(night)
    night.set_start(start)
    if derived.is_stale(night) and not derived.damaged_results(night.path):
        refresh(night.path)
    return night
