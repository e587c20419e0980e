"""The Lab Streaming Layer streams of a box, described in XDF's terms."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pylsl
from numpy.typing import NDArray

from appliance.analysis.nirs.optical_density import CLIPPING_SHARE
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.info import InfoMessage
from appliance.signals import Optics

_SITE_CHANNELS = (("hbo", "HbO"), ("hbr", "HbR"), ("hbo clean", "HbO"), ("hbr clean", "HbR"))
"""Each site's channels, in the order of `hemoglobin_sample`: the end of the label, and the type."""
_TYPES = {"eeg": "EEG", "eog": "EOG", "emg": "EMG", "ecg": "ECG", "breath": "Resp"}
_TYPES |= {"abdomen": "Resp", "airflow": "Airflow", "spo2": "SpO2"}
_UNITS = {"uV": "microvolts", "%": "percent"}


@dataclass(frozen=True)
class Stream:
    """The description of one outlet."""

    type: str
    rate_hz: float
    channels: list[dict[str, str]]
    acquisition: dict[str, str]
    optodes: list[tuple[str, str, float, float]] = field(default_factory=list)
    """Each one's label, function, and X and Y in millimeters."""

    def open(self, name: str) -> pylsl.StreamOutlet:
        """Open the outlet. Its name is also the source id, by which an inlet finds it again."""
        values = "string" if self.type == "Markers" else "float32"
        described = pylsl.StreamInfo(
            name, self.type, len(self.channels), self.rate_hz, values, name
        )
        channels = described.desc().append_child("channels")
        for channel in self.channels:
            _fill(channels.append_child("channel"), channel)
        if self.optodes:
            optodes = described.desc().append_child("optodes")
        for label, function, x_mm, y_mm in self.optodes:
            optode = optodes.append_child("optode")
            _fill(optode, {"label": label, "function": function})
            _fill(optode.append_child("location"), {"X": f"{x_mm:g}", "Y": f"{y_mm:g}", "Z": "0"})
        _fill(described.desc().append_child("acquisition"), self.acquisition)
        return pylsl.StreamOutlet(described)


def streams_of(info: InfoMessage) -> dict[str, Stream]:
    """The streams of a box with this `info`, by the feed's topic."""
    made = {"manufacturer": "Somnobox", "model": info.board or ""}
    made |= {"source": info.source or "", "software": info.software}
    leads = [
        {
            "label": channel.label,
            "type": _TYPES.get(channel.kind, "Misc"),
            "unit": _UNITS.get(channel.unit, channel.unit),
        }
        for channel in info.channels
    ]
    hemoglobin = [
        {"label": f"{site} {ending}", "type": kind, "unit": "micromolar"} | _ends(site)
        for site in sites_of(info)
        for ending, kind in _SITE_CHANNELS
    ]
    lights = info.optics.channels if info.optics else ()
    light = [
        {"label": f"{each.site} {each.wavelength_nm:g}", "type": "Intensity", "unit": "normalized"}
        | _ends(each.site)
        | {"wavelen": f"{each.wavelength_nm:g}"}
        for each in lights
    ]
    # Only the distance within a site is known, so the sites are set in a row.
    optodes = [
        (f"{site} {function[0]}", function, 100.0 * place, y_mm)
        for place, (site, mm) in enumerate({c.site: c.distance_mm for c in lights}.items())
        for function, y_mm in (("Source", 0.0), ("Detector", mm))
    ]
    marker = {"label": "Sleep stage", "type": "Marker", "duration_s": str(info.epoch_s)}
    streams = {
        "signals": Stream("EEG", info.rate_hz, leads, made),
        "hemoglobin": Stream("NIRS", 1.0, hemoglobin, made, optodes),
        "optics": Stream("NIRS", info.optics.rate_hz if info.optics else 0, light, made, optodes),
        "stage": Stream("Markers", pylsl.IRREGULAR_RATE, [marker], made),
    }
    return {topic: stream for topic, stream in streams.items() if leads and stream.channels}


def sites_of(info: InfoMessage) -> list[str]:
    lights = info.optics.channels if info.optics else []
    return list(dict.fromkeys(light.site for light in lights))


def hemoglobin_sample(second: HemoglobinMessage) -> list[float]:
    """One sample of the hemoglobin stream."""
    sites = zip(second.hbo_um, second.hbr_um, second.hbo_clean_um, second.hbr_clean_um, strict=True)
    return [math.nan if value is None else value for site in sites for value in site]


def light_samples(readings: NDArray[Any], optics: Optics) -> NDArray[Any]:
    """Samples of the optics stream: light less ambient for each mA, and NaN where it is clipped."""
    lit, ambient, current_ma = np.split(readings, 3)
    usable = (current_ma > 0) & (lit < CLIPPING_SHARE * (optics.saturation or math.inf))
    return np.asarray((lit - ambient) / np.where(usable, current_ma, np.nan))


def _ends(site: str) -> dict[str, str]:
    return {"measure": "Amplitude", "source": f"{site} S", "detector": f"{site} D"}


def _fill(element: Any, values: dict[str, str]) -> None:
    for name, text in values.items():
        element.append_child_value(name, text)
