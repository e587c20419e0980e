"""Hemoglobin in realistic light: synthetic nights with each simulated forehead's level and noise.

Both are measured on the simulated board, and then put on three of the nights of `bench_nirs`.
"""

from dataclasses import replace

import numpy as np

from appliance.analysis.nirs.by_stage import hemoglobin_by_stage
from appliance.hardware.layout import DETECTOR_CLIPS_V, lay_out
from appliance.hardware.settings import BoardSettings
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.signals import Light, Stage
from appliance.simulation.forehead import FOREHEADS
from appliance.simulation.sleeper import Sleeper
from tests.analysis.nirs import probes
from tests.benchmarks.table import Row, show
from tests.hardware.boards import simulate

NIGHTS = range(10, 13)


def on_the_board(forehead):
    """Each LED's current, level and noise in a frame, and the dark level."""
    sleeper = Sleeper(lay_out(BoardSettings()).setup, stages=[Stage.W], turns_s=[])
    light = simulate(30, sleeper=sleeper, forehead=forehead)[2].light
    own_v = (light.lit - light.ambient)[:, 250:]
    noise_v = np.diff(own_v).std(axis=1) / np.sqrt(2)
    return light.current_ma[:, -1], own_v.mean(axis=1), noise_v, light.ambient.mean()


def night_figures(night, board, rng):
    """The errors of light, deep and REM sleep less wake; and the share of seconds with a pulse."""
    stages, lit, optics, truth = night
    _, level_v, noise_v, dark_v = board
    noise = rng.standard_normal(lit.shape) * noise_v[:, None] * np.sqrt(optics.rate_hz / 50)
    light = Light(dark_v + lit * level_v[:, None] + noise, np.full_like(lit, dark_v))
    output = probes.analyze(light, replace(optics, saturation=DETECTOR_CLIPS_V))[1]
    pulse = np.mean(["no_pulse" not in it for it in output.tables["hemoglobin"]["flags"][::49]])
    site = hemoglobin_by_stage(HemoglobinColumns.read(output.tables), stages).sites["all"]
    fitted = [site.groups.hbo.levels[group].change_um for group in ("light", "deep", "rem")]
    return [*np.abs(fitted / probes.stage_changes(truth, stages) - 1), pulse]


def rows():
    boards = {name: on_the_board(name) for name in FOREHEADS}
    figures = {name: [] for name in boards}
    for seed in NIGHTS:
        night = probes.synthetic_night(seed)
        for name, board in boards.items():
            figures[name].append(night_figures(night, board, np.random.default_rng(seed)))
    for name, (ma, level_v, noise_v, _) in boards.items():
        *errors, pulse = np.array(figures[name]).T
        yield Row(
            f"Simulated {name} forehead: current, weakest light, a second's noise, pulse seen",
            f"{ma.min():.0f} to {ma.max():.0f} mA, {level_v.min():.2f} V, "
            f"{(noise_v / level_v).max() / np.sqrt(50):.2%}, {pulse.mean():.0%}",
        )
        for group, error in zip(("light", "deep", "REM"), errors, strict=True):
            measure = f"Error of {group} less wake, {len(NIGHTS)} nights: mean, worst"
            yield Row(
                measure, f"{error.mean():.0%}, {error.max():.0%}", "", "20 %", max(error) <= 0.2
            )


if __name__ == "__main__":
    show(rows())
