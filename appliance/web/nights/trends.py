"""A night's courses, one value for each epoch, in the form that the live digest has too."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from appliance.signals import EPOCH_S, Floats
from appliance.web import encoding
from appliance.web.nights.columns import read_columns

_STEP_HZ, _BINS = 0.5, 61
_DECIBELS = [f"db_{index * _STEP_HZ:g}" for index in range(_BINS)]


def courses(folder: Path | None, epochs: int) -> dict[str, Any]:
    """They are empty without a folder of results."""
    names = ("hbo_clean_um", "hbr_clean_um")
    blood = read_columns(folder and folder / "hemoglobin.csv", ("time_s", *names), ("site",))
    sites = {site: blood["site"] == site for site in dict.fromkeys(blood["site"])}
    hbo_um, hbr_um = (
        {site: _means(blood["time_s"][at], blood[name][at], epochs) for site, at in sites.items()}
        for name in names
    )
    beats_s = read_columns(folder and folder / "beats.csv", ("time_s",), ("source",))["time_s"]
    breaths = read_columns(folder and folder / "breaths.csv", ("onset_s", "duration_s"))
    return {
        "step_s": EPOCH_S,
        "hbo_um": hbo_um,
        "hbr_um": hbr_um,
        "heart_bpm": _rates(beats_s[:-1], np.diff(beats_s), epochs),
        "breaths_per_min": _rates(breaths["onset_s"], breaths["duration_s"], epochs),
    }


def spectra(folder: Path, channel: str) -> dict[str, Any] | None:
    """Of one channel, or of a central one if the table has none of that name."""
    table = read_columns(folder / "spectrum.csv", _DECIBELS, ("channel",))
    if not (channels := list(dict.fromkeys(table["channel"]))):
        return None
    channel = channel if channel in channels else encoding.central(channels)
    rows = table["channel"] == channel
    levels = encoding.levels(np.column_stack([table[name][rows] for name in _DECIBELS]))
    return encoding.spectra(channel, _STEP_HZ, _BINS, levels.tobytes()) | {"channels": channels}


def _means(times_s: Floats, values: Floats, epochs: int) -> Floats:
    known = np.isfinite(values) & (times_s < epochs * EPOCH_S)
    rows = (times_s[known] // EPOCH_S).astype(int)
    counts = np.bincount(rows, minlength=epochs)
    means = np.bincount(rows, values[known], epochs) / np.where(counts, counts, np.nan)
    return np.asarray(means[:epochs].round(3))


def _rates(onsets_s: Floats, lengths_s: Floats, epochs: int) -> list[float]:
    """Per minute, from each epoch's median length: a missed beat or a gap does not bend it."""
    known = (lengths_s > 0) & (lengths_s < EPOCH_S)
    onsets_s, lengths_s = onsets_s[known], lengths_s[known]
    edges = np.searchsorted(onsets_s, np.arange(epochs + 1) * EPOCH_S)
    groups = (sorted(group.tolist()) for group in np.split(lengths_s, edges)[1:-1])
    rates = [round(60 / group[len(group) // 2], 1) if group else np.nan for group in groups]
    return rates if len(onsets_s) else []
