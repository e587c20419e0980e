"""The thresholds of the event detectors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from appliance.signals import Settings


@dataclass(frozen=True)
class Thresholds:
    """The limits that a wave must reach to be detected. Amplitudes are from peak to peak."""

    spindle_hz: tuple[float, float]
    spindle_uv: float
    k_complex_uv: float
    slow_wave_uv: float
    vertex_wave_uv: float
    vertex_wave_hz: tuple[float, float]
    eye_movement_uv: float = 60.0
    spindle_s: float = 0.5
    spindle_power_uv2: float = 10**1.25
    """A7's floor of sigma power."""


PRESETS = {
    "default": Thresholds((11.0, 16.0), 10.0, 90.0, 75.0, 60.0, (2.5, 10.0)),
    # Kim & Yoo 2018. Its 10 µV spindle, as a sine, has this power.
    "paper": Thresholds((12.0, 16.0), 10.0, 200.0, 75.0, 75.0, (5.0, 14.0), spindle_power_uv2=12.5),
}
_OVERRIDES = ("spindle_uv", "k_complex_uv", "slow_wave_uv", "vertex_wave_uv", "eye_movement_uv")


class EventSettings(Settings, frozen=True):
    """The `[sleep.events]` section: a preset, and any thresholds that replace the preset's."""

    preset: str = "default"
    """`default`, or `paper` for the thresholds of Kim & Yoo 2018; see docs/events.md."""
    spindle_uv: float | None = None
    """A spindle's least amplitude, peak to peak; the preset's unless set."""
    k_complex_uv: float | None = None
    """The same for a K-complex."""
    slow_wave_uv: float | None = None
    """The same for a slow wave."""
    vertex_wave_uv: float | None = None
    """The same for a vertex wave."""
    eye_movement_uv: float | None = None
    """The same for an eye movement."""

    def __post_init__(self) -> None:
        if self.preset not in PRESETS:
            raise ValueError(f"preset must be {' or '.join(PRESETS)}, not {self.preset!r}")
        for name in _OVERRIDES:
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} must be a positive number of microvolts, not {value}")

    @property
    def thresholds(self) -> Thresholds:
        given = {name: getattr(self, name) for name in _OVERRIDES}
        return replace(PRESETS[self.preset], **{k: v for k, v in given.items() if v is not None})


class InvertedEventSettings(EventSettings, frozen=True):
    """The same settings, for a finished recording whose EEG was found to be upside down.

    The finding comes from the whole recording, so it is handed to the event detectors alone.
    """
