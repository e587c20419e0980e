"""The modified Beer-Lambert law and its constants. Sampling waits for this module: no SciPy.

`extinction.csv` is in 1/(cm·mol/L), base 10. Its columns are Prahl's compilation of the data of
Gratzer and Kollias, and the UCL spectra of Cope and of Matcher et al.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.nirs.settings import NirsSettings
from appliance.schema.hemoglobin import OpticalConstants, SiteConstants
from appliance.signals import Floats, InputError, LightChannel, LightChannelWithDpf, Optics

FALLBACK_DPF = 6.0
_TISSUE_PER_MM = {730: (0.015, 0.8), 850: (0.023, 0.95)}
"""Absorption and reduced scattering of the forehead (Kim & Yoo 2018)."""
_LED_TOLERANCE_NM = 5
_AGE_FORMULA_NM = (680, 860)
"""It was fitted from 690 to 832 nm, and its cubic falls to zero a little way outside."""
_CM_PER_MM, _MOLAR_PER_UM = 0.1, 1e-6


@functools.cache
def _spectra() -> NDArray[Any]:
    text = resources.files(__package__).joinpath("extinction.csv").read_text(encoding="ascii")
    return np.genfromtxt(text.splitlines(), delimiter=",", names=True)


def extinction(wavelength_nm: float, table: str = "prahl") -> tuple[float, float]:
    """Molar extinction of HbO and HbR in 1/(cm·mol/L), base 10."""
    spectra = _spectra()
    known = spectra["nm"]
    if not known[0] <= wavelength_nm <= known[-1]:
        raise InputError(
            f"no extinction coefficients at {wavelength_nm:g} nm; "
            f"use wavelengths from {known[0]:g} to {known[-1]:g} nm"
        )
    hbo, hbr = (
        np.interp(wavelength_nm, known, spectra[f"{table}_{kind}"]) for kind in ("hbo", "hbr")
    )
    return float(hbo), float(hbr)


def tissue_dpf(wavelength_nm: float, distance_mm: float) -> float | None:
    """The path-length factor by diffusion in a half space; None for unknown tissue properties."""
    for known_nm, (absorption, scattering) in _TISSUE_PER_MM.items():
        if abs(wavelength_nm - known_nm) <= _LED_TOLERANCE_NM:
            depth = distance_mm * math.sqrt(3 * absorption * scattering)
            return 0.5 * math.sqrt(3 * scattering / absorption) * (1 - 1 / (1 + depth))
    return None


def age_dpf(wavelength_nm: float, age_years: float) -> float | None:
    """The forehead's path-length factor by Scholkmann & Wolf 2013; None outside its range."""
    if not _AGE_FORMULA_NM[0] <= wavelength_nm <= _AGE_FORMULA_NM[1]:
        return None
    by_wavelength = np.polyval([-5.723e-7, 0.001245, -0.9025, 223.3], wavelength_nm)
    return float(by_wavelength + 0.05624 * age_years**0.8493)


def _path_factors(
    channels: Sequence[LightChannel], settings: NirsSettings
) -> tuple[list[float], str]:
    """A site's factors and their source. All fall back together: a mix would leak HbO into HbR."""
    if settings.dpf is not None:
        return [settings.dpf] * len(channels), "given"
    stated = [c.dpf for c in channels if isinstance(c, LightChannelWithDpf)]
    if settings.age_years is None and len(stated) == len(channels):
        return stated, "given"
    if settings.age_years is not None:
        found, source = [age_dpf(c.wavelength_nm, settings.age_years) for c in channels], "age"
    else:
        found, source = [tissue_dpf(c.wavelength_nm, c.distance_mm) for c in channels], "tissue"
    known = [factor for factor in found if factor is not None]
    if len(known) < len(channels):
        return [FALLBACK_DPF] * len(channels), "fallback"
    return known, source


def site_rows(optics: Optics) -> dict[str, list[int]]:
    """Each site's light channels, from the shortest wavelength up."""
    sites: dict[str, list[int]] = {}
    for row, channel in enumerate(optics.channels):
        sites.setdefault(channel.site, []).append(row)
    for rows in sites.values():
        rows.sort(key=lambda row: optics.channels[row].wavelength_nm)
    return sites


def row_grid(optics: Optics) -> NDArray[np.intp]:
    """Light channels as sites by wavelengths. A site with fewer than the rest repeats its last."""
    sites = site_rows(optics).values()
    width = max(len(rows) for rows in sites)
    return np.array([rows + rows[-1:] * (width - len(rows)) for rows in sites])


def _site_constants(
    site: str, rows: list[int], optics: Optics, settings: NirsSettings
) -> SiteConstants:
    channels = [optics.channels[row] for row in rows]
    if len({channel.wavelength_nm for channel in channels}) < 2:
        raise InputError(f"site {site} has one wavelength; hemoglobin needs two")
    if not all(0 < channel.distance_mm < math.inf for channel in channels):
        raise InputError(f"site {site} has no source-detector distance; give one in mm")
    factors, source = _path_factors(channels, settings)
    spectra = np.array([extinction(c.wavelength_nm, settings.extinction) for c in channels])
    path_cm = _CM_PER_MM * np.array([c.distance_mm for c in channels]) * factors
    inverse = np.linalg.pinv(spectra * path_cm[:, None] * _MOLAR_PER_UM)
    return SiteConstants(
        site=site,
        rows=rows,
        wavelengths_nm=[float(channel.wavelength_nm) for channel in channels],
        distance_mm=float(channels[0].distance_mm),
        dpf=factors,
        dpf_source=source,
        extinction_hbo=spectra[:, 0].tolist(),
        extinction_hbr=spectra[:, 1].tolist(),
        hbo_um_per_od=inverse[0].tolist(),
        hbr_um_per_od=inverse[1].tolist(),
    )


def optical_constants(optics: Optics, settings: NirsSettings) -> OpticalConstants:
    """The constants that turn this probe's raw light into hemoglobin."""
    sites = [_site_constants(*site, optics, settings) for site in site_rows(optics).items()]
    fallen = {nm for s in sites if s.dpf_source == "fallback" for nm in s.wavelengths_nm}
    basis = "tissue properties" if settings.age_years is None else "age"
    note = (
        f"The path-length factor is not known from {basis} for "
        f"{' and '.join(f'{nm:g}' for nm in sorted(fallen))} nm, so {FALLBACK_DPF:g} is used; "
        "set it with --dpf."
    )
    return OpticalConstants(
        formula="I = (lit - ambient) / current_ma; od = -log10(I / I0); "
        "hbo_um = sum(hbo_um_per_od * od[rows]); hbr_um likewise",
        baseline="I0 is the geometric mean of the first 30 good seconds",
        extinction=settings.extinction,
        extinction_unit="1/(cm mol/L), base 10",
        age_years=settings.age_years,
        sites=sites,
        notes=[note] if fallen else [],
    )


def um_per_log_light(constants: OpticalConstants) -> Floats:
    """The weights from changes of ln I to µM: sites by (HbO, HbR) by the columns of `row_grid`."""
    sites = constants.sites
    weights = np.zeros((len(sites), 2, max(len(site.rows) for site in sites)))
    for matrix, site in zip(weights, sites, strict=True):
        matrix[:, : len(site.rows)] = site.hbo_um_per_od, site.hbr_um_per_od
    return weights / -math.log(10)
