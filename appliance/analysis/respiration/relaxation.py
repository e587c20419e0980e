"""The calm indices of Kim & Min (2008), and how those of breathing go with those of the EEG."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from appliance.analysis.respiration.alpha import MINUTE_S
from appliance.dsp.nanstats import correlation, of_known, plain, standardized
from appliance.signals import Floats, Table

EVEN_PCT = 95.0
EVEN_BREATHS = 4
_MEANS = ("equivalence_pct", "pulse_ratio", "weighted_sum", "alpha_rate", "ssr")
_BREATHING = ("equivalence_pct", "weighted_sum", "weighted_sum_z")
_EEG = ("alpha_rate", "ssr")
_LEAST_BREATHS = 20
_LEAST_SPAN_S = 3 * MINUTE_S
"""With fewer separate minutes of EEG, a correlation means nothing."""


def equivalence_pct(inspiration_s: float, expiration_s: float) -> float:
    return 100 * (1 - abs(expiration_s - inspiration_s) / (inspiration_s + expiration_s))


def weighted_sum(pulse_ratio: float, equivalence: float) -> float:
    """The paper's form, in which the percentage swamps the ratio."""
    return 0.5 * pulse_ratio + 0.5 * equivalence


def standardized_sum(breaths: Table) -> Floats:
    """The weighted sum with both terms as z-scores, so that they do weigh the same."""
    return (standardized(breaths["pulse_ratio"]) + standardized(breaths["equivalence_pct"])) / 2


def shifted_correlation(first: Floats, second: Floats) -> tuple[float, float]:
    """Pearson's r, and its two-sided p among all circular shifts of one series.

    Neighboring minutes of EEG share most of their samples, so the textbook p is far too small.
    A shift keeps each series' likeness to itself, and breaks only the tie between the two.
    """
    r = correlation(first, second)
    if math.isnan(r):
        return r, r
    spectrum = np.fft.rfft(standardized(first)) * np.fft.rfft(standardized(second)).conj()
    shifted = np.fft.irfft(spectrum, len(first)) / len(first)
    return r, float(np.mean(np.abs(shifted) >= abs(r) - 1e-9))


def calm_of_span(breaths: Table, start_s: float = 0.0, stop_s: float = math.inf) -> dict[str, Any]:
    """Means and correlations of the breaths that begin in a span, from the table `breaths`.

    A minute of EEG that runs past the span is left out. What is not known is None.
    """
    inside = (breaths["onset_s"] >= start_s) & (breaths["onset_s"] < stop_s)
    span = {name: np.asarray(column)[inside] for name, column in breaths.items()}
    for name in _EEG:
        span[name] = np.where(span["onset_s"] + MINUTE_S <= stop_s, span[name], np.nan)
    span["weighted_sum_z"] = standardized_sum(span)
    even = span["even_run"] == 1
    in_run = np.convolve(np.append(even, 0), np.ones(EVEN_BREATHS))[EVEN_BREATHS - 1 : -1] > 0
    return {
        "breaths": len(even),
        **{name: of_known(np.mean, span[name]) for name in _MEANS},
        "even_runs": int(np.count_nonzero(np.diff(even.astype(int), prepend=0) == 1)),
        "even_share": of_known(np.mean, np.where(np.isnan(span["even_run"]), np.nan, in_run)),
        "correlations": [_correlate(span, *pair) for pair in itertools.product(_BREATHING, _EEG)],
    }


def _correlate(span: Table, breathing: str, eeg: str) -> dict[str, Any]:
    known = np.isfinite(span[breathing] + span[eeg])
    r = p = math.nan
    if known.sum() >= _LEAST_BREATHS and np.ptp(span["onset_s"][known]) >= _LEAST_SPAN_S:
        r, p = shifted_correlation(span[breathing][known], span[eeg][known])
    count = int(known.sum())
    return {"breathing": breathing, "eeg": eeg, "r": plain(r), "p": plain(p, 6), "breaths": count}
