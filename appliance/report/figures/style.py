"""The look that the EEG figures and the scalp maps share."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's colors, which the color-blind can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
ARTIFACT_COLOR = "#c8c8c8"
DENSITY_LABEL = "Power density (dB of 1 µV²/Hz)"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLORS),
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    # A dollar sign in a label or a file name is not the start of a formula.
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "savefig.dpi": 150,
}


def styled() -> AbstractContextManager[None]:
    """The context to draw and to save a figure in."""
    return matplotlib.rc_context(_STYLE)


def panels(
    title: str, count: int, columns: int, size_in: tuple[float, float], **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of one size."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(
        (max(6, size_in[0] * columns + 1), size_in[1] * rows + 0.8), layout="constrained"
    )
    figure.suptitle(title, wrap=True)
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for unused in axes[count:]:
        unused.set_axis_off()
    return figure, axes[:count]


def with_empty_panels_named(figure: Figure) -> Figure:
    """Labels each panel that has nothing to show, as for a lead that was railed throughout."""
    for ax in figure.axes:
        if ax.axison and not 0 < ax.dataLim.height < math.inf:
            ax.text(0.5, 0.5, "Nothing to show", ha="center", color="0.4", transform=ax.transAxes)
    return figure
