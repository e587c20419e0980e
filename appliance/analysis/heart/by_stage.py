"""The tables of Lee & Yoo (2018): how each feature of variability goes with the stages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from appliance.analysis.heart.hrv import FEATURES
from appliance.dsp.nanstats import correlation, of_known, plain, ratio
from appliance.signals import EPOCH_S, Bools, Floats, Stage, Table

_STAGES = ("W", "N1", "N2", "N3", "N4", "R")
# Each stage's number under a grouping. REM is light sleep where it has no number of its own.
GROUPINGS = {
    "wake_sleep": (0, 1, 1, 1, 1, 1),
    "wake_light_deep": (0, 1, 1, 2, 2, 1),
    "wake_light_deep_rem": (0, 1, 1, 2, 2, 3),
    "six_stages": (0, 1, 2, 3, 4, 5),
}
_RIDGE = 1e-3
"""Keeps the coefficients finite when a feature parts wake from sleep without a fault."""
_NEWTON_STEPS = 50


def stage_numbers(stages: Sequence[Stage | str], onsets_s: Floats) -> NDArray[np.intp]:
    """The stage at each onset, from 0 for wake to 5 for REM; −1 where it is not known."""
    numbers = [_STAGES.index(stage) if stage in _STAGES else -1 for stage in stages]
    epochs = np.rint(onsets_s / EPOCH_S).astype(int).clip(0, len(numbers))
    return np.take(np.array([*numbers, -1], np.intp), epochs)


def feature_tables(hrv: Table, numbers: NDArray[np.intp]) -> dict[str, Any]:
    """The three tables, for the rows of `hrv` and their stage numbers."""
    usable = (numbers >= 0) & np.isfinite(hrv["mean_ms"])
    hrv, numbers = {name: column[usable] for name, column in hrv.items()}, numbers[usable]
    return {
        "epochs": len(numbers),
        "always_asleep": plain(ratio(int(np.count_nonzero(numbers)), len(numbers))),
        "by_stage": {
            _STAGES[number]: _describe(hrv, numbers == number) for number in np.unique(numbers)
        },
        "correlation": {
            name: {
                grouping: plain(
                    correlation(hrv[f"{name}_scaled"], np.array(groups, float)[numbers])
                )
                for grouping, groups in GROUPINGS.items()
            }
            for name in FEATURES
        },
        "regression": {name: _regression(hrv[f"{name}_scaled"], numbers == 0) for name in FEATURES},
    }


def agreement(awake: Bools, called_awake: Bools) -> dict[str, float | None]:
    """Accuracy and Cohen's kappa."""
    if not len(awake):
        return {"accuracy": None, "kappa": None}
    accuracy = np.mean(awake == called_awake)
    share, called_share = awake.mean(), called_awake.mean()
    chance = share * called_share + (1 - share) * (1 - called_share)
    return {"accuracy": plain(accuracy), "kappa": plain(ratio(accuracy - chance, 1 - chance))}


def fit_logistic(inputs: Floats, outcomes: Bools, ridge: float = _RIDGE) -> Floats:
    """The constant, then a coefficient for each column, by Newton's method."""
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


def _describe(hrv: Table, rows: Bools) -> dict[str, Any]:
    described: dict[str, Any] = {"epochs": int(rows.sum())}
    for name in FEATURES:
        described[name] = {}
        for prefix, values in (("", hrv[name][rows]), ("scaled_", hrv[f"{name}_scaled"][rows])):
            described[name][f"{prefix}mean"] = of_known(np.mean, values)
            described[name][f"{prefix}sd"] = of_known(lambda v: v.std(ddof=1), values, least=2)
    return described


def _regression(values: Floats, awake: Bools) -> dict[str, float | None]:
    """As in the paper, it is judged on the epochs that it was fitted to."""
    known = np.isfinite(values)
    values, awake = values[known], awake[known]
    if awake.all() or not awake.any():
        return dict.fromkeys(("constant", "b", "accuracy", "kappa"))
    constant, slope = fit_logistic(values, awake)
    called_awake = constant + slope * values > 0
    return {"constant": plain(constant), "b": plain(slope), **agreement(awake, called_awake)}
