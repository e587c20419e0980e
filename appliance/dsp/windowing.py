"""Cutting a stream into windows, so that the way it arrived in blocks changes nothing.

`SampleBuffer` alone holds samples back. The other classes say which spans of it to read.
Time runs along the last axis.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ROUNDING = 1e-6
"""In samples, as in `signals.sample_at`: a time this close to a sample is that sample's."""


class SampleBuffer:
    """The recent samples of a stream, addressed by their number from the stream's start."""

    def __init__(self, fill: float = math.nan) -> None:
        self.count = 0
        """How many samples have arrived."""
        self._fill = fill
        self._pieces: list[NDArray[Any]] = []
        self._first = 0

    @property
    def held(self) -> int:
        """How many samples have not been discarded."""
        return self.count - self._first

    def extend(self, samples: ArrayLike) -> None:
        """Appends a copy of the samples, so the caller may use its array again."""
        self._pieces.append(np.array(samples, order="C"))
        self.count += self._pieces[-1].shape[-1]

    def read(self, first: int, stop: int) -> NDArray[Any]:
        """Samples `first` to `stop`, with `fill` for those before the start or yet to come.

        The result may be a view of the buffer: copy it before writing to it.
        """
        held = self._joined()
        if self._first <= first and stop <= self.count:
            return held[..., first - self._first : stop - self._first]
        if self._first > max(first, 0):
            raise ValueError(f"sample {first} has been discarded")
        span = np.full((*held.shape[:-1], stop - first), self._fill, held.dtype)
        low, high = max(first, 0), min(stop, self.count)
        if low < high:
            span[..., low - first : high - first] = self.read(low, high)
        return span

    def drain(self) -> NDArray[Any]:
        """All samples that are still held, which it then forgets."""
        held, self._pieces, self._first = self._joined(), [], self.count
        return held

    def discard_before(self, first: int) -> None:
        """Forgets the samples before number `first`."""
        first = min(first, self.count)
        if first > self._first:
            held = self._joined()
            rest = held[..., first - self._first :]
            # A small rest must not keep a large block alive, and a large one is slow to copy.
            owner = held if held.base is None else held.base
            self._pieces = [rest.copy() if 2 * rest.size <= owner.size else rest]
            self._first = first

    def _joined(self) -> NDArray[Any]:
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces, axis=-1)]
        return self._pieces[0] if self._pieces else np.empty(0)


class Windows:
    """Windows of `length` samples that begin every `step` samples, which may be a fraction."""

    def __init__(self, length: int, step: float | None = None) -> None:
        self.length = length
        self.count = 0
        """How many windows have been taken."""
        self._step = step or length
        self._buffer = SampleBuffer()

    @classmethod
    def of_seconds(cls, rate_hz: float, span_s: float, step_s: float) -> Windows:
        """Windows that keep to one time grid at any sample rate."""
        return cls(max(1, math.floor(span_s * rate_hz + _ROUNDING)), step_s * rate_hz)

    def __call__(self, samples: ArrayLike) -> NDArray[Any]:
        """The windows that these samples complete."""
        return self.take(self.extend(samples))

    def extend(self, samples: ArrayLike) -> int:
        """Appends samples, and returns how many complete windows wait to be taken."""
        self._buffer.extend(samples)
        last_start = self._buffer.count - self.length
        return max(0, math.floor((last_start + _ROUNDING) / self._step) + 1 - self.count)

    def take(self, count: int) -> NDArray[Any]:
        """The next windows, as a new array of shape (..., count, length)."""
        *starts, following = (
            math.ceil(number * self._step - _ROUNDING)
            for number in range(self.count, self.count + count + 1)
        )
        nothing = self._buffer.read(self._buffer.count, self._buffer.count)
        windows = np.empty((*nothing.shape[:-1], count, self.length), nothing.dtype)
        for place, start in enumerate(starts):
            windows[..., place, :] = self._buffer.read(start, start + self.length)
        self._buffer.discard_before(following)
        self.count += count
        return windows


class WholeSeconds:
    """Holds samples back until their second is complete, at any rate."""

    def __init__(self, rate_hz: float, parts: int = 1) -> None:
        self._rate_hz = rate_hz
        self._parts = parts
        self._buffer = SampleBuffer()
        self._done_s = 0

    def hold(self, samples: NDArray[Any]) -> None:
        """Appends samples, whose seconds the next call gives."""
        self._buffer.extend(samples)

    def __call__(self, samples: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
        """The samples of the seconds that ended, and the edges of each second's parts in them."""
        self._buffer.extend(samples)
        end_s = math.floor((self._buffer.count + _ROUNDING) / self._rate_hz)
        times_s = np.arange(self._done_s * self._parts, end_s * self._parts + 1) / self._parts
        edges = np.ceil(times_s * self._rate_hz - _ROUNDING).astype(np.intp)
        seconds = self._buffer.read(int(edges[0]), int(edges[-1]))
        self._buffer.discard_before(int(edges[-1]))
        self._done_s = end_s
        return seconds, edges - edges[0]


class Overlap:
    """Prefixes each block with the `length` samples before it, which start out as `fill`."""

    def __init__(self, length: int, fill: float = math.nan) -> None:
        self._length = length
        self._buffer = SampleBuffer(fill)

    def __call__(self, samples: NDArray[Any]) -> NDArray[Any]:
        first = self._buffer.count - self._length
        self._buffer.extend(samples)
        joined = self._buffer.read(first, self._buffer.count).copy()
        self._buffer.discard_before(self._buffer.count - self._length)
        return joined


def sliding(values: NDArray[Any], length: int, step: int = 1) -> NDArray[Any]:
    """NumPy's `sliding_window_view` along the last axis, at a tenth of its cost for each call."""
    values = np.ascontiguousarray(values)
    shape = (*values.shape[:-1], max(0, (values.shape[-1] - length) // step + 1), length)
    strides = (*values.strides[:-1], step * values.itemsize, values.itemsize)
    windows: NDArray[Any] = np.ndarray(shape, values.dtype, values, 0, strides)
    windows.flags.writeable = False
    return windows
