"""Synthetic per-second nights, with events that cluster in stages whose levels differ."""

import numpy as np
from scipy import signal

from appliance.signals import Setup
from appliance.simulation.sleeper import Sleeper

LEVELS_UM = {"W": 0.0, "N1": -0.5, "N2": -1.0, "N3": -2.0, "N4": -2.5, "R": 0.5}
PER_MINUTE = {
    "spindle": {"N2": 4, "N3": 2, "N4": 1},
    "slow_wave": {"N2": 1, "N3": 10, "N4": 20},
    "arousal": {"N1": 0.8, "N2": 0.3, "R": 0.3},
}
SIZES_UM = {"spindle": 0.3, "slow_wave": -0.15, "arousal": 1.0}


def shape(time_s):
    """A gamma response that peaks at 1 after 6 s."""
    after = np.maximum(time_s, 0) / 6
    return after**4 * np.exp(4 * (1 - after))


def night(seed, hours=8.0, sizes_um=SIZES_UM):
    """HbO with stage levels, drift, a random walk, Mayer waves and noise; onsets; stages."""
    rng, seconds = np.random.default_rng(seed), round(hours * 3600)
    stages = [str(stage) for stage in Sleeper(Setup(), seed).hypnogram(seconds // 30)]
    by_second = np.repeat(stages, 30)
    levels = np.array([LEVELS_UM[stage] for stage in by_second])
    hbo = signal.lfilter([1 / 60], [1, -59 / 60], levels) + np.linspace(0, 3, seconds)
    mayer = signal.lfilter([1], [1, -1.8 * np.cos(0.6), 0.81], rng.normal(0, 0.06, seconds))
    hbo += mayer + np.cumsum(rng.normal(0, 0.02, seconds)) + rng.normal(0, 0.05, seconds)
    onsets_s = {}
    for kind, rates in PER_MINUTE.items():
        chance = np.array([rates.get(stage, 0) / 60 for stage in by_second])
        chance *= np.repeat(rng.gamma(2, 0.5, seconds // 10), 10)
        onsets_s[kind] = np.flatnonzero(rng.random(seconds) < chance).astype(float)
        sizes = np.zeros(seconds)
        sizes[onsets_s[kind].astype(int)] = rng.normal(1, 0.3, len(onsets_s[kind]))
        hbo += sizes_um.get(kind, 0) * np.convolve(sizes, shape(np.arange(40)))[:seconds]
    return hbo, onsets_s, stages
