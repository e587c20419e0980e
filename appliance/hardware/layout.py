"""A board as it is to be used: its profile, its Pi and its montage, checked against each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from appliance.hardware.montage import Lead, assign_leads
from appliance.hardware.profile import Pi, Profile, load_profile, objections, pis
from appliance.hardware.settings import BoardSettings
from appliance.signals import BELTS, Acquisition, InputError, LightChannel, Optics, Setup

ADC_REFERENCE_V = 2.5
VOLTS_PER_LIGHT_SUM = ADC_REFERENCE_V / 2**16 / 16
DETECTOR_GAIN = 10
"""Of the amplifier behind each OPT101."""
DETECTOR_CLIPS_V = 2.0
"""A reading counts as clipped from here, well before the amplifier's rail."""
KIT_CLIPS_V = 0.25
"""The light kit has no amplifier, and its ADC ends at 0.256 V."""
_FRAME_SLOTS = 10
_SLEEP_BAND_TOP_HZ = 35
_MODEL_FILE = Path("/proc/device-tree/model")
_USUAL_PI = "4"


@dataclass(frozen=True)
class BoardLayout:
    """A board's settings, profile, Pi and leads."""

    settings: BoardSettings
    profile: Profile
    pi: Pi
    leads: tuple[Lead, ...]
    senses_belts: bool = False
    """Only for a replay: a real piezo belt passes no lead-off current, and would rail."""

    @property
    def bias(self) -> bool:
        return self.profile.bias if self.settings.bias is None else self.settings.bias

    @property
    def lead_off(self) -> bool:
        return self.profile.lead_off if self.settings.lead_off is None else self.settings.lead_off

    def senses(self, lead: Lead) -> bool:
        """Whether a lead-off current flows through a lead."""
        return self.lead_off and (self.senses_belts or lead.kind not in BELTS)

    def changed(self, **settings: bool) -> BoardLayout:
        """The same leads, with another `bias` or `lead_off`."""
        return replace(self, settings=msgspec.structs.replace(self.settings, **settings))

    @property
    def series_ohm(self) -> float:
        """All that lies between an electrode and its input."""
        return self.profile.series_ohm + 1e3 * self.settings.lead_resistor_kohm

    @property
    def slot_ms(self) -> int:
        """The light kit's conversion needs the longer slot."""
        return 4 if self.profile.light_kit else self.settings.slot_ms

    @property
    def setup(self) -> Setup:
        optics = None
        if probe := self.profile.probe:
            lights = tuple(
                LightChannel(site, nm, probe.distance_mm)
                for nm in probe.wavelengths_nm
                for site in probe.sites
            )
            clips_v = KIT_CLIPS_V if self.profile.light_kit else DETECTOR_CLIPS_V
            optics = Optics(lights, 1000 / self.slot_ms / _FRAME_SLOTS, clips_v)
        crosstalk_hz = optics.rate_hz if optics and optics.rate_hz < _SLEEP_BAND_TOP_HZ else None
        channels = tuple(lead.channel for lead in self.leads)
        return Setup(channels, optics, self.settings.mains_hz, crosstalk_hz)

    def acquisition(self, source: str) -> Acquisition:
        steps = tuple(lead.uv_per_code for lead in self.leads)
        light_step = VOLTS_PER_LIGHT_SUM if self.profile.probe else 0.0
        return Acquisition(self.profile.title, self.setup, steps, light_step, source)


def lay_out(settings: BoardSettings) -> BoardLayout:
    """The layout that the settings describe. InputError says why a board cannot work."""
    profile = load_profile(settings.profile)
    pi = _this_pi() if settings.pi == "auto" else pis()[str(settings.pi)]
    panel = {"the button": settings.button_gpio, "the status LED": settings.status_led_gpio}
    used = {name: gpio for name, gpio in panel.items() if gpio is not None}
    if objection := next(objections(profile, pi, used), None):
        raise InputError(f"board profile {settings.profile}: {objection}")
    leads = assign_leads(settings.montage or profile.montage, profile, settings.gain)
    return BoardLayout(settings, profile, pi, leads)


def model_name() -> str:
    """What this computer's device tree calls it, if it has one."""
    return _MODEL_FILE.read_text(errors="replace").rstrip("\0") if _MODEL_FILE.is_file() else ""


def _this_pi() -> Pi:
    model = model_name().replace("Compute Module ", "")
    return next((pi for pi in pis().values() if model.startswith(pi.title)), pis()[_USUAL_PI])
