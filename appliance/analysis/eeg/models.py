"""AR, MA and ARMA models of a signal, fitted along the last axis.

A model is x(n) + a₁·x(n−1) + … = e(n) + b₁·e(n−1) + …, where e is white noise. The signal's
mean is taken to be zero. A sample that is NaN is left out, and no term reaches across it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # Its subpackages load at first use, which the live monitor never makes.

from appliance.signals import Floats

_LOADING = 1e-12
"""Added to lag zero, as a share of it, so that a pure tone does not make the equations singular."""
_LONG_ORDER_FACTOR = 4
_LEAST_LONG_ORDER = 30
"""A long AR model stands in for the MA part; it must outlast that part's inverse."""


@dataclass(frozen=True)
class Model:
    """An ARMA model: polynomials that begin with 1, along the last axis, and a noise variance."""

    ar: Floats
    ma: Floats
    noise_variance: Floats

    def spectrum(self, frequencies_hz: Floats, rate_hz: float) -> Floats:
        """The one-sided power density, in the signal's unit squared per hertz."""
        angles = 2 * np.pi * np.asarray(frequencies_hz) / rate_hz
        density = _squared_gain(self.ar, angles)
        np.divide(2 / rate_hz * self.noise_variance[..., None], density, out=density)
        return density * _squared_gain(self.ma, angles) if self.ma.shape[-1] > 1 else density


def _squared_gain(polynomial: Floats, angles: Floats) -> Floats:
    phases = np.arange(polynomial.shape[-1])[:, None] * angles
    real, imaginary = polynomial @ np.cos(phases), polynomial @ np.sin(phases)
    real *= real
    imaginary *= imaginary
    real += imaginary
    return np.asarray(real)


def _all_pole(ar: Floats, noise_variance: Floats) -> Model:
    return Model(ar, np.ones((*ar.shape[:-1], 1)), np.asarray(noise_variance))


def _require_length(samples: Floats, order: int) -> None:
    if not 0 < order < samples.shape[-1]:
        raise ValueError(
            f"a model of order {order} cannot be fitted to {samples.shape[-1]} samples; "
            "give a lower, positive order or a longer signal"
        )


def autocovariance(samples: Floats, last_lag: int) -> Floats:
    """The biased autocovariance at lags 0 to `last_lag`, which always gives a stable model."""
    length = samples.shape[-1]
    lags = np.array(
        [np.vecdot(samples[..., lag:], samples[..., : length - lag]) for lag in range(last_lag + 1)]
    )
    if np.isnan(lags[0]).any():
        known = np.isfinite(samples).mean(axis=-1, keepdims=True)
        filled = autocovariance(np.nan_to_num(samples), last_lag)
        return np.asarray(filled / np.where(known, known, np.nan))
    return np.asarray(np.moveaxis(lags / length, 0, -1))


def levinson_durbin(covariance: Floats) -> Model:
    """The AR model that has a given autocovariance; its order is the last lag."""
    lags = np.moveaxis(covariance, -1, 0)
    ar = np.zeros(lags.shape)
    ar[0] = 1
    error = lags[0] * (1 + _LOADING) + np.finfo(float).tiny
    for order in range(1, len(lags)):
        reflection = -np.einsum("k...,k...", ar[:order], lags[order:0:-1]) / error
        ar[1 : order + 1] += reflection * ar[order - 1 :: -1]
        error = error * (1 - reflection**2)
    return _all_pole(np.moveaxis(ar, 0, -1), error)


def fit_ar(samples: Floats, order: int) -> Model:
    """An AR model from the Yule-Walker equations, by Levinson-Durbin."""
    _require_length(samples, order)
    return levinson_durbin(autocovariance(samples, order))


def _burg_reflection(forward: Floats, backward: Floats) -> Floats:
    energy = (np.vecdot(forward, forward) + np.vecdot(backward, backward)) * (1 + _LOADING)
    return np.asarray(-2 * np.vecdot(forward, backward) / (energy + np.finfo(float).tiny))[
        ..., None
    ]


def fit_burg(samples: Floats, order: int) -> Model:
    """An AR model by Burg's method, which needs no window and so gives sharper peaks."""
    _require_length(samples, order)
    ar = np.zeros((*samples.shape[:-1], order + 1))
    ar[..., 0] = 1
    error = autocovariance(samples, 0)[..., 0]
    gaps = np.isnan(samples).any()
    forward = backward = samples
    for step in range(1, order + 1):
        forward, backward = forward[..., 1:], backward[..., :-1]
        pair = (forward, backward)
        reflection = _burg_reflection(*np.where(np.isnan(sum(pair)), 0, pair) if gaps else pair)
        forward, backward = forward + reflection * backward, backward + reflection * forward
        ar[..., 1 : step + 1] += reflection * ar[..., step - 1 :: -1]
        error = error * (1 - reflection[..., 0] ** 2)
    return _all_pole(ar, error)


def _long_ar(samples: Floats, order: int) -> Model:
    wanted = max(_LONG_ORDER_FACTOR * order, _LEAST_LONG_ORDER)
    _require_length(samples, order)
    if samples.shape[-1] < 4 * wanted:
        raise ValueError(f"this model needs {4 * wanted} samples; give a longer signal")
    return fit_ar(samples, wanted)


def fit_ma(samples: Floats, order: int) -> Model:
    """An MA model by Durbin's method: an AR fit to the coefficients of a long AR model."""
    long = _long_ar(samples, order)
    return Model(long.ma, fit_ar(long.ar, order).ar, long.noise_variance)


def fit_arma(samples: Floats, ar_order: int, ma_order: int) -> Model:
    """An ARMA model by Hannan and Rissanen's regression on the residuals of a long AR model."""
    _require_length(samples, min(ar_order, ma_order))
    long = _long_ar(samples, ar_order + ma_order)
    shape = samples.shape[:-1]
    ar, ma = np.ones((*shape, ar_order + 1)), np.ones((*shape, ma_order + 1))
    noise_variance = np.empty(shape)
    for row in np.ndindex(shape):
        series = samples[row]
        noise = scipy.signal.lfilter(long.ar[row], 1, series)
        start = long.ar.shape[-1] - 1 + ma_order
        past = [-series[start - lag : -lag] for lag in range(1, ar_order + 1)]
        past += [noise[start - lag : -lag] for lag in range(1, ma_order + 1)]
        terms = np.array([series[start:], *past])
        terms = terms[:, np.isfinite(terms).all(axis=0)]
        if terms.shape[1] <= len(terms):
            ar[row][1:] = ma[row][1:] = noise_variance[row] = np.nan
            continue
        present, design = terms[0], terms[1:]
        weights = np.linalg.lstsq(design @ design.T, design @ present)[0]
        ar[row][1:], ma[row][1:] = weights[:ar_order], weights[ar_order:]
        noise_variance[row] = np.mean((present - weights @ design) ** 2)
    return Model(ar, ma, noise_variance)
