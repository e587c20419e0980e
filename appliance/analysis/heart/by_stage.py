"""Heart rate variability by sleep stage, and the three tables of Lee & Yoo (2018)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from appliance.analysis.heart.hrv import WINDOW_S, beat_intervals, scaled, variability
from appliance.dsp.gaps import runs
from appliance.dsp.nanstats import correlation, logistic, of_known, plain, ratio
from appliance.schema.heart import (
    FEATURES,
    BeatColumns,
    FeatureSpread,
    HeartSleepSection,
    HrvColumns,
    HrvFeatures,
    StageCorrelations,
    StageHrv,
    WakeAgreement,
    WakeRegression,
)
from appliance.schema.sleep import AASM_STAGES
from appliance.signals import EPOCH_S, Bools, Floats, Stage

_STAGES = ("W", "N1", "N2", "N3", "N4", "R")
_RIDGE = 1e-3
"""Keeps the coefficients finite when a feature parts wake from sleep without a fault."""
_NEWTON_STEPS = 50


def stage_numbers(stages: Sequence[Stage | str], onsets_s: Floats) -> NDArray[np.intp]:
    """The stage at each onset, from 0 for wake to 5 for REM; −1 where it is not known."""
    numbers = [_STAGES.index(stage) if stage in _STAGES else -1 for stage in stages]
    epochs = np.rint(onsets_s / EPOCH_S).astype(int).clip(0, len(numbers))
    return np.take(np.array([*numbers, -1], np.intp), epochs)


def hrv_by_stage(hrv: HrvColumns, numbers: NDArray[np.intp]) -> HeartSleepSection:
    """The paper's three tables, for the rows of `hrv` and their stage numbers."""
    usable = (numbers >= 0) & np.isfinite(hrv.mean_ms)
    hrv, numbers = hrv.select(usable), numbers[usable]
    on_scale = hrv.scaled_features().values()
    return HeartSleepSection(
        epochs=len(numbers),
        always_asleep=plain(ratio(int(np.count_nonzero(numbers)), len(numbers))),
        by_stage={},
        paper_by_stage={
            _STAGES[n]: _describe(hrv.select(numbers == n)) for n in np.unique(numbers)
        },
        correlation=HrvFeatures.of(_correlations(values, numbers) for values in on_scale),
        regression=HrvFeatures.of(_regression(values, numbers == 0) for values in on_scale),
    )


def within_stages(
    beats: BeatColumns, hrv: HrvColumns, stages: Sequence[Stage]
) -> tuple[dict[str, StageHrv], dict[str, StageHrv]]:
    """The variability of the beats within each of the six stages, and of the AASM's five.

    `hrv` gives only the range of the scaled values.
    """
    intervals = beat_intervals(beats.time_s, beats.source, beats.typical)

    def described(groups: Mapping[str, Collection[str]]) -> dict[str, StageHrv]:
        pieces = {
            name: _pieces(*intervals, np.array([stage in group for stage in stages], bool))
            for name, group in groups.items()
        }
        return {name: _pooled(rows, hrv) for name, rows in pieces.items() if len(rows)}

    return described({stage: (stage,) for stage in _STAGES}), described(AASM_STAGES)


def _pieces(ends_s: Floats, intervals_s: Floats, normal: Bools, in_stage: Bools) -> Floats:
    """Each bout in even pieces of up to 5 minutes, of the intervals that lie wholly within it.

    A row holds a piece's epochs, its normal intervals, their differences, LF, HF and the features.
    """
    rows = []
    for first, stop in runs(in_stage):
        count = math.ceil((stop - first) * EPOCH_S / WINDOW_S)
        edges_s = np.linspace(first, stop, count + 1).round() * EPOCH_S
        for start_s, stop_s in itertools.pairwise(edges_s.tolist()):
            span = slice(*ends_s.searchsorted((start_s, stop_s)))
            used = normal[span] & (ends_s[span] - intervals_s[span] >= first * EPOCH_S)
            found, lf, hf = variability(ends_s[span], intervals_s[span], used, stop_s - start_s)
            if not math.isnan(found.mean_ms):
                found.nn50 *= WINDOW_S / (stop_s - start_s)
                sizes = (stop_s - start_s) / EPOCH_S, used.sum(), (used[1:] & used[:-1]).sum()
                rows.append([*sizes, lf, hf, *found.values()])
    return np.array(rows, float)


def _pooled(pieces: Floats, hrv: HrvColumns) -> StageHrv:
    """Pieces weigh by their length, so the mean, RMSSD and pNN50 are those of all their beats."""
    epochs, intervals, steps, lf, hf, *columns = pieces.T
    weights = {"mean_ms": intervals, "sdnn_ms": intervals - 1, "rmssd_ms": steps, "pnn50": steps}

    def spread(name: str, values: Floats) -> FeatureSpread:
        known = np.isfinite(values)
        if not known.any():
            return FeatureSpread(None, None, None, None)
        values, weight = values[known], weights.get(name, epochs)[known]
        power = 2 if name in ("sdnn_ms", "rmssd_ms") else 1
        mean = float(np.average(values**power, weights=weight) ** (1 / power))
        sd = math.sqrt(np.cov(values, aweights=weight)) if len(values) > 1 else math.nan
        windows = getattr(hrv, name)[np.isfinite(getattr(hrv, name))]
        if name not in FEATURES or not len(windows):
            return FeatureSpread(plain(mean), plain(sd), None, None)
        center, above = scaled(np.array([mean, mean + sd]), windows.min(), windows.max())
        return FeatureSpread(plain(mean), plain(sd), plain(center), plain(above - center))

    spreads = {name: spread(name, values) for name, values in zip(FEATURES, columns, strict=True)}
    return StageHrv(round(epochs.sum()), spread("lf_ms2", lf), spread("hf_ms2", hf), **spreads)


def agreement(awake: Bools, called_awake: Bools) -> WakeAgreement:
    """Accuracy and Cohen's kappa of two divisions into wake and sleep."""
    if not len(awake):
        return WakeAgreement(0, None, None)
    accuracy = np.mean(awake == called_awake)
    share, called_share = awake.mean(), called_awake.mean()
    chance = share * called_share + (1 - share) * (1 - called_share)
    return WakeAgreement(len(awake), plain(accuracy), plain(ratio(accuracy - chance, 1 - chance)))


def fit_logistic(inputs: Floats, outcomes: Bools, ridge: float = _RIDGE) -> Floats:
    """Logistic regression by Newton's method: the constant, then each column's coefficient."""
    design = np.column_stack([np.ones(len(inputs)), inputs])
    penalty = np.diag([_RIDGE] + [ridge] * (design.shape[1] - 1))
    weights = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        chance = logistic(design @ weights)
        curvature = (design.T * (chance * (1 - chance))) @ design + penalty
        step = np.linalg.solve(curvature, design.T @ (outcomes - chance) - penalty @ weights)
        weights += step
        if np.abs(step).max() < 1e-8:
            break
    return weights


def _describe(hrv: HrvColumns) -> StageHrv:
    def mean_and_sd(values: Floats) -> tuple[float | None, float | None]:
        return of_known(np.mean, values), of_known(lambda v: v.std(ddof=1), values, least=2)

    spreads = HrvFeatures.of(
        FeatureSpread(*mean_and_sd(values), *mean_and_sd(on_scale))
        for values, on_scale in zip(
            hrv.features().values(), hrv.scaled_features().values(), strict=True
        )
    )
    lf, hf = (FeatureSpread(*mean_and_sd(power), None, None) for power in (hrv.lf_ms2, hrv.hf_ms2))
    return StageHrv(len(hrv), lf, hf, **msgspec.structs.asdict(spreads))


def _correlations(values: Floats, numbers: NDArray[np.intp]) -> StageCorrelations:
    def with_groups(*groups: int) -> float | None:
        return plain(correlation(values, np.array(groups, float)[numbers]))

    # Each stage's number under a grouping. REM is light sleep where it has no number of its own.
    return StageCorrelations(
        wake_sleep=with_groups(0, 1, 1, 1, 1, 1),
        wake_light_deep=with_groups(0, 1, 1, 2, 2, 1),
        wake_light_deep_rem=with_groups(0, 1, 1, 2, 2, 3),
        six_stages=with_groups(0, 1, 2, 3, 4, 5),
    )


def _regression(values: Floats, awake: Bools) -> WakeRegression:
    """Wake on one feature. As in the paper, it is scored on the epochs that it was fitted to."""
    known = np.isfinite(values)
    values, awake = values[known], awake[known]
    if awake.all() or not awake.any():
        return WakeRegression(None, None, None, None)
    constant, slope = fit_logistic(values, awake)
    fit = agreement(awake, constant + slope * values > 0)
    return WakeRegression(plain(constant), plain(slope), fit.accuracy, fit.kappa)
