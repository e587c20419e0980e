"""Scalp maps of 64×64 pixels, after Lee's BEAM: the nose is at the top and left is left."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from appliance.analysis.eeg import electrodes
from appliance.analysis.eeg.settings import Interpolation
from appliance.signals import Floats

SIZE = 64
SPECTRAL_ELECTRODES = 16
POTENTIAL_ELECTRODES = 8
"""The fewest electrodes for a map of spectra, and for one of an evoked potential."""
WORKING_SHARE = 0.75
"""Of those, the share that must be giving signal."""
_REACH = np.radians(50)
"""Farther than this from every electrode, a pixel would be a guess, and stays blank."""
_SPLINE_STIFFNESS = 4
_SPLINE_TERMS = 50
_SPLINE_SMOOTHING = 1e-5
"""Perrin's values. With no smoothing, noise between close electrodes makes the spline swing."""


def _pixels() -> tuple[Floats, Floats]:
    centers = (np.arange(SIZE) + 0.5) * 2 / SIZE - 1
    x, y = np.meshgrid(centers, -centers)
    radius = np.hypot(x, y).ravel()
    angle = radius * np.pi / 2
    outward = np.sin(angle) / radius
    return np.column_stack([x.ravel() * outward, y.ravel() * outward, np.cos(angle)]), radius


PIXELS, _PIXEL_RADIUS = _pixels()
"""Each pixel's point on the sphere, row by row."""


def _arcs(points: Floats, sites: Floats) -> Floats:
    return np.asarray(np.arccos(np.clip(points @ sites.T, -1, 1)))


def neighbor_weights(points: Floats, sites: Floats, neighbors: int = 4) -> Floats:
    """Weights, points by sites: 1/distance for each point's nearest sites, with a sum of one.

    Sites that tie for the last place all count, so that neither side of the head is favored.
    """
    arcs = np.maximum(_arcs(points, sites), 1e-9)
    last = min(neighbors, len(sites)) - 1
    weights = (arcs <= np.partition(arcs, last, axis=1)[:, last, None] + 1e-9) / arcs
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def spline_weights(points: Floats, sites: Floats) -> Floats:
    """Weights, points by sites: the spherical spline of Perrin et al. (1989)."""
    degrees = np.arange(1.0, _SPLINE_TERMS + 1)
    series = (2 * degrees + 1) / (degrees * (degrees + 1)) ** _SPLINE_STIFFNESS / (4 * np.pi)

    def kernel(targets: Floats) -> Floats:
        values = np.polynomial.legendre.legval(targets @ sites.T, [0, *series])
        return np.column_stack([values, np.ones(len(targets))])

    count = len(sites)
    system = np.vstack([kernel(sites), [*np.ones(count), 0]])
    system[range(count), range(count)] += _SPLINE_SMOOTHING
    return np.asarray(kernel(points) @ np.linalg.pinv(system)[:, :count])


def _weights(points: Floats, sites: Floats, interpolation: Interpolation, neighbors: int) -> Floats:
    if interpolation == "spline":
        return spline_weights(points, sites)
    if interpolation == "neighbors":
        return neighbor_weights(points, sites, neighbors)
    raise ValueError(f"there is no interpolation {interpolation!r}; give neighbors or spline")


class Mapper:
    """Turns one value for each electrode into a map. Pixels off the scalp are NaN."""

    def __init__(
        self, names: Sequence[str], interpolation: Interpolation = "neighbors", neighbors: int = 4
    ) -> None:
        self.names = list(names)
        sites = electrodes.positions(names)
        shown = (_PIXEL_RADIUS <= 1) & (_arcs(PIXELS, sites).min(axis=1) <= _REACH)
        self._weights = np.full((len(sites), SIZE * SIZE), np.nan)
        self._weights[:, shown] = _weights(PIXELS[shown], sites, interpolation, neighbors).T

    def __call__(self, values: Floats) -> Floats:
        """Electrodes on the last axis become two axes: rows from the nose, and columns."""
        pixels = np.asarray(values) @ self._weights
        return np.asarray(pixels.reshape(*pixels.shape[:-1], SIZE, SIZE))


def leave_one_out(
    values: Floats,
    names: Sequence[str],
    interpolation: Interpolation = "neighbors",
    neighbors: int = 4,
) -> Floats:
    """Each electrode's value, along the last axis, as interpolated from all the others."""
    sites = electrodes.positions(names)
    weights = np.zeros((len(sites), len(sites)))
    for site in range(len(sites)):
        others = np.arange(len(sites)) != site
        weights[others, site] = _weights(sites[[site]], sites[others], interpolation, neighbors)[0]
    return values @ weights


def nearest_electrode(pixel: int, names: Sequence[str]) -> str:
    """The electrode that lies closest to a pixel, which is counted row by row."""
    return names[int((electrodes.positions(names) @ PIXELS[pixel]).argmax())]
