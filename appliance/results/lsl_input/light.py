"""The sites, wavelengths and distances of a stream of raw light."""

from __future__ import annotations

import math
import re
from collections import Counter

from appliance.hardware.lsl.metadata import StreamMetadata, number
from appliance.hardware.montage import OFF
from appliance.hardware.settings import LslInputSettings
from appliance.results.lsl_input.leads import channel_entries
from appliance.signals import InputError, LightChannel, Optics
from appliance.storage.night.layout import MOST_LIGHTS

_RATES_HZ = (1, 2, 5, 10, 25, 50)
"""Those that divide the sample rate."""
_LABEL = re.compile(r"(.*?\w)[\s_:@-]+[\[(]?(\d{3,4}(?:\.\d+)?) ?(?:nm)?[\])]?", re.I)
_COMPUTED = re.compile(r"hb|oxy|\bd?od\b|density|concentration|mol|phase|ambient|dark", re.I)
_WAVELENGTHS_NM = (600, 1100)
_DISTANCES_MM = (5, 100)
_MM_PER = {"m": 1000.0, "cm": 10.0, "mm": 1.0}
_SITE_LENGTH = 8
"""What a BDF label has room for, beside the wavelength."""


def plan_light(stream: StreamMetadata, settings: LslInputSettings) -> tuple[Optics, list[int]]:
    """The probe, and the place in the stream of each of its channels."""
    entries = channel_entries(stream, settings.light_labels, "--lsl-light-labels")
    if settings.light_labels:
        overruled = ("wavelen", "wavelength", "custom_name")
        entries = [{k: v for k, v in each.items() if k not in overruled} for each in entries]
    raw = {place: each for place, each in enumerate(entries) if _is_raw(each)}
    if not raw:
        raise InputError(
            f"{stream.name}: it holds no raw light; have its sender stream intensities, "
            "not hemoglobin or optical density"
        )
    named = {place: name for place, each in raw.items() if (name := _site_and_wavelength(each))}
    if not named:
        raise InputError(
            f"{stream.name}: it does not give sites and wavelengths; name its {len(entries)} "
            "channels in order, as in --lsl-light-labels 'Fp1 760,Fp1 850,off'"
        )
    sites = {site.casefold(): site for site, _ in named.values()}
    wanted = {site.casefold() for site in settings.sites} or set(sites)
    named = {place: name for place, name in named.items() if name[0].casefold() in wanted}
    if wanted - set(sites) or len(named) > MOST_LIGHTS:
        unknown = ", ".join(sorted(wanted - set(sites)))
        cause = f"it has no site {unknown}" if unknown else f"a night holds {MOST_LIGHTS} lights"
        raise InputError(
            f"{stream.name}: {cause}; choose with --lsl-sites from: {', '.join(sites.values())}"
        )
    counts = Counter(site for site, _ in named.values())
    for (site, _), times in Counter(named.values()).items():
        if times > 1 or counts[site] < 2 or len(site) > _SITE_LENGTH or not site.isascii():
            raise InputError(
                f"{stream.name}: the site {site!r} needs two or more wavelengths, each once, and "
                f"a name of up to {_SITE_LENGTH} ASCII characters; give --lsl-light-labels"
            )
    lights = tuple(
        LightChannel(site, nm, _distance_mm(stream, raw[place], site, settings))
        for place, (site, nm) in named.items()
    )
    rate_hz = next((hz for hz in _RATES_HZ if hz >= 0.99 * stream.rate_hz), _RATES_HZ[-1])
    return Optics(lights, float(rate_hz)), list(named)


def _is_raw(entries: dict[str, str]) -> bool:
    about = " ".join(entries.get(key, "") for key in ("label", "type", "measure", "unit"))
    return entries.get("label", "").lower() != OFF and not _COMPUTED.search(about.replace("_", " "))


def _site_and_wavelength(entries: dict[str, str]) -> tuple[str, float] | None:
    label = entries.get("label", "")
    match = _LABEL.fullmatch(label)
    nm = number(entries.get("wavelen") or entries.get("wavelength") or (match[2] if match else ""))
    if not _WAVELENGTHS_NM[0] <= nm <= _WAVELENGTHS_NM[1]:
        return None
    source, detector = entries.get("source"), entries.get("detector")
    if match and float(match[2]) == nm:
        return match[1], nm
    if source and detector:
        return f"{'S' * source.isdigit()}{source}-{'D' * detector.isdigit()}{detector}", nm
    site = entries.get("custom_name") or label.partition(":")[0]
    return (site, nm) if site else None


def _distance_mm(
    stream: StreamMetadata, entries: dict[str, str], site: str, settings: LslInputSettings
) -> float:
    if settings.distance_mm is not None:
        return settings.distance_mm
    source, detector = (
        stream.optodes.get((function, label)) or stream.optodes.get(("", label))
        for function in ("source", "detector")
        for label in [entries.get(function, "?")]
    )
    length = math.dist(source, detector) if source and detector else math.nan
    length = number(entries["distance"]) if "distance" in entries else length
    distance_mm = length * _MM_PER[settings.length_unit]
    if math.isnan(distance_mm):
        raise InputError(
            f"{stream.name}: it does not say how far {site}'s source is from its detector; "
            "give --distance-mm"
        )
    # Centimeters that were taken for millimeters would make all hemoglobin ten times too large.
    if not _DISTANCES_MM[0] <= distance_mm <= _DISTANCES_MM[1]:
        raise InputError(
            f"{stream.name}: {site}'s source is {distance_mm:.3g} mm from its detector, which "
            "cannot be; give --length-unit or --distance-mm"
        )
    return round(distance_mm, 2)
