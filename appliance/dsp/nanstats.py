"""Small statistics that give None or NaN, and no warning, where there is nothing to go on."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from appliance.signals import Floats


def plain(value: float, decimals: int = 4) -> float | None:
    """A number for JSON."""
    return round(float(value), decimals) if math.isfinite(value) else None


def of_known(statistic: Callable[[Floats], Any], values: Floats, least: int = 1) -> float | None:
    """A statistic of the values that are known, for JSON."""
    known = values[np.isfinite(values)]
    return plain(statistic(known)) if len(known) >= least else None


def ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.nan


def logistic(log_odds: ArrayLike) -> Floats:
    """The probabilities that have these log odds."""
    with np.errstate(over="ignore"):
        return np.asarray(1 / (1 + np.exp(np.negative(log_odds))))


def standardized(values: Floats) -> Floats:
    """Z-scores. Values that never change are all 0."""
    known = values[np.isfinite(values)]
    if not len(known):
        return values
    spread = known.std()
    varies = spread > 1e-9 * np.abs(known).max()
    return np.asarray((values - known.mean()) / (spread if varies else np.inf))


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's r over the pairs that are known; NaN if either side never changes."""
    known = np.isfinite(first + second)
    first, second = standardized(first[known]), standardized(second[known])
    return float(np.mean(first * second)) if first.any() and second.any() else math.nan


def common_source(sources: Iterable[str]) -> str | None:
    """The one source, `mixed`, or None."""
    distinct = set(sources)
    return "mixed" if len(distinct) > 1 else next(iter(distinct), None)
