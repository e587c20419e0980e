"""Steps that keep their state between blocks, so that the cut into blocks changes nothing."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any, ClassVar, Protocol

import numpy as np
import scipy  # Its subpackages load at first use, and `signal` is slow to.
from numpy.typing import ArrayLike, DTypeLike, NDArray

from appliance.signals import Bools, Floats

_SPILL_BYTES = 2**20
_PAGE_OUT_BYTES = 2**17


class ForwardFill:
    """Fills missing samples with the last good one, since one NaN would ruin a filter for good."""

    def __init__(self) -> None:
        self._last = 0.0

    def __call__(self, samples: Floats) -> tuple[Floats, Bools]:
        """The filled samples, and which of them were missing."""
        missing = ~np.isfinite(samples)
        if missing.all():
            return np.full(len(samples), self._last), missing
        if missing.any():
            source = np.maximum.accumulate(np.where(missing, -1, np.arange(len(samples))))
            samples = np.where(source < 0, self._last, samples[source])
        self._last = float(samples[-1])
        return samples, missing


class Filter:
    """A causal filter of second-order sections along the last axis.

    It starts as if the first sample had always been there, so an offset does not make it ring.
    """

    def __init__(self, sos: Floats) -> None:
        self._sos = sos
        self._state: Floats | None = None

    def __call__(self, samples: Floats) -> Floats:
        if samples.shape[-1] == 0:
            return samples
        if self._state is None:
            steady = scipy.signal.sosfilt_zi(self._sos)
            shape = (len(steady),) + (1,) * (samples.ndim - 1) + (2,)
            self._state = steady.reshape(shape) * samples[..., :1]
        filtered, self._state = scipy.signal.sosfilt(self._sos, samples, zi=self._state)
        return np.asarray(filtered)


class Resampler:
    """A causal polyphase resampler for one channel. Its output lags by `delay_s`."""

    def __init__(self, from_hz: float, to_hz: float, half_width: int = 10) -> None:
        ratio = Fraction(to_hz / from_hz).limit_denominator(2000)
        self._up, self._down = ratio.numerator, ratio.denominator
        widest = max(self._up, self._down)
        taps = np.ones(1)
        if widest > 1:
            taps = scipy.signal.firwin(
                2 * half_width * widest + 1, 1 / widest, window=("kaiser", 5.0)
            )
            # Unit gain in every phase, or a large offset would come out as a tone.
            for phase in range(self._up):
                taps[phase :: self._up] /= taps[phase :: self._up].sum()
        self._taps = taps
        self.delay_s = (len(taps) - 1) / 2 / (from_hz * self._up)
        # A whole number of input periods, so that the kept samples start on an output sample.
        self._memory = -(-len(taps) // (self._up * self._down)) * self._down
        self._kept: Floats | None = None

    def __call__(self, samples: Floats) -> Floats:
        if len(samples) == 0 or len(self._taps) == 1:
            return samples
        kept = np.full(self._memory, samples[0]) if self._kept is None else self._kept
        joined = np.concatenate([kept, samples])
        first, last = (-(-count * self._up // self._down) for count in (len(kept), len(joined)))
        self._kept = joined[-(self._memory + len(joined) % self._down) :].copy()
        return np.asarray(
            scipy.signal.upfirdn(self._taps, joined, self._up, self._down)[first:last]
        )


class Windows:
    """Cuts a stream into windows of `length` samples along its last axis, `step` apart."""

    def __init__(self, length: int, step: int | None = None) -> None:
        self._length = length
        self._step = step or length
        if self._step > length:
            raise ValueError("windows must touch or overlap")
        self._kept: NDArray[Any] | None = None
        self.count = 0

    def __call__(self, samples: NDArray[Any]) -> NDArray[Any]:
        """The windows that are now complete, as a read-only (..., windows, length) view."""
        joined = samples if self._kept is None else np.concatenate([self._kept, samples], axis=-1)
        ready = max(0, (joined.shape[-1] - self._length) // self._step + 1)
        self._kept = joined[..., ready * self._step :].copy()
        self.count += ready
        if not ready:
            return np.empty((*joined.shape[:-1], 0, self._length), joined.dtype)
        view = np.lib.stride_tricks.sliding_window_view(joined, self._length, axis=-1)
        return view[..., :: self._step, :]


class DiskBacking(Protocol):
    """A buffer that keeps its content as it grows, and need not stay in memory."""

    def grow(self, size_bytes: int) -> Any: ...

    def page_out(self) -> None: ...


class GrowableArray:
    """A compact array that grows by rows, for what must be kept until the morning."""

    make_spill: ClassVar[Callable[[], DiskBacking] | None] = None
    """Set while days may be analyzed. Only what outgrows a usual night goes there."""

    def __init__(self, shape: tuple[int, ...] = (), dtype: DTypeLike = np.float64) -> None:
        self._store: NDArray[Any] = np.empty((64, *shape), dtype)
        self._count = 0
        self._spill: DiskBacking | None = None

    def __len__(self) -> int:
        return self._count

    def extend(self, rows: ArrayLike) -> None:
        added = np.asarray(rows).reshape(-1, *self._store.shape[1:])
        count = self._count + len(added)
        if count > len(self._store):
            self._grow(count + count // 2)
        self._store[self._count : count] = added
        rows_per_page_out = max(1, _PAGE_OUT_BYTES // max(1, self._store.strides[0]))
        if self._spill and count // rows_per_page_out > self._count // rows_per_page_out:
            self._spill.page_out()
        self._count = count

    def _grow(self, rows: int) -> None:
        shape, size_bytes = (rows, *self._store.shape[1:]), rows * self._store.strides[0]
        spill, buffer = None, None
        if GrowableArray.make_spill and size_bytes > _SPILL_BYTES:
            try:
                spill = self._spill or GrowableArray.make_spill()
                buffer = spill.grow(size_bytes)
            except OSError:
                spill = None
        grown: NDArray[Any] = np.ndarray(shape, self._store.dtype, buffer)
        if not spill or spill is not self._spill:
            grown[: self._count] = self.array
        self._store, self._spill = grown, spill

    @property
    def array(self) -> NDArray[Any]:
        return self._store[: self._count]
