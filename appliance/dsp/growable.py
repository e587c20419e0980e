"""An array that grows by rows, in memory or backed by a file."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

_SPILL_BYTES = 2**20
_PAGE_OUT_BYTES = 2**17


class DiskBacking(Protocol):
    """A buffer that keeps its content as it grows, and need not stay in memory."""

    def grow(self, size_bytes: int) -> Any: ...

    def page_out(self) -> None: ...


class GrowableArray:
    """A compact array that grows by rows, for what must be kept until the recording ends."""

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

    def page_out(self) -> None:
        """Lets go of the rows that were read, if they are backed by a file."""
        if self._spill:
            self._spill.page_out()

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
