"""The colors of the data, for both the report and the web page.

On white they follow Okabe and Ito. Depth of sleep is told by lightness.
"""

from __future__ import annotations

import string
from typing import NamedTuple


class Color(NamedTuple):
    on_light: str
    on_dark: str


COLORS = {
    "W": Color("#e69f00", "#f5c451"),
    "R": Color("#cc79a7", "#d9708f"),
    "N1": Color("#8ecbf0", "#c4e8f7"),
    "N2": Color("#3d93d1", "#62b0f0"),
    "N3": Color("#1c5aa6", "#4878e8"),
    "N4": Color("#12275e", "#4c3ab4"),
    "hbo": Color("#d55e00", "#ff8a5c"),
    "hbr": Color("#0072b2", "#62b0f0"),
    "heart": Color("#9c2f62", "#d9708f"),
    "breath": Color("#00805e", "#5fd4c4"),
}
RAMP = ("#0b1033", "#2b3a80", "#22709a", "#25a390", "#8fd05c", "#fdf06f")
"""From low power to high. Lightness rises all the way, so the order needs no sense of hue."""


def fill(style: str) -> str:
    """The report's style sheet, with its color in place of each `$name`."""
    return string.Template(style).substitute({name: c.on_light for name, c in COLORS.items()})


def page_style() -> str:
    """The colors as CSS variables, for the page's dark and light themes."""
    dark = " ".join(f"--{name}: {color.on_dark};" for name, color in COLORS.items())
    light = " ".join(f"--{name}: {color.on_light};" for name, color in COLORS.items())
    return (
        f':root {{ {dark} --ramp: {" ".join(RAMP)}; }}\n:root[data-theme="light"] {{ {light} }}\n'
    )
