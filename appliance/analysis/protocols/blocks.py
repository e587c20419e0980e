"""The response of HbO to marked blocks: the block average, and a test of the rise at each site."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from appliance.analysis.nirs.event_average import (
    binned,
    clean_by_site,
    event_average,
    moved_bins,
    padded_rows,
    rounded,
)
from appliance.analysis.nirs.gls import Estimate, regress
from appliance.dsp.windowing import sliding
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.schema.protocols import SiteResponse
from appliance.signals import Bools, Floats, Mark

_FALSE_PASSES = 0.01
"""The nominal chance that any site passes by noise, shared among the sites."""
_CHANCE_RISE_UM = 0.5
"""HbO can wander this far in any one block. A mean of blocks must beat it over their root."""
_RESPONSE_SHAPE = 4
"""Blood follows work as a gamma function of this shape, which is half way up after 4 s."""
_BASELINE_S = (3, 10)
_RECOVERY_S = (15, 30)
_CONTEXT_S = 60
_BIN_S = (2, 5)
"""Each pair is for brief blocks and for long ones."""
_LONG_BLOCK_S = 20
_WAVE_S = 16
"""The waves of blood pressure take up to this long, and would pass for brief responses."""
_LEAST_KNOWN_SHARE = 0.5


@dataclass(frozen=True)
class BlockResponse:
    """The response at each site, with the blocks' median length and the average's times."""

    duration_s: float
    time_s: list[int]
    sites: dict[str, SiteResponse]


def block_response(table: HemoglobinColumns, blocks: Sequence[Mark]) -> BlockResponse:
    """Each site's rise of HbO and block average, for blocks that have a duration.

    A site that has too little signal gets None for its figures, and does not respond.
    """
    duration_s = float(np.median([block.duration_s for block in blocks]))
    is_long = duration_s >= _LONG_BLOCK_S
    before_s, bin_s = _BASELINE_S[is_long], _BIN_S[is_long]
    after_s = math.ceil(duration_s) + _RECOVERY_S[is_long]
    onsets_s = [round(block.onset_s) for block in blocks]
    first = max(0, min(onsets_s) - _CONTEXT_S) // bin_s
    last = (max(onsets_s) + after_s + _CONTEXT_S) // bin_s
    expected = _expected((np.arange(first, last) + 0.5) * bin_s, blocks)
    moved = moved_bins(table, bin_s, last)[first:]
    traces = clean_by_site(table)
    least_um = _CHANCE_RISE_UM / math.sqrt(len(blocks))
    sites = {}
    for site, trace in traces.items():
        hbo = binned(padded_rows(trace[:, 0], first * bin_s, last * bin_s), bin_s)
        rise = _rise(hbo, expected, moved, 0 if is_long else _WAVE_S // bin_s)
        average = event_average(trace, onsets_s, before_s, after_s)
        found = SiteResponse(
            False, None, None, None, None, hbo=average.hbo, hbr=average.hbr, hbt=average.hbt
        )
        if rise:
            rise_um, found.low_um, found.high_um = rounded([rise.value, rise.low, rise.high])
            one_sided = rise.p / 2 if rise.value > 0 else 1 - rise.p / 2
            p = float(f"{one_sided:.2g}")
            found.rise_um, found.p = rise_um, p
            found.responds = p < _FALSE_PASSES / len(traces) and rise_um >= least_um
        sites[site] = found
    return BlockResponse(duration_s, list(range(-before_s, after_s)), sites)


def _expected(times_s: Floats, blocks: Sequence[Mark]) -> Floats:
    """The course of a response whose peak is 1."""
    course = np.zeros(len(times_s))
    for block in blocks:
        end_s = block.onset_s + block.duration_s
        span = slice(*np.searchsorted(times_s, [block.onset_s, end_s + _CONTEXT_S]))
        since_s = np.maximum(times_s[span] - [[block.onset_s], [end_s]], 0)
        course[span] += np.subtract(*special.gammainc(_RESPONSE_SHAPE, since_s))
    return np.asarray(course / course.max())


def _wave_filter(residual: Floats, lags: int) -> Floats:
    """Taps that flatten the spectrum of a series' changes (Yule-Walker)."""
    changes = np.nan_to_num(np.diff(residual))
    products = np.array([changes[lag:] @ changes[: len(changes) - lag] for lag in range(lags + 1)])
    products[0] += 1e-12
    taps = linalg.solve_toeplitz(products, np.eye(lags + 1)[0])
    return np.asarray(taps / taps[0])


def _rise(hbo: Floats, expected: Floats, moved: Bools, wave_bins: int) -> Estimate | None:
    known, working = np.isfinite(hbo), expected > 0.5
    design = np.column_stack([expected, np.ones(len(hbo)), np.linspace(0, 1, len(hbo))])
    enough = known[working].mean() >= _LEAST_KNOWN_SHARE and known[~working].any()
    fits = regress(design, hbo[:, None], moved) if enough else None
    if fits and wave_bins:
        taps = _wave_filter(hbo - design @ fits[0].coefficients, wave_bins)
        filtered = (sliding(np.vstack([hbo, design.T]), len(taps)) @ taps[::-1]).T
        fits = regress(filtered[:, 1:], filtered[:, :1], moved[wave_bins:]) or fits
    return fits[0].estimate(np.array([1.0, 0.0, 0.0])) if fits else None
