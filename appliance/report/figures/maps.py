"""Scalp maps as a picture, a strip or an animation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Arc, Circle
from matplotlib.patheffects import withStroke
from PIL import Image

from appliance.analysis.eeg import electrodes, scalp
from appliance.report.figures.style import panels
from appliance.signals import Bools, Floats

_STRIP_COLUMNS = 10
_MOST_NAMED = 32
"""More names than this would cover the map."""
_FRAME_MS = 100
_ANIMATION_DPI = 80


@dataclass(frozen=True)
class Maps:
    """One map, or one for each of `times_s`, and what a picture must say about them."""

    values: Floats
    """Maps by rows by columns."""
    electrodes: Sequence[str]
    title: str
    unit: str
    signed: bool = False
    times_s: Floats | None = None
    significant: Bools | None = None
    caption: str = ""

    @property
    def limits(self) -> tuple[float, float]:
        known = self.values[np.isfinite(self.values)]
        if len(known) == 0:
            return -1.0, 1.0
        reach = float(np.abs(known).max()) or 1.0
        return (-reach, reach) if self.signed else (float(known.min()), float(known.max()))


def _head(ax: Axes, maps: Maps, index: int, *, small: bool = False) -> AxesImage:
    low, high = maps.limits
    image = ax.imshow(
        maps.values[index],
        "RdBu_r" if maps.signed else "viridis",
        vmin=low,
        vmax=high,
        extent=(-1, 1, -1, 1),
        interpolation="nearest",
    )
    width = 0.7 if small else 2.2
    rim = Circle((0, 0), 0.99, fill=False, linewidth=width)
    ax.add_patch(rim)
    image.set_clip_path(rim)
    ax.plot([-0.13, 0, 0.13], [0.985, 1.13, 0.985], color="black", linewidth=width)
    for side, start in ((-1, 85), (1, -95)):
        ear = Arc((side, 0), 0.17, 0.36, theta1=start, theta2=start + 190, linewidth=width)
        ax.add_patch(ear)
    spots = electrodes.flatten(electrodes.positions(maps.electrodes))
    x, y = spots.T
    ax.scatter(x, y, 0.6 if small else 14, "black", edgecolors="white", lw=0 if small else 0.6)
    if not small:
        _name_parts(ax, maps.electrodes, spots)
    ax.set(xlim=(-1.15, 1.15), ylim=(-1.08, 1.17))
    ax.set_axis_off()
    return image


def _name_parts(ax: Axes, names: Sequence[str], spots: Floats) -> None:
    halo = [withStroke(linewidth=1.6, foreground="white")]
    for name, (x, y) in zip(names, spots, strict=True):
        if len(names) <= _MOST_NAMED or name in electrodes.TEN_TWENTY:
            ax.text(x, y - 0.035, name, size=7, ha="center", va="top", path_effects=halo)
    for x, side in ((-1.05, "Left"), (1.05, "Right")):
        ax.text(x, 0.8, side, ha="center")


def _time_text(maps: Maps, index: int) -> str:
    if maps.times_s is None:
        return ""
    time_s = round(float(maps.times_s[index]), 6) + 0.0
    return f"{1000 * time_s:g} ms" if np.abs(maps.times_s).max() < 2 else f"{time_s:.10g} s"


def _single(maps: Maps) -> tuple[Figure, Axes, AxesImage]:
    figure, (ax,) = panels(maps.title, 1, 1, (5, 4.4))
    image = _head(ax, maps, 0)
    ax.set_title(_time_text(maps, 0))
    figure.colorbar(image, ax=ax, label=maps.unit, shrink=0.8)
    if maps.significant is not None and maps.significant.any():
        centers = (np.arange(scalp.SIZE) + 0.5) * 2 / scalp.SIZE - 1
        for color, width in (("white", 3.0), ("black", 1.2)):
            ax.contour(centers, -centers, maps.significant, [0.5], colors=color, linewidths=width)
    figure.supxlabel(maps.caption, fontsize=8, wrap=True)
    return figure, ax, image


def picture(maps: Maps) -> Figure:
    """One head, or a strip of them on one scale."""
    count = len(maps.values)
    if count == 1:
        return _single(maps)[0]
    columns = min(count, _STRIP_COLUMNS)
    rows = math.ceil(count / columns)
    # Placed by hand: a layout engine takes many seconds over a hundred panels.
    width_in, height_in = max(columns, 5) + 1.2, 1.2 * rows + 1.0
    figure = Figure((width_in, height_in))
    figure.suptitle(maps.title, y=1 - 0.1 / height_in, wrap=True)
    for index in range(count):
        row, column = divmod(index, columns)
        corner = (0.1 + column) / width_in, 1 - (1.75 + 1.2 * row) / height_in
        ax = figure.add_axes((*corner, 1 / width_in, 1 / height_in))
        image = _head(ax, maps, index, small=True)
        ax.text(0, 1.2, _time_text(maps, index), size=7, ha="center")
    bar = figure.add_axes((1 - 0.9 / width_in, 0.25, 0.15 / width_in, 0.5))
    figure.colorbar(image, bar, label=maps.unit)
    figure.supxlabel(maps.caption, fontsize=8, wrap=True)
    return figure


def save_animation(maps: Maps, path: Path, progress: Callable[[float], None]) -> None:
    """A GIF with one frame for each map."""
    figure, ax, image = _single(maps)
    figure.set_dpi(_ANIMATION_DPI)
    canvas = FigureCanvasAgg(figure)
    frames = []
    for index, values in enumerate(maps.values):
        image.set_data(values)
        ax.set_title(_time_text(maps, index))
        canvas.draw()
        figure.set_layout_engine("none")
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).quantize())
        progress(index / len(maps.values))
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], duration=_FRAME_MS, loop=0)
