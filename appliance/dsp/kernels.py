"""The loops of `native/kernels.c`, on arrays whose sizes are checked here.

They stand in for SciPy's, which would take more memory than all the rest of the live analysis.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.hardware.native import ffi, lib
from appliance.signals import Floats

_DOUBLES, _FLOATS, _BYTES = map(ffi.typeof, ("double[]", "float[]", "uint8_t[]"))


def _doubles(values: NDArray[Any]) -> Any:
    return ffi.from_buffer(_DOUBLES, np.ascontiguousarray(values, np.float64))


def filter_sections(sos: Floats, samples: Floats, state: Floats | None = None) -> Floats:
    """SciPy's `sosfilt` along the last axis, from rest or from a state, which it updates.

    The state has the samples' other axes, then the sections, then two values.
    """
    filtered = np.array(samples, np.float64, order="C")
    shape = (*filtered.shape[:-1], len(sos), 2)
    state = np.zeros(shape) if state is None else state
    if sos.shape[1:] != (6,) or state.shape != shape or state.dtype != np.float64:
        raise ValueError("the filter's sections, state and samples do not fit each other")
    if filtered.size:
        length = filtered.shape[-1]
        arrays = ffi.from_buffer(_DOUBLES, state), ffi.from_buffer(_DOUBLES, filtered)
        lib.filter_sections(_doubles(sos), len(sos), *arrays, filtered.size // length, length)
    return filtered


def resample_polyphase(taps: Floats, samples: Floats, up: int, down: int, span: range) -> Floats:
    """A span of the output of SciPy's `upfirdn`."""
    if min(up, down) < 1:
        raise ValueError("a resampler's factors are 1 or more")
    out = np.empty(len(span))
    inputs = _doubles(taps), taps.size, _doubles(samples), samples.size
    lib.resample_polyphase(*inputs, up, down, span.start, _doubles(out), len(out))
    return out


def running_rank(values: Floats, width: int, rank: int) -> Floats:
    """SciPy's `rank_filter` of a series with mirrored ends, for an odd width. NaN ranks last."""
    if width % 2 == 0 or not 0 <= rank < width:
        raise ValueError(f"a centered window of {width} has no rank {rank}")
    out = np.empty(values.size)
    lib.running_rank(
        _doubles(values), len(out), _doubles(np.empty(width)), width, rank, _doubles(out)
    )
    return out


def solve_tridiagonal(lower: Floats, diagonal: Floats, upper: Floats, right: Floats) -> Floats:
    """The solution of a system that needs no pivoting. Each array has one value for each row."""
    rows = np.array([lower, diagonal, upper, right], np.float64)
    lib.solve_tridiagonal(*map(_doubles, rows), rows.shape[1])
    return np.asarray(rows[3])


class Forest:
    """Complete binary trees, one in each row. Node n leads to 2n + 1 or, over its limit, 2n + 2."""

    def __init__(
        self, columns: NDArray[Any], thresholds: NDArray[Any], leaves: NDArray[Any]
    ) -> None:
        self._trees, nodes = columns.shape
        self._depth, self._inputs = nodes.bit_length(), int(columns.max()) + 1
        shapes = (self._trees, 2**self._depth - 1), (self._trees, 2**self._depth)
        if columns.shape != shapes[0] or (thresholds.shape, leaves.shape) != shapes:
            raise ValueError("the trees are not complete")
        if columns.min() < 0 or self._inputs > 256:
            raise ValueError("the trees read an input outside 0 to 255")
        self._arrays = (
            ffi.from_buffer(_BYTES, np.ascontiguousarray(columns, np.uint8)),
            ffi.from_buffer(_FLOATS, np.ascontiguousarray(thresholds, np.float32)),
            ffi.from_buffer(_FLOATS, np.ascontiguousarray(leaves, np.float32)),
        )

    def leaves(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        """The leaf of each tree for one row of inputs."""
        if inputs.size < self._inputs:
            raise ValueError(f"the trees read {self._inputs} inputs")
        out = np.empty(self._trees, np.float32)
        row = ffi.from_buffer(_FLOATS, np.ascontiguousarray(inputs, np.float32))
        lib.tree_leaves(*self._arrays, self._trees, self._depth, row, ffi.from_buffer(_FLOATS, out))
        return out
