"""A recorded night's trends and spectra, with one value for each epoch."""

from __future__ import annotations

from pathlib import Path
from typing import TypeVar

import numpy as np

from appliance.schema.base import Columns
from appliance.schema.heart import BeatColumns
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.schema.respiration import BreathColumns
from appliance.schema.spectrum import SpectrumColumns
from appliance.signals import EPOCH_S, Floats
from appliance.storage.tables import read_table
from appliance.web import encoding
from appliance.web.messages import Series, Spectra, Trends

_STEP_HZ, _BINS = 0.5, 61
_Columns = TypeVar("_Columns", bound=Columns)


def read_columns(folder: Path | None, kind: type[_Columns], *names: str) -> _Columns:
    """A table with the named columns read, or all. It is empty if it or one of them is absent."""
    path = folder and folder / f"{kind.table}.csv"
    table = read_table(path, columns=names or None) if path and path.is_file() else {}
    return kind.from_table(table if set(names) <= set(table) else {})


def trends(folder: Path | None, epochs: int) -> Trends:
    """The trends of a folder of results. They are empty without one."""
    seconds = read_columns(
        folder, HemoglobinColumns, "time_s", "site", "hbo_clean_um", "hbr_clean_um"
    )
    sites = {site: seconds.site == site for site in dict.fromkeys(seconds.site)}
    hbo_um, hbr_um = (
        {site: _means(seconds.time_s[at], values[at], epochs) for site, at in sites.items()}
        for values in (seconds.hbo_clean_um, seconds.hbr_clean_um)
    )
    beats_s = read_columns(folder, BeatColumns, "time_s").time_s
    breaths = read_columns(folder, BreathColumns, "onset_s", "duration_s")
    return Trends(
        step_s=EPOCH_S,
        hbo_um=hbo_um,
        hbr_um=hbr_um,
        heart_bpm=_rates(beats_s[:-1], np.diff(beats_s), epochs),
        breaths_per_min=_rates(breaths.onset_s, breaths.duration_s, epochs),
    )


def spectra(folder: Path, channel: str) -> Spectra | None:
    """The spectra of one channel, or of a central one if the table has none of that name."""
    table = read_columns(folder, SpectrumColumns)
    if not (channels := list(dict.fromkeys(table.channel))):
        return None
    channel = channel if channel in channels else encoding.central(channels)
    rows = table.channel == channel
    densities_db = [table.density_db[f"{index * _STEP_HZ:g}"][rows] for index in range(_BINS)]
    levels = encoding.levels(np.column_stack(densities_db))
    return encoding.spectra(channel, channels, _STEP_HZ, _BINS, levels.tobytes())


def _means(times_s: Floats, values: Floats, epochs: int) -> Series:
    known = np.isfinite(values) & (times_s < epochs * EPOCH_S)
    rows = (times_s[known] // EPOCH_S).astype(int)
    counts = np.bincount(rows, minlength=epochs)
    means = np.bincount(rows, values[known], epochs) / np.where(counts, counts, np.nan)
    return list(means[:epochs].round(3).tolist())


def _rates(onsets_s: Floats, lengths_s: Floats, epochs: int) -> Series:
    """Each epoch's rate per minute, from its median length, which a missed beat cannot bend."""
    known = (lengths_s > 0) & (lengths_s < EPOCH_S)
    onsets_s, lengths_s = onsets_s[known], lengths_s[known]
    edges = np.searchsorted(onsets_s, np.arange(epochs + 1) * EPOCH_S)
    groups = (sorted(group.tolist()) for group in np.split(lengths_s, edges)[1:-1])
    rates: Series = [round(60 / group[len(group) // 2], 1) if group else None for group in groups]
    return rates if len(onsets_s) else []
