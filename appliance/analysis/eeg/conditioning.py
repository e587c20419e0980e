"""The monitor's filters and saturation gate.

Each frame is filtered from its own samples alone, so the linear steps are matrices, and nothing
rings on after a burst: a recursive high-pass needs five seconds to forget a railed input.
A frame is a row, and a step is applied as `frame @ matrix`. NumPy alone does it all:
SciPy's filters take longer to load than an hour takes to analyze.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from appliance.dsp.tones import line_columns, tone_columns
from appliance.signals import Bools, Floats

MARGIN_S = 0.125
"""The low-pass reaches this far to each side of a frame."""
_KAISER_BETA = 7.9
"""With that reach, the low-pass is flat to 10 Hz under its cutoff and 80 dB down 10 Hz over it."""
_LEAST_ATTENUATION = 1e-4
"""What the high-pass would take less of than this, it leaves alone. That keeps its rank low."""
_STRIP_COLUMNS = 8


def lowpass_matrix(
    length: int, rate_hz: float, to_length: int, to_hz: float, cutoff_hz: float
) -> Floats:
    """Low-passes and resamples a frame that has `MARGIN_S` to spare at each end."""
    lags_s = np.arange(length)[:, None] / rate_hz - (MARGIN_S + np.arange(to_length) / to_hz)
    near = np.abs(lags_s) < MARGIN_S
    taps = np.zeros(lags_s.shape)
    taper = np.i0(_KAISER_BETA * np.sqrt(1 - (lags_s[near] / MARGIN_S) ** 2))
    taps[near] = taper * np.sinc(2 * min(cutoff_hz, rate_hz / 2, to_hz / 2) * lags_s[near])
    return np.asarray(taps / taps.sum(axis=0))


def after_notches(matrix: Floats, rate_hz: float, degrees: Mapping[float, int]) -> Floats:
    """A filter matrix that first subtracts the best-fitting tone at each frequency.

    `degrees` gives each tone's freedom to drift. The fit is tapered, and includes a straight
    line, so that slow waves and offsets do not leak into it.
    """
    if not degrees:
        return matrix
    length = len(matrix)
    tones = np.hstack([tone_columns(length, rate_hz, hz, degree) for hz, degree in degrees.items()])
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)
    fit = np.linalg.pinv(np.hstack([tones, line_columns(length)]) * taper[:, None]) * taper
    return np.asarray(matrix - fit[: tones.shape[1]].T @ (tones.T @ matrix))


def highpass_matrix(length: int, rate_hz: float, cutoff_hz: float) -> Floats:
    """A second-order Butterworth high-pass run both ways, which removes a drift to the very ends.

    That filter's complement is the curve that fits best under a penalty on its curvature.
    A cutoff of zero removes the mean only.
    """
    identity = np.eye(length)
    if cutoff_hz == 0:
        return identity - 1 / length
    curvature = np.diff(identity, 2, axis=0)
    softness = (2 * np.sin(np.pi * cutoff_hz / rate_hz)) ** 4
    bending = curvature @ curvature.T + softness * np.eye(length - 2)
    gains, shapes = np.linalg.eigh(curvature.T @ np.linalg.solve(bending, curvature))
    taken = np.where(1 - gains > _LEAST_ATTENUATION, 1 - gains, 0)
    return np.asarray(identity - shapes * taken @ shapes.T)


def baseline_matrix(length: int, rate_hz: float, cutoff_hz: float) -> Floats:
    """Subtracts a first-order low-pass that is run forward and backward over the frame."""
    pole = np.exp(-2 * np.pi * cutoff_hz / rate_hz)
    lags = np.abs(np.arange(length)[:, None] - np.arange(length))
    return np.asarray(np.eye(length) - (1 - pole) / (1 + pole) * pole**lags)


class BandedMatmul:
    """`frames @ matrix` in half the time, for a banded matrix plus one of low rank."""

    def __init__(self, matrix: Floats, banded: Floats) -> None:
        left, sizes, right = np.linalg.svd(matrix - banded, full_matrices=False)
        kept = sizes > 1e-11
        self._left, self._right = np.ascontiguousarray(left[:, kept] * sizes[kept]), right[kept]
        self._strips = []
        for first in range(0, banded.shape[1], _STRIP_COLUMNS):
            columns = slice(first, first + _STRIP_COLUMNS)
            used = np.flatnonzero(banded[:, columns].any(axis=1))
            rows = slice(used[0], used[-1] + 1)
            self._strips.append((rows, columns, banded[rows, columns].copy()))

    def __call__(self, frames: Floats) -> Floats:
        product = np.empty((len(frames), self._right.shape[1]))
        for rows, columns, strip in self._strips:
            np.matmul(frames[:, rows], strip, out=product[:, columns])
        product += frames @ self._left @ self._right
        return product


def gate(frames: Floats, threshold_uv: float, beta: float, measure: str = "abs") -> Bools:
    """Where e(n) = beta·e(n−1) + (1−beta)·s(n) is over the threshold, with s = |x| or x²."""
    exponent = {"abs": 1, "square": 2}[measure]
    level = (1 - beta) * np.abs(frames) ** exponent
    # Each pass doubles how far back the sum reaches.
    reach = 1
    while reach < level.shape[-1] and beta**reach > np.finfo(float).eps:
        level[..., reach:] += beta**reach * level[..., :-reach]
        reach *= 2
    return np.asarray(level > threshold_uv**exponent)
