"""Inline SVG whose shapes stretch to any screen while its text keeps its size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.dsp import gaps
from appliance.report.html.formatting import number
from appliance.report.html.markup import Html, tag
from appliance.signals import Bools, Floats

Ticks: TypeAlias = Sequence[tuple[float, str]]
Range: TypeAlias = tuple[float, float]

_WIDTH, _HEIGHT = 2000, 400
"""Shapes are drawn in whole units of this grid."""


class Plot:
    """Shapes in the data's own units. A `kind` names classes of the style sheet."""

    def __init__(self, x_range: Range, y_range: Range) -> None:
        self._x_range, self._y_range = x_range, y_range
        self._shapes: list[Html] = []

    def line(self, x: ArrayLike, y: ArrayLike, kind: str) -> None:
        """It breaks where `y` is NaN. A point that stands alone is a dot."""
        x, y = np.asarray(x, float), np.asarray(y, float)
        pieces = (f"M{self._points(x[run], y[run])}h0" for run in runs(np.isfinite(y)))
        self._path(pieces, f"line {kind}")

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, kind: str) -> None:
        x, low, high = (np.asarray(values, float) for values in (x, low, high))
        pieces = (
            f"M{self._points(x[run], low[run])} {self._points(x[run][::-1], high[run][::-1])}z"
            for run in runs(np.isfinite(low + high))
        )
        self._path(pieces, f"band {kind}")

    def boxes(self, corners: ArrayLike, kind: str) -> None:
        """One for each row of left, right, bottom and top; none is too thin to be seen."""
        rows = np.asarray(corners, float).reshape(-1, 4)
        placed = np.column_stack([self._x(rows[:, :2]), self._y(rows[:, 2:])]).tolist()
        pieces = (f"M{a} {c}H{max(b, a + 2)}V{d}H{a}z" for a, b, c, d in placed)
        self._path(dict.fromkeys(pieces), f"box {kind}")

    def picture(self, address: str, x_range: Range, y_range: Range) -> None:
        (left, right), (bottom, top) = self._x(x_range), self._y(y_range)
        place = {"x": left, "y": top, "width": right - left, "height": bottom - top}
        self._shapes.append(tag("image", href=address, preserveAspectRatio="none", **place))

    def svg(self, label: str, x_ticks: Ticks, y_ticks: Ticks, *, rules: bool = True) -> Html:
        """With a line for each tick of `y` if `rules`, and for each of `x` always."""
        across = [(f"{self._x(at) / _WIDTH:.2%}", text) for at, text in x_ticks]
        down = [(f"{self._y(at) / _HEIGHT:.2%}", text) for at, text in y_ticks]
        return tag(
            "svg",
            tag(
                "g",
                (tag("line", x1=x, x2=x, y2="100%") for x, _ in across),
                (tag("line", y1=y, y2=y, x2="100%") for y, _ in down if rules),
                class_="grid",
            ),
            tag("svg", self._shapes, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", preserveAspectRatio="none"),
            tag("g", (tag("text", t, x=x, y="100%", dy=14) for x, t in across), class_="across"),
            tag("g", (tag("text", t, x=-6, y=y, dy=3.5) for y, t in down), class_="down"),
            class_="plot",
            role="img",
            aria_label=label,
        )

    def _path(self, pieces: Iterable[str], kind: str) -> None:
        if outline := "".join(pieces):
            self._shapes.append(tag("path", d=outline, class_=kind))

    def _points(self, x: Floats, y: Floats) -> str:
        return " ".join(map(str, np.column_stack([self._x(x), self._y(y)]).ravel().tolist()))

    def _x(self, x: ArrayLike) -> NDArray[np.int64]:
        return _placed(x, self._x_range, _WIDTH)

    def _y(self, y: ArrayLike) -> NDArray[np.int64]:
        return _placed(y, self._y_range[::-1], _HEIGHT)


def _placed(values: ArrayLike, limits: Range, size: int) -> NDArray[np.int64]:
    share = (np.asarray(values, float) - limits[0]) / (limits[1] - limits[0])
    return np.asarray(np.rint(share.clip(-1, 2) * size), np.int64)


def runs(mask: Bools) -> list[slice]:
    """The runs of True, as slices."""
    return [slice(*run) for run in gaps.runs(mask)]


def scale(values: ArrayLike, least_span: float) -> tuple[Range, Ticks]:
    """A range that holds every known value, and two to five round ticks within it."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    margin = max(0.06 * (high - low), (least_span - (high - low)) / 2)
    low, high = low - margin, high + margin
    power = math.floor(math.log10((high - low) / 5))
    step = next(s * 10.0**power for s in (1, 2, 5, 10) if (high - low) / (s * 10.0**power) <= 5)
    digits = max(0, -math.floor(math.log10(step) + 1e-9))
    steps = range(math.ceil(low / step), math.floor(high / step) + 1)
    return (low, high), [(count * step, number(count * step, digits)) for count in steps]


def quartiles(times_s: Floats, values: Floats, edges_s: Floats) -> Floats:
    """The lower quartile, median and upper quartile between each two edges, as three rows."""
    found = np.full((3, len(edges_s) - 1), np.nan)
    bounds = np.searchsorted(times_s, edges_s).tolist()
    for column in range(found.shape[1]):
        inside = values[bounds[column] : bounds[column + 1]]
        inside = np.sort(inside[np.isfinite(inside)])
        if count := len(inside):
            middle = (inside[(count - 1) // 2] + inside[count // 2]) / 2
            found[:, column] = inside[count // 4], middle, inside[-1 - count // 4]
    return found
