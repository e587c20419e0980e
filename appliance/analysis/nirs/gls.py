"""Generalized least squares for a series with autocorrelated noise.

The noise is a first-order autoregression plus a random walk, and the walk takes a further step
wherever motion was repaired. Its three parameters are chosen by restricted maximum likelihood.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy  # Its subpackages load at first use, which is after the night.

from appliance.signals import Bools, Floats

_MEMORIES = (0.3, 1, 2.5, 6, 15)
"""Time constants of the autoregression, in samples."""
_WALKS = (1e-4, 2e-3, 0.015, 0.08, 0.4, 3)
_JUMPS = (0, 0.5, 4)
"""The walk's variance for each sample and for each motion, over the autoregression's."""
_FEWEST_FREEDOMS = 10
_NEGLIGIBLE = 1e-8
_QUIETEST_UM = 1e-4
"""Keeps the fit of a flat series finite, and rounding errors from passing for an effect."""


@dataclass(frozen=True)
class Estimate:
    """A value with its 95 % interval, and the two-sided p of its being zero."""

    value: float
    low: float
    high: float
    p: float


@dataclass(frozen=True)
class Fit:
    """A fitted model: a coefficient for each column of the design, and their covariance."""

    coefficients: Floats
    covariance: Floats
    freedoms: int

    def estimate(self, weights: Floats) -> Estimate:
        """A weighted sum of the coefficients."""
        value = float(weights @ self.coefficients)
        error = math.sqrt(max(float(weights @ self.covariance @ weights), 0.0))
        reach = error * float(scipy.special.stdtrit(self.freedoms, 0.975))
        p = 2 * float(scipy.special.stdtr(self.freedoms, -abs(value) / error)) if error else 1.0
        return Estimate(value, value - reach, value + reach, p)

    def joint_p(self, weights: Floats) -> float:
        """Wald's test that several weighted sums are all zero."""
        values = weights @ self.coefficients
        statistic = float(values @ np.linalg.pinv(weights @ self.covariance @ weights.T) @ values)
        return float(
            scipy.special.fdtrc(len(values), self.freedoms, max(statistic, 0) / len(values))
        )


def _precision(carried: Floats, fresh: Floats) -> Floats:
    """The two bands of the inverse covariance of x[i] = carried[i] * x[i - 1] + fresh noise."""
    onward = np.append(carried[1:] / fresh[1:], 0.0)
    return np.array([1 / fresh + onward * np.roll(carried, -1), -onward])


def _weigh(columns: Floats, carried: Floats, strides: Floats) -> tuple[Floats, float]:
    """The columns' products under the noise's inverse covariance, and its log determinant."""
    fresh = 1 - carried**2
    fading, walking = _precision(carried, fresh), _precision(np.ones(len(strides)), strides)
    weighted = fading[0, :, None] * columns
    weighted[1:] += fading[1, :-1, None] * columns[:-1]
    weighted[:-1] += fading[1, :-1, None] * columns[1:]
    factor = scipy.linalg.cholesky_banded(fading + walking, lower=True, check_finite=False)
    walked = scipy.linalg.cho_solve_banded((factor, True), weighted, check_finite=False)
    return weighted.T @ (columns - walked), float(np.log(factor[0] ** 2 * fresh * strides).sum())


def regress(design: Floats, series: Floats, moved: Bools) -> list[Fit] | None:
    """One fit for each column of `series`, or None with too few samples.

    Rows are evenly spaced samples. Those with a NaN are left out, and keep their place in time.
    """
    used = np.flatnonzero(np.isfinite(series).all(axis=1) & np.isfinite(design).all(axis=1))
    if len(used) <= _FEWEST_FREEDOMS:
        return None
    basis, sizes, turn = np.linalg.svd(design[used], full_matrices=False)
    rank = int((sizes > _NEGLIGIBLE * sizes[0]).sum())
    freedoms = len(used) - rank
    if freedoms < _FEWEST_FREEDOMS:
        return None
    back = turn[:rank].T / sizes[:rank]
    columns = np.column_stack([basis[:, :rank], series[used]])
    best: dict[int, tuple[float, Fit]] = {}
    gaps = np.diff(used, prepend=-np.inf)
    motions = np.diff(np.cumsum(moved)[used], prepend=0)
    for memory, walk, jump in itertools.product(_MEMORIES, _WALKS, _JUMPS if any(motions) else [0]):
        strides = np.append(1.0, (walk * gaps + jump * motions)[1:])
        products, volume = _weigh(columns, np.exp(-gaps / memory), strides)
        inverse = np.linalg.inv(products[:rank, :rank])
        solutions = inverse @ products[:rank, rank:]
        left = np.diag(products[rank:, rank:] - products[rank:, :rank] @ solutions)
        variances = np.maximum(left / freedoms, _QUIETEST_UM**2)
        misfits = freedoms * np.log(variances) + volume - np.linalg.slogdet(inverse)[1]
        for index, misfit in enumerate(misfits.tolist()):
            if index not in best or misfit < best[index][0]:
                covariance = variances[index] * back @ inverse @ back.T
                best[index] = misfit, Fit(back @ solutions[:, index], covariance, freedoms)
    return [fit for _, fit in best.values()]
