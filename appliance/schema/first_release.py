"""The settings that release 0.1.0 accepts. It refuses any other, and a box can roll back to it.

These lists are frozen: a new key or choice is never added here. They hold no ranges of numbers, so
to widen a range, add a new key.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

Key = tuple[str, ...]
"""A setting's sections and its name."""

PROFILE = ("board", "profile")
PROFILES = ("pieeg-8", "pieeg-16", "somnobox-8", "somnobox-16")
USB_DATA = "/media/somnobox/nights"
"""On a disk that 0.1.0 does not mount, so that release is given the card's folder."""
_SWITCHES = (
    "sleep.markov heart.invert_belt simulate board.montage.bipolar simulation.real_clock web.tls "
    "mqtt.tls"
)
_NUMBERS = (
    "sleep.events.spindle_uv sleep.events.k_complex_uv sleep.events.slow_wave_uv "
    "sleep.events.vertex_wave_uv sleep.events.eye_movement_uv quality.hum_uv quality.flat_uv "
    "quality.noisy_uv spectrum.order spectrum.frame_s spectrum.model_rate_hz spectrum.highpass_hz "
    "spectrum.lowpass_hz spectrum.notch_hz spectrum.baseline_hz spectrum.gate_uv "
    "spectrum.gate_beta spectrum.bands.delta spectrum.bands.theta spectrum.bands.alpha "
    "spectrum.bands.beta spectrum.map_every_s spectrum.map_average_s nirs.dpf nirs.age_years "
    "board.led_ma board.priority board.core board.button_gpio board.status_led_gpio "
    "simulation.seed simulation.hours simulation.clock_error_ppm simulation.clock_wander_ppm "
    "simulation.second_clock_error_ppm simulation.electrode_kohm simulation.transmission "
    "simulation.crosstalk_uv_per_ma simulation.faults.at_s simulation.faults.for_s "
    "simulation.faults.size night.start_after_contact_s night.end_after_off_min "
    "night.expected_hours night.when_full_keep_nights health.battery_hours "
    "health.close_at_battery_percent health.analysis_timeout_s web.port mqtt.port"
)
_TEXTS = (
    "heart.calm_channel data state board.profile board.montage board.montage.label "
    "simulation.faults.lead health.sysfs feed.endpoint web.address web.names web.certificate "
    "web.certificate_key lsl.name mqtt.host mqtt.username mqtt.password mqtt.password_file "
    "mqtt.ca_file mqtt.certificate mqtt.certificate_key mqtt.name mqtt.prefix "
    "mqtt.discovery_prefix"
)
_CHOICES = {
    "sleep.events.preset": ("default paper"),
    "spectrum.estimator": ("burg levinson multitaper welch"),
    "spectrum.gate_measure": ("abs square"),
    "spectrum.map_interpolation": ("neighbors spline"),
    "nirs.extinction": ("cope prahl"),
    "heart.detector": ("pan-tompkins wavelet"),
    "board.pi": ("4 5 3b auto zero2w"),
    "board.montage.kind": ("eeg eog emg ecg breath other"),
    "board.montage.gain": ("1 2 4 6 8 12 24"),
    "board.gain": ("1 2 4 6 8 12 24"),
    "board.mains_hz": ("50 60"),
    "board.slot_ms": ("2 4"),
    "simulation.faults.kind": (
        "adc_droop bus_high bus_low chip_reset corrupt_frame drdy_stop electrodes_off flat hum "
        "lead_off no_noise probe_lifted rail register_flip room_light second_chip_dead stall "
        "swapped_selects"
    ),
    "feed.security": ("auto curve plain_text"),
}
_TYPES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(_SWITCHES.split(), (bool,)),
    **dict.fromkeys(_NUMBERS.split(), (int, float)),
    **dict.fromkeys(_TEXTS.split(), (str,)),
}
KEYS = frozenset((*_TYPES, *_CHOICES))
_SECTIONS = {key.rpartition(".")[0] for key in KEYS}


def accepts(key: Key, value: Any) -> bool:
    """Whether 0.1.0 knows this key, and this kind of value or this choice for it."""
    name = ".".join(key)
    if isinstance(value, Mapping):
        return name in _SECTIONS and all(accepts((*key, k), v) for k, v in value.items())
    if name not in KEYS and name not in _SECTIONS:
        return False
    if isinstance(value, list | tuple):
        return all(accepts(key, item) for item in value)
    if value is None:
        return True
    if (key, value) == (("data",), USB_DATA):
        return False
    if key == PROFILE and isinstance(value, str):
        spelled = _profile_name(value)
        is_path = "/" in value or spelled.endswith(".toml")
        return is_path or spelled in PROFILES or f"{spelled}-8" in PROFILES
    if name in _CHOICES:
        choice = f"{value:g}" if isinstance(value, float) else str(value)
        return choice.lower() in _CHOICES[name].split()
    return isinstance(value, _TYPES.get(name, ()))


def stand_in(key: Key, value: Any) -> str | None:
    """What 0.1.0 is given in place of a value that it refuses. None leaves it its default.

    A profile named after one of its own, as `pieeg-8-light` is, is that board with more on it.
    """
    if (key, value) == (("data",), USB_DATA):
        return "nights"
    name = _profile_name(value) if key == PROFILE and isinstance(value, str) else ""
    return next((first for first in PROFILES if name.startswith(f"{first}-")), None)


def _profile_name(text: str) -> str:
    return text.strip().lower().replace("_", "-").replace(" ", "-")
