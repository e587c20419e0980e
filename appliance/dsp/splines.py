"""Cubic spline interpolation."""

from __future__ import annotations

import numpy as np

from appliance.dsp.kernels import solve_tridiagonal
from appliance.signals import Floats


def cubic_spline(wanted: Floats, places: Floats, values: Floats) -> Floats:
    """SciPy's not-a-knot spline through four or more values at rising places, where `wanted`."""
    widths = np.diff(places)
    if len(places) < 4 or widths.min() <= 0:
        raise ValueError("a cubic spline needs four or more places, in rising order")
    chords = np.diff(values) / widths
    before, after = widths[:-1], widths[1:]

    def end(outer: int, inner: int) -> tuple[float, float]:
        """The equation that keeps the third derivative the same over the last two pieces."""
        near, far = widths[outer], widths[inner]
        both = near + far
        return both, ((near + 2 * both) * far * chords[outer] + near**2 * chords[inner]) / both

    (first_width, first), (last_width, last) = end(0, 1), end(-1, -2)
    slopes = solve_tridiagonal(
        np.hstack([0, after, last_width]),
        np.hstack([widths[1], 2 * (before + after), widths[-2]]),
        np.hstack([first_width, before, 0]),
        np.hstack([first, 3 * (after * chords[:-1] + before * chords[1:]), last]),
    )
    piece = np.searchsorted(places[1:-1], wanted, "right")
    offset, chord, start = wanted - places[piece], chords[piece], slopes[piece]
    share, bend = offset / widths[piece], start + slopes[piece + 1] - 2 * chord
    return np.asarray(
        values[piece] + offset * (start + share * (chord - start - bend + share * bend))
    )
