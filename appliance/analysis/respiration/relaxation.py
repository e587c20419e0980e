"""The relaxation indices of Kim & Min (2008), and the correlation of breathing's with the EEG's."""

from __future__ import annotations

import itertools
import math

import numpy as np

from appliance.analysis.respiration.alpha import MINUTE_S
from appliance.dsp.gaps import runs
from appliance.dsp.nanstats import correlation, of_known, plain, standardized
from appliance.schema.respiration import BreathColumns, CalmCorrelation, CalmIndices
from appliance.signals import Floats

EVEN_PCT = 95.0
EVEN_BREATHS = 4
_LEAST_BREATHS = 20
_LEAST_SPAN_S = 3 * MINUTE_S
"""With fewer separate minutes of EEG, a correlation means nothing."""


def equivalence_pct(inspiration_s: float, expiration_s: float) -> float:
    """The equivalence ratio: 100 if breathing in and out take equally long."""
    return 100 * (1 - abs(expiration_s - inspiration_s) / (inspiration_s + expiration_s))


def weighted_sum(pulse_ratio: float, equivalence: float) -> float:
    """The mean of the two indices as in the paper, in which the percentage swamps the ratio."""
    return 0.5 * pulse_ratio + 0.5 * equivalence


def standardized_sum(pulse_ratio: Floats, equivalence: Floats) -> Floats:
    """The weighted sum with both terms as z-scores, so that they do weigh the same."""
    return (standardized(pulse_ratio) + standardized(equivalence)) / 2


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


def calm_of_span(
    breaths: BreathColumns, start_s: float = 0.0, stop_s: float = math.inf
) -> CalmIndices:
    """Means and correlations of the breaths that begin in a span.

    A minute of EEG that runs past the span is left out. What is not known is None.
    """
    span = breaths.select((breaths.onset_s >= start_s) & (breaths.onset_s < stop_s))
    whole_minute = span.onset_s + MINUTE_S <= stop_s
    alpha_rate, ssr = (np.where(whole_minute, eeg, np.nan) for eeg in (span.alpha_rate, span.ssr))
    of_breathing = (
        ("equivalence_pct", span.equivalence_pct),
        ("weighted_sum", span.weighted_sum),
        ("weighted_sum_z", standardized_sum(span.pulse_ratio, span.equivalence_pct)),
    )
    pairs = itertools.product(of_breathing, (("alpha_rate", alpha_rate), ("ssr", ssr)))
    even = span.even_run == 1
    in_run = np.convolve(np.append(even, 0), np.ones(EVEN_BREATHS))[EVEN_BREATHS - 1 : -1] > 0
    return CalmIndices(
        breaths=len(span),
        equivalence_pct=of_known(np.mean, span.equivalence_pct),
        pulse_ratio=of_known(np.mean, span.pulse_ratio),
        weighted_sum=of_known(np.mean, span.weighted_sum),
        alpha_rate=of_known(np.mean, alpha_rate),
        ssr=of_known(np.mean, ssr),
        even_runs=len(runs(even)),
        even_share=of_known(np.mean, np.where(np.isnan(span.even_run), np.nan, in_run)),
        correlations=[_correlate(span.onset_s, *breathing, *eeg) for breathing, eeg in pairs],
    )


def _correlate(
    onsets_s: Floats, breathing_name: str, breathing: Floats, eeg_name: str, eeg: Floats
) -> CalmCorrelation:
    known = np.isfinite(breathing + eeg)
    r = p = math.nan
    if known.sum() >= _LEAST_BREATHS and np.ptp(onsets_s[known]) >= _LEAST_SPAN_S:
        r, p = shifted_correlation(breathing[known], eeg[known])
    return CalmCorrelation(breathing_name, eeg_name, plain(r), plain(p, 6), int(known.sum()))
