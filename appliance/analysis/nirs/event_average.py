"""The hemoglobin table as one trace for each site, and event-related averages of a trace."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # Its subpackages load at first use, which is after the night.

from appliance.schema.hemoglobin import Chromophores, EventAverage, HemoglobinColumns
from appliance.signals import Bools, Floats


def clean_by_site(table: HemoglobinColumns) -> dict[str, Floats]:
    """Each site's motion-corrected trace: seconds from the start by HbO, HbR and their total."""
    return by_site(table, table.hbo_clean_um, table.hbr_clean_um)


def by_site(table: HemoglobinColumns, hbo_um: Floats, hbr_um: Floats) -> dict[str, Floats]:
    """Two of the table's columns as each site's seconds by HbO, HbR and their total."""
    seconds = table.time_s.astype(int)
    traces = {}
    for site in dict.fromkeys(table.site.tolist()):
        rows = table.site == site
        hbo, hbr = hbo_um[rows], hbr_um[rows]
        traces[site] = np.full((seconds.max() + 1, 3), np.nan)
        traces[site][seconds[rows]] = np.column_stack([hbo, hbr, hbo + hbr])
    return traces


def moved_bins(table: HemoglobinColumns, width_s: int, count: int) -> Bools:
    """Which of the first bins hold a second that is flagged as motion, at any site."""
    flags = table.flags.tolist()
    rows = [row for row, words in enumerate(flags) if isinstance(words, str) and "motion" in words]
    return np.isin(np.arange(count), table.time_s[rows] // width_s)


def known_mean(values: Floats, axis: int = 0, least: float = 1) -> Floats:
    """The mean without the NaNs; NaN where fewer than `least` values remain."""
    counts = np.isfinite(values).sum(axis=axis)
    return np.where(counts >= least, np.nansum(values, axis) / np.maximum(counts, 1), np.nan)


def padded_rows(trace: Floats, start: int, stop: int) -> Floats:
    """Rows of a trace, with NaN beyond its ends."""
    rows = np.full((stop - start, *trace.shape[1:]), np.nan)
    first, last = max(start, 0), min(stop, len(trace))
    if first < last:
        rows[first - start : last - start] = trace[first:last]
    return rows


def binned(trace: Floats, width: int) -> Floats:
    """Means of whole bins of rows that are at least half known."""
    bins = trace[: len(trace) // width * width].reshape(-1, width, *trace.shape[1:])
    return known_mean(bins, axis=1, least=width / 2)


def rounded(values: Any, decimals: int = 4) -> Any:
    """Rounded values as a number or nested lists, with None for whatever is not finite."""
    numbers = np.round(np.asarray(values, dtype=float), decimals)
    known = np.isfinite(numbers)
    return (numbers if known.all() else np.where(known, numbers, np.array(None))).tolist()


def event_average(
    trace: Floats, onsets_s: Sequence[int], before_s: int, after_s: int, step_s: int = 1
) -> Chromophores[EventAverage]:
    """The mean change from the time before each onset, with its 95 % interval across onsets."""
    cuts = np.array(
        [binned(padded_rows(trace, s - before_s, s + after_s), step_s) for s in onsets_s]
    )
    cuts -= known_mean(cuts[:, : before_s // step_s], axis=1)[:, None]
    mean, freedoms = known_mean(cuts), np.isfinite(cuts).sum(axis=0) - 1
    error = np.sqrt(known_mean((cuts - mean) ** 2, least=2) / np.maximum(freedoms, 1))
    reach = error * scipy.special.stdtrit(np.maximum(freedoms, 1), 0.975)
    curves = zip(
        *(rounded(curve.T, 3) for curve in (mean, mean - reach, mean + reach)), strict=True
    )
    return Chromophores.of([EventAverage(*of_one) for of_one in curves])
