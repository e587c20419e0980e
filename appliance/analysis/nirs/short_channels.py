"""Short-channel regression (Saager & Berger 2005): taking the scalp's blood out of a long site.

A detector close to its source sees the scalp alone. Its optical density is fitted to the long
site's and subtracted, at each wavelength.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from appliance.schema.hemoglobin import OpticalConstants
from appliance.signals import Floats

SHORT_MM = 15.0
_LEAST_SHARED = 0.8
"""A short site serves a long one if it has light for this share of the long one's seconds."""


def short_sites(constants: OpticalConstants) -> list[str]:
    return [site.site for site in constants.sites if site.distance_mm < SHORT_MM]


def partners(constants: OpticalConstants) -> dict[str, list[str]]:
    """For each long site, the short ones that have its wavelengths."""
    shorts = [site for site in constants.sites if site.distance_mm < SHORT_MM]
    return {
        site.site: [short.site for short in shorts if short.wavelengths_nm == site.wavelengths_nm]
        for site in constants.sites
        if shorts and site.distance_mm >= SHORT_MM
    }


def choose(
    candidates: Mapping[str, list[str]], densities: Mapping[str, Floats]
) -> dict[str, list[str]]:
    """Of those with light, the ones that share the long site's source or detector, or else all."""
    known = {site: np.isfinite(density[0]) for site, density in densities.items()}
    chosen = {}
    for site, shorts in candidates.items():
        if site in known and known[site].any():
            lit = [s for s in shorts if s in known and known[s][known[site]].mean() > _LEAST_SHARED]
            near = [short for short in lit if set(short.split("_")) & set(site.split("_"))]
            if lit:
                chosen[site] = near or lit
    return chosen


def regress(long: Floats, short: Floats) -> Floats:
    """What the short site does not explain of the long one. Both are wavelengths by seconds."""
    known = np.isfinite(long[0] + short[0])
    if not known.any():
        return np.full_like(long, np.nan)
    scalp = short - short[:, known].mean(axis=1, keepdims=True)
    power = (scalp[:, known] ** 2).sum(axis=1)
    gains = (scalp * long)[:, known].sum(axis=1) / np.where(power > 0, power, np.inf)
    return np.asarray(long - gains[:, None] * scalp)
