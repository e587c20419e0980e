"""Finds peaks of QRS energy, and measures each for the decision whether it is a beat."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.heart.preprocessing import RESOLUTION
from appliance.analysis.heart.qrs_filter import RATE_HZ, QrsFilter
from appliance.dsp import design
from appliance.dsp.filters import Filter
from appliance.dsp.kernels import running_rank
from appliance.dsp.windowing import SampleBuffer, sliding
from appliance.signals import Bools, Floats

_BIN = 5
BIN_S = _BIN / RATE_HZ
# Pan and Tompkins integrate over 150 ms. Sloping sides give the sum a single top.
_INTEGRATOR = np.array([1.0, 2.0, 3.0, 3.0, 3.0, 3.0, 3.0, 2.0, 1.0])
_REFRACTORY = round(0.2 / BIN_S)
_BEFORE, _AFTER = round(1.5 / BIN_S), round(0.62 / BIN_S)
"""Bins around a peak that are looked at."""
AHEAD = _AFTER - _REFRACTORY
"""Bins past a peak within which the next peaks are known."""
_SEARCH = round(0.08 * RATE_HZ)
"""Samples on each side of the energy's top in which the R wave lies."""
_SHAPE_OFFSETS = np.arange(-24, 25, 2)
SHAPE_LENGTH = len(_SHAPE_OFFSETS)
_SLOPE = _SHAPE_OFFSETS / np.linalg.norm(_SHAPE_OFFSETS)

# The stop band holds both mains frequencies.
_CLEAN = np.vstack(
    [
        design.inverse_chebyshev(6, 50, 48 / RATE_HZ),
        design.butterworth(1, 1.0 / RATE_HZ, "high"),
    ]
)
_CLEAN_LAG = 4.5


class Peaks(NamedTuple):
    """Peaks in order. `bins` and `heights` run on past the others, to the peaks that follow."""

    bins: list[int]
    heights: list[float]
    prominences: list[float]
    """Height over the quiet stretches nearby."""
    samples: list[list[float]]
    """Where the ECG is highest and where it is lowest, in fractions of a sample."""
    swings: list[list[float]]
    """How far it goes up and how far down."""
    shapes: Floats
    """The waveform around each of the two, with no trend and unit length."""


NO_PEAKS = Peaks([], [], [], [], [], np.empty((0, 2, SHAPE_LENGTH)))


class PeakFinder:
    """The streaming peak finder, which gives each peak once the bins after it have arrived."""

    def __init__(self, energy: QrsFilter) -> None:
        self._energy = energy
        self._clean = Filter(_CLEAN)
        self._first_bin = -_BEFORE
        # Its rows are the clean ECG, its power, and the input's size, which is infinite in a gap.
        self._buffer = SampleBuffer()
        self._buffer.extend(np.repeat([[0.0], [0.0], [np.inf]], _BEFORE * _BIN, axis=1))

    def feed(self, samples: Floats, in_gap: Bools) -> Peaks:
        if not len(samples):
            return NO_PEAKS
        ecg = self._clean(samples)
        least = np.abs(samples)
        least[in_gap] = np.inf
        return self._advance(ecg, self._energy(ecg), least)

    def finish(self) -> Peaks:
        silence = np.zeros((_AFTER + 1) * _BIN)
        return self._advance(silence, silence, silence + np.inf)

    def _advance(self, ecg: Floats, power: Floats, least: Floats) -> Peaks:
        self._buffer.extend([ecg, power, least])
        first = (self._first_bin + _BEFORE) * _BIN
        count = (self._buffer.count - first) // _BIN
        done = count - _BEFORE - _AFTER
        if done <= 0:
            return NO_PEAKS
        peaks = self._measure(count, *self._buffer.read(first, self._buffer.count))
        self._first_bin += done
        self._buffer.discard_before(first + done * _BIN)
        return peaks

    def _measure(self, count: int, ecg: Floats, power: Floats, least: Floats) -> Peaks:
        binned = np.einsum("bs->b", power[: count * _BIN].reshape(count, _BIN))
        envelope = np.sqrt(np.convolve(binned, _INTEGRATOR)[:count])
        least = RESOLUTION * least[: count * _BIN : _BIN]
        is_top = envelope == running_rank(envelope, 2 * _REFRACTORY + 1, 2 * _REFRACTORY)
        lagged_least = np.concatenate([least[:_REFRACTORY], least[:-_REFRACTORY]])
        tops = np.flatnonzero(is_top & (envelope > np.minimum(least, lagged_least)))
        tops = tops[(tops >= _BEFORE) & (tops < count - _REFRACTORY)]
        ready = tops[tops < count - _AFTER]
        if not len(ready):
            return NO_PEAKS
        floor = _floor(np.where(np.isinf(least), np.inf, envelope), ready)
        prominences = envelope[ready] / np.maximum(floor, RESOLUTION * envelope[ready])
        centers = (ready - len(_INTEGRATOR) // 2) * _BIN + _BIN // 2 - self._energy.lag
        samples, swings, shapes = _waves(ecg, centers, self._first_bin * _BIN)
        return Peaks(
            (tops + self._first_bin).tolist(),
            envelope[tops].tolist(),
            prominences.tolist(),
            (samples - _CLEAN_LAG).tolist(),
            swings.tolist(),
            shapes,
        )


def _floor(envelope: Floats, tops: NDArray[np.intp]) -> Floats:
    """The lower third of the envelope on a peak's noisier side, of those that have signal."""
    first = len(_INTEGRATOR)
    before = envelope[tops[:, None] + np.arange(first - _BEFORE, 0, 2)]
    after = envelope[tops[:, None] + np.arange(first, _AFTER)]
    sides = np.array([np.sort(side)[:, side.shape[1] // 3] for side in (before, after)])
    return np.asarray(np.where(np.isinf(sides).any(axis=0), sides.min(axis=0), sides.max(axis=0)))


def _waves(ecg: Floats, centers: NDArray[np.intp], first: int) -> tuple[Floats, Floats, Floats]:
    """The top and the bottom of each complex: their places, their sizes and the shape around."""
    starts = centers - _SEARCH
    complexes = sliding(ecg, 2 * _SEARCH + 1)[starts]
    at = starts[:, None] + np.column_stack([complexes.argmax(axis=1), complexes.argmin(axis=1)])
    before, middle, after = ecg[at - 1], ecg[at], ecg[at + 1]
    bend = before - 2 * middle + after
    vertex = np.divide(before - after, 2 * bend, out=np.zeros(at.shape), where=bend != 0)
    vertex = vertex.clip(-0.5, 0.5)
    extremes = middle - (before - after) * vertex / 4
    swings = np.abs(extremes - complexes[:, :2].mean(axis=1, keepdims=True))
    shapes = ecg[at[..., None] + _SHAPE_OFFSETS]
    shapes -= shapes.mean(axis=-1, keepdims=True)
    shapes -= (shapes * _SLOPE).sum(axis=-1, keepdims=True) * _SLOPE
    lengths = np.sqrt(np.square(shapes).sum(axis=-1, keepdims=True))
    # Whole numbers first, so that the rounding does not depend on where the block began.
    return (first + at) + vertex, swings, shapes / np.where(lengths > 0, lengths, 1.0)
