"""Breathing, heartbeat and blood pressure waves, which the belt, the ECG and the light all show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from appliance.signals import EPOCH_S, Floats, Stage
from appliance.simulation.sleeper.script import EpochScript

R_PEAK_S = 0.18
"""From the start of a heart cycle to its R peak."""
_RATE_HZ = 20
_SETTLING_S = 12.0
_TURN_BPM = 14.0

# Beats a minute; their swing with breathing and with Mayer waves; breaths a minute; unevenness.
_LEVELS = {
    Stage.W: (72.0, 1.8, 2.6, 15.5, 0.14),
    Stage.N1: (65.0, 2.2, 2.2, 14.5, 0.09),
    Stage.N2: (60.0, 2.8, 1.6, 13.8, 0.05),
    Stage.N3: (58.0, 3.2, 0.8, 13.4, 0.025),
    Stage.N4: (57.0, 3.3, 0.7, 13.2, 0.02),
    Stage.R: (66.0, 1.6, 3.0, 16.0, 0.17),
}


class SmoothNoise:
    """Smooth noise of about unit size, continuous from epoch to epoch."""

    def __init__(self, rng: np.random.Generator, knots: int, rows: int = 1) -> None:
        self._rng = rng
        self._knots = knots
        self._last = np.zeros((rows, 1))

    def __call__(self, count: int) -> Floats:
        """Rows by `count` samples that span the next epoch."""
        drawn = self._rng.standard_normal((len(self._last), self._knots))
        values = np.concatenate([self._last, drawn], axis=1)
        self._last = values[:, -1:]
        position = np.arange(count) * self._knots / count
        knot = position.astype(int)
        eased = np.sin(np.pi / 2 * (position - knot)) ** 2
        return np.asarray(values[:, knot] * (1 - eased) + values[:, knot + 1] * eased)


@dataclass(frozen=True)
class Rhythms:
    """One epoch of the body's rhythms, to be read at any rate."""

    grid_s: Floats
    breath_cycles: Floats
    breath_depth: Floats
    mayer_wave: Floats
    heart_cycles_s: Floats
    """When each heart cycle starts, with the last one before the epoch."""

    def breath(self, times_s: Floats) -> Floats:
        """Lung volume from about −1 to 1. Breathing in is quicker than breathing out."""
        angle = 2 * np.pi * np.interp(times_s, self.grid_s, self.breath_cycles)
        depth = np.interp(times_s, self.grid_s, self.breath_depth)
        return np.asarray(depth * (np.sin(angle) + 0.12 * np.sin(2 * angle)))

    def mayer(self, times_s: Floats) -> Floats:
        return np.asarray(np.interp(times_s, self.grid_s, self.mayer_wave))

    def since_heart_cycle_s(self, times_s: Floats) -> Floats:
        latest = np.searchsorted(self.heart_cycles_s, times_s, side="right") - 1
        return np.asarray(times_s - self.heart_cycles_s[latest])


class Body:
    """Integrates the rates that a stage sets into beats and breaths."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._smooth_noise = SmoothNoise(rng, knots=5, rows=5)
        self._levels: Floats | None = None
        self._cycles = {"breath": 0.0, "mayer": 0.0, "heart": 0.5}
        self._last_cycle_s = -1.0

    def __call__(self, script: EpochScript) -> Rhythms:
        elapsed_s = np.linspace(0, EPOCH_S, EPOCH_S * _RATE_HZ + 1)
        grid_s = script.start_s + elapsed_s
        goal = np.array(_LEVELS[script.stage])[:, None]
        gap = 0 * goal if self._levels is None else self._levels - goal
        levels = goal + gap * np.exp(-elapsed_s / _SETTLING_S)
        self._levels = levels[:, -1:]
        bpm, breath_swing, mayer_swing, breaths, uneven = levels
        pace, depth, mayer_pace, mayer_size, drift = np.clip(
            self._smooth_noise(len(grid_s)), -2.5, 2.5
        )

        breath = self._advance("breath", breaths / 60 * (1 + uneven * pace))
        mayer = np.sin(2 * np.pi * self._advance("mayer", 0.095 * (1 + 0.12 * mayer_pace)))
        mayer *= 1 + 0.3 * mayer_size
        effort = script.apneas.effort(grid_s)
        bpm = bpm + effort * breath_swing * np.sin(2 * np.pi * breath)
        bpm = bpm + mayer_swing * (mayer + drift / 2) + script.apneas.heart_bpm(grid_s)
        heart = self._advance("heart", (bpm + _TURN_BPM * script.movement(grid_s)) / 60)
        starts_s = np.interp(np.arange(1, int(heart[-1]) + 1), heart, grid_s)
        starts_s = np.concatenate([[self._last_cycle_s], starts_s])
        self._last_cycle_s = starts_s[-1]
        return Rhythms(grid_s, breath, effort * (1 + uneven * depth), mayer, starts_s)

    def _advance(self, name: str, rate_hz: Floats) -> Floats:
        cycles = self._cycles[name] + np.concatenate([[0], np.cumsum(rate_hz[:-1]) / _RATE_HZ])
        self._cycles[name] = cycles[-1] % 1
        return np.asarray(cycles)
