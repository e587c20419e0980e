"""Heart rate variability by sleep stage: the three tables of Lee & Yoo (2018)."""

from __future__ import annotations

from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from appliance.dsp.nanstats import correlation, of_known, plain, ratio
from appliance.schema.heart import (
    FeatureSpread,
    HeartSleepSection,
    HrvColumns,
    HrvFeatures,
    StageCorrelations,
    StageHrv,
    WakeAgreement,
    WakeRegression,
)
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
    """The three tables, for the rows of `hrv` and their stage numbers."""
    usable = (numbers >= 0) & np.isfinite(hrv.mean_ms)
    hrv, numbers = hrv.select(usable), numbers[usable]
    scaled = hrv.scaled_features().values()
    return HeartSleepSection(
        epochs=len(numbers),
        always_asleep=plain(ratio(int(np.count_nonzero(numbers)), len(numbers))),
        by_stage={_STAGES[n]: _describe(hrv.select(numbers == n)) for n in np.unique(numbers)},
        correlation=HrvFeatures.of(_correlations(values, numbers) for values in scaled),
        regression=HrvFeatures.of(_regression(values, numbers == 0) for values in scaled),
    )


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
        chance = expit(design @ weights)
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
        FeatureSpread(*mean_and_sd(values), *mean_and_sd(scaled))
        for values, scaled in zip(
            hrv.features().values(), hrv.scaled_features().values(), strict=True
        )
    )
    return StageHrv(len(hrv), **msgspec.structs.asdict(spreads))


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
