"""Hemoglobin under the probe, and the light that gets through it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from appliance.signals import EPOCH_S, Floats, Optics, Stage
from appliance.simulation.sleeper.body import Rhythms, SmoothNoise
from appliance.simulation.sleeper.script import TURN_S, EpochScript

# Cope's absorption spectra, as natural-log absorption per millimeter and micromole. On purpose
# neither the table nor the units of the analysis, so that a wrong factor there cannot cancel out.
_WAVELENGTHS_NM = (730, 760, 805, 850)
_HBO_PER_MM_UM = (1.009e-4, 1.403e-4, 2.066e-4, 2.669e-4)
_HBR_PER_MM_UM = (2.999e-4, 3.855e-4, 1.875e-4, 1.810e-4)
_PATH_FACTORS = (5.22, 5.12, 4.96, 4.81)

HBO_BY_STAGE_UM = {
    Stage.W: 0.0,
    Stage.N1: -0.6,
    Stage.N2: -1.2,
    Stage.N3: -2.2,
    Stage.N4: -2.6,
    Stage.R: 0.4,
}
HBR_PER_HBO = -0.3
"""More flow washes HbR out."""
_SETTLING_S = 40.0
_RESPONSE_S = 1.8
"""The time constant of a task's response, a gamma function that is half way up after 6.6 s."""
_RESPONSE_ENDS_S = 60.0
_WARM_UP_S = 600.0
_WANDER_UM, _MAYER_UM, _BREATH_UM, _PULSE_UM = 0.12, 0.15, 0.06, 0.3
_ARTERIAL_HBR_PER_HBO = 0.05
_UM_PER_DESATURATION_PCT = 0.25
_TURN_STEP, _TURN_SWING = 0.05, 0.12
"""Typical changes of log intensity: from a new seat of the probe, and while it moves."""


@dataclass(frozen=True)
class Physiology:
    """What moves the light apart from the body's rhythms. `Sleeper` describes the fields."""

    stage_effect: float
    led_drift: float
    tasks: Sequence[tuple[float, float]]
    task_response_um: float


class Tissue:
    """Renders the optical channels, an epoch at a time."""

    def __init__(self, optics: Optics, physiology: Physiology, rng: np.random.Generator) -> None:
        self._rate_hz = optics.rate_hz
        self._physiology = physiology
        self._rng = rng
        names = [channel.site for channel in optics.channels]
        sites = list(dict.fromkeys(names))
        self._site = [sites.index(name) for name in names]
        nm = np.array([[channel.wavelength_nm] for channel in optics.channels])
        distance_mm = np.array([[channel.distance_mm] for channel in optics.channels])
        path_mm = distance_mm * np.interp(nm, _WAVELENGTHS_NM, _PATH_FACTORS)
        self._per_hbo = path_mm * np.interp(nm, _WAVELENGTHS_NM, _HBO_PER_MM_UM)
        self._per_hbr = path_mm * np.interp(nm, _WAVELENGTHS_NM, _HBR_PER_MM_UM)
        self._dimming = physiology.led_drift * np.interp(nm, (730, 850), (1.0, 0.6))
        self._smooth_noise = SmoothNoise(rng, knots=1, rows=len(sites))
        self._level_um = 0.0
        self._seat = np.zeros((len(names), 1))
        self._shifts: dict[float, Floats] = {}

    def __call__(self, script: EpochScript, rhythms: Rhythms) -> tuple[Floats, Floats, Floats]:
        """Transmission by channel, and HbO and HbR by site."""
        times_s = script.times_s(self._rate_hz)
        slow = self._stage_um(script, times_s) + self._task_um(self._physiology.tasks, times_s)
        slow = slow + _WANDER_UM * self._smooth_noise(len(times_s))
        since_s = rhythms.since_heart_cycle_s(times_s)
        pulse = np.exp(-(((since_s - 0.48) / 0.11) ** 2))
        pulse += 0.4 * np.exp(-(((since_s - 0.68) / 0.1) ** 2)) - 0.27
        arterial = _PULSE_UM * pulse + _MAYER_UM * rhythms.mayer(times_s)
        arterial += _BREATH_UM * rhythms.breath(times_s)
        hbo, hbr = slow + arterial, HBR_PER_HBO * slow + _ARTERIAL_HBR_PER_HBO * arterial
        unloaded = _UM_PER_DESATURATION_PCT * script.apneas.desaturation_pct(times_s)
        hbo, hbr = hbo - unloaded, hbr + unloaded
        absorbed = self._per_hbo * hbo[self._site] + self._per_hbr * hbr[self._site]
        output = 1 + self._dimming * np.expm1(-times_s / _WARM_UP_S)
        return output * np.exp(self._coupling(script, times_s) - absorbed), hbo, hbr

    def task_transmission(self, onset_s: float, duration_s: float, times_s: Floats) -> Floats:
        """The factor by which one more task changes each channel's light."""
        hbo_um = self._task_um([(onset_s, duration_s)], times_s)
        return np.asarray(np.exp(-(self._per_hbo + HBR_PER_HBO * self._per_hbr) * hbo_um))

    def _stage_um(self, script: EpochScript, times_s: Floats) -> Floats:
        goal = self._physiology.stage_effect * HBO_BY_STAGE_UM[script.stage]
        gap = self._level_um - goal
        self._level_um = goal + gap * np.exp(-EPOCH_S / _SETTLING_S)
        return np.asarray(goal + gap * np.exp((script.start_s - times_s) / _SETTLING_S))

    def _task_um(self, tasks: Sequence[tuple[float, float]], times_s: Floats) -> Floats:
        response = np.zeros(len(times_s))
        for onset_s, duration_s in tasks:
            if times_s[0] - duration_s - _RESPONSE_ENDS_S < onset_s < times_s[-1]:
                response += _rise(times_s - onset_s) - _rise(times_s - onset_s - duration_s)
        return self._physiology.task_response_um * response

    def _coupling(self, script: EpochScript, times_s: Floats) -> Floats:
        """Log of the optical contact: a turn shakes the probe and leaves it seated anew."""
        coupling = np.repeat(self._seat, len(times_s), axis=1)
        for onset_s in script.turns_s:
            if onset_s not in self._shifts:
                by_site = self._rng.standard_normal((max(self._site) + 1, 1))[self._site]
                seat = by_site + 0.3 * self._rng.standard_normal(self._seat.shape)
                self._shifts[onset_s] = _TURN_STEP * seat - self._seat
            progress = np.clip((times_s - onset_s) / TURN_S * 5 - 2, 0, 1)
            coupling += self._shifts[onset_s] * progress
        for onset_s in [s for s in self._shifts if s + TURN_S <= script.start_s + EPOCH_S]:
            self._seat = self._seat + self._shifts.pop(onset_s)
        if script.turns_s:
            phase = np.array(self._site)[:, None]
            swing = np.sin(2.3 * times_s + phase) + 0.5 * np.sin(7.1 * times_s + 2 * phase)
            coupling += _TURN_SWING * script.movement(times_s) * swing
        return coupling


def _rise(elapsed_s: Floats) -> Floats:
    x = np.maximum(elapsed_s, 0) / _RESPONSE_S
    return np.asarray(1 - np.exp(-x) * (1 + x + x**2 / 2 + x**3 / 6))
