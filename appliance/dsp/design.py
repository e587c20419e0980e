"""The filters that the live analysis designs. They equal SciPy's, as the tests show.

Frequencies are shares of the sample rate. A recursive filter is second-order sections.
"""

from __future__ import annotations

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from appliance.signals import Floats

_Roots: TypeAlias = NDArray[np.complex128]


def butterworth(order: int, cutoff: float, kind: Literal["low", "high"] = "low") -> Floats:
    """A Butterworth low-pass or high-pass."""
    poles = _warped(cutoff) * _circle(order)
    if kind == "low":
        return _sections(-np.ones(order, complex), poles, unity=0)
    return _sections(np.ones(order, complex), poles, unity=0.5)


def butterworth_band(order: int, low: float, high: float) -> Floats:
    """A Butterworth band-pass, with `order` poles for each edge."""
    center = math.sqrt(_warped(low) * _warped(high))
    halves = _circle(order) * (_warped(high) - _warped(low)) / 2
    spread = np.sqrt(halves**2 - center**2)
    poles = np.concatenate([halves + spread, halves - spread])
    return _sections(np.repeat([-1 + 0j, 1], order), poles, unity=math.atan(center) / math.pi)


def inverse_chebyshev(order: int, stop_db: float, stop: float) -> Floats:
    """A Chebyshev low-pass of type II and even order, `stop_db` down from `stop` on."""
    stretch = math.asinh(math.sqrt(10 ** (stop_db / 10) - 1)) / order
    circle = _circle(order)
    ellipse = math.sinh(stretch) * circle.real + 1j * math.cosh(stretch) * circle.imag
    zeros, poles = _warped(stop) / np.array([1j * circle.imag, ellipse], np.complex128)
    return _sections(_bilinear(zeros), poles, unity=0)


def bessel(order: int, cutoff: float) -> Floats:
    """A Bessel low-pass that is 3 dB down at its cutoff."""
    terms = [math.perm(order + k, 2 * k) / (2**k * math.factorial(k)) for k in range(order + 1)]
    poles = np.roots(terms).astype(complex)
    low, high = 0.0, float(order + 1)
    while low < (middle := (low + high) / 2) < high:
        passes = np.prod(np.abs(poles / (1j * middle - poles))) ** 2 > 0.5
        low, high = (middle, high) if passes else (low, middle)
    return _sections(-np.ones(order, complex), poles * _warped(cutoff) / middle, unity=0)


def windowed_sinc(window: Floats, cutoff: float) -> Floats:
    """The taps of a low-pass, as many as the window has."""
    taps = window * np.sinc(2 * cutoff * (np.arange(len(window)) - (len(window) - 1) / 2))
    return np.asarray(taps / taps.sum())


def _circle(order: int) -> _Roots:
    """The poles of Butterworth's analog prototype."""
    return np.asarray(-np.exp(1j * np.pi * np.arange(1 - order, order, 2) / (2 * order)))


def _warped(frequency: float) -> float:
    if not 0 < frequency < 0.5:
        raise ValueError("a filter's edge must lie between zero and half the sample rate")
    return math.tan(math.pi * frequency)


def _bilinear(roots: _Roots) -> _Roots:
    return np.asarray((1 + roots) / (1 - roots))


def _quadratics(roots: _Roots) -> Floats:
    """Real factors of the second order, with the roots nearest to 1 last."""
    pairs = [(root, root.conjugate()) for root in roots[roots.imag > 0]]
    real = np.sort(roots[roots.imag == 0].real).tolist()
    pairs += zip(real[::2], [*real[1::2], 0.0], strict=False)
    pairs.sort(key=lambda pair: -abs(1 - pair[0]))
    return np.array([[1, -(one + other).real, (one * other).real] for one, other in pairs])


def _sections(zeros: _Roots, analog_poles: _Roots, unity: float) -> Floats:
    """The filter with these digital zeros and analog poles, and a gain of 1 at `unity`."""
    tops, bottoms = _quadratics(zeros), _quadratics(_bilinear(analog_poles))
    delays = np.exp(-2j * np.pi * unity * np.arange(3))
    tops[0] /= abs(np.prod(tops @ delays / (bottoms @ delays)))
    return np.hstack([tops, bottoms])
