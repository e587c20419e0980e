"""The style sheet's colors, through Machado, Oliveira and Fernandes's (2009) color-blind eyes."""

import itertools
import re

import numpy as np
import pytest

from appliance.report import palette
from appliance.web.app import STATIC

EYES = {
    "typical": np.eye(3),
    "protan": [[0.1523, 1.0526, -0.2049], [0.1145, 0.7863, 0.0992], [-0.0039, -0.0481, 1.0520]],
    "deutan": [[0.3673, 0.8606, -0.2280], [0.2801, 0.6725, 0.0474], [-0.0118, 0.0429, 0.9689]],
    "tritan": [[1.2555, -0.0767, -0.1788], [-0.0784, 0.9308, 0.1476], [0.0047, 0.6914, 0.3039]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
GROUPS = (("W", "R", "N1", "N2", "N3", "N4", "card"), ("hbo", "hbr"), ("good", "warn", "bad"))
LEAST_DELTA_E = 15
"""About six times what can just be noticed."""


@pytest.fixture(params=[0, 1], ids=["dark", "light"])
def colors(request):
    """Linear RGB by name."""
    sheets = ((STATIC / "base.css").read_text(), palette.page_style())
    block = "".join(re.findall(r":root[^{]*{([^}]*)}", sheet)[request.param] for sheet in sheets)
    found = re.findall(r"--([\w-]+): #(\w{6})", block)
    srgb = {name: np.array(list(bytes.fromhex(code))) / 255 for name, code in found}
    return {
        n: np.where(c > 0.04045, ((c + 0.055) / 1.055) ** 2.4, c / 12.92) for n, c in srgb.items()
    }


def lab(rgb):
    xyz = TO_XYZ @ np.clip(rgb, 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("eye", EYES)
def test_colors_that_stand_together_can_be_told_apart(colors, eye):
    seen = {name: lab(np.array(EYES[eye]) @ rgb) for name, rgb in colors.items()}
    pairs = [pair for group in GROUPS for pair in itertools.combinations(group, 2)]
    distances = {(a, b): round(np.linalg.norm(seen[a] - seen[b])) for a, b in pairs}
    assert {pair: each for pair, each in distances.items() if each < LEAST_DELTA_E} == {}


def test_text_has_the_contrast_that_wcag_asks_for(colors):
    inks = ("text", "muted", "accent", "good", "warn", "bad")
    pairs = [*itertools.product(inks, ("page", "card", "raised")), ("on-accent", "accent")]
    for pair in pairs:
        darker, lighter = sorted(TO_XYZ[1] @ colors[name] + 0.05 for name in pair)
        assert lighter / darker >= 4.5, pair


def test_lines_have_the_contrast_that_wcag_asks_for_graphics(colors):
    for name in ("hbo", "hbr", "heart", "breath"):
        darker, lighter = sorted(TO_XYZ[1] @ colors[each] + 0.05 for each in (name, "card"))
        assert lighter / darker >= 3, name
