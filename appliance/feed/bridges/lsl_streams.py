"""The Lab Streaming Layer streams of a box, described in XDF's terms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pylsl

from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.info import InfoMessage

_SITE_CHANNELS = (("hbo", "HbO"), ("hbr", "HbR"), ("hbo clean", "HbO"), ("hbr clean", "HbR"))
"""Each site's channels, in the order of `hemoglobin_sample`: the end of the label, and the type."""
_TYPES = {"eeg": "EEG", "eog": "EOG", "emg": "EMG", "ecg": "ECG", "breath": "Resp"}
_UNITS = {"uV": "microvolts"}


@dataclass(frozen=True)
class Stream:
    """The description of one outlet."""

    type: str
    rate_hz: float
    channels: list[dict[str, str]]
    acquisition: dict[str, str]

    def open(self, name: str) -> pylsl.StreamOutlet:
        """Open the outlet. Its name is also the source id, by which an inlet finds it again."""
        values = "string" if self.type == "Markers" else "float32"
        described = pylsl.StreamInfo(
            name, self.type, len(self.channels), self.rate_hz, values, name
        )
        channels = described.desc().append_child("channels")
        for channel in self.channels:
            _fill(channels.append_child("channel"), channel)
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
        {"label": f"{site} {ending}", "type": kind, "measure": kind, "unit": "micromolar"}
        for site in sites_of(info)
        for ending, kind in _SITE_CHANNELS
    ]
    marker = {"label": "Sleep stage", "type": "Marker", "duration_s": str(info.epoch_s)}
    streams = {
        "signals": Stream("EEG", info.rate_hz, leads, made),
        "hemoglobin": Stream("NIRS", 1.0, hemoglobin, made),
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


def _fill(element: Any, values: dict[str, str]) -> None:
    for name, text in values.items():
        element.append_child_value(name, text)
