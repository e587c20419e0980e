"""The light kit: whole simulated nights on `pieeg-8-light`, and its loop on the real clock.

A night's light goes through the simulated ADS1115 and the C loop, with turns in bed and LEDs that
dim by 5 %. Its stages are the sleeper's own, so that the figure is of the light alone.

usage: python -m tests.benchmarks.bench_light_kit [nights [FOREHEAD ...] | loop [SECONDS]]
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from appliance.analysis.nirs.by_stage import hemoglobin_by_stage
from appliance.hardware.layout import lay_out
from appliance.hardware.settings import BoardSettings
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.signals import Light, Setup
from appliance.simulation.board import open_simulated_board
from appliance.simulation.settings import SimulatedFault, SimulationSettings
from appliance.simulation.sleeper import Sleeper
from appliance.storage.night.frames import to_block
from tests.analysis.nirs import probes
from tests.benchmarks.bench_loop import RECORD
from tests.benchmarks.table import Row, show
from tests.native.pi import Pi, build_shim

KIT = BoardSettings("pieeg-8-light")
NIGHTS = {"clear": 12, "usual": 10, "dark": 11}
HOURS = 8


def rows():
    return [*nights(*NIGHTS), *loop(60)]


def _light(sleeper, forehead, seed):
    simulation = SimulationSettings(seed=seed, hours=HOURS, forehead=forehead)
    board, pieces = open_simulated_board(KIT, simulation, sleeper=sleeper, speed=None), []
    board.start()
    while not board.finished:
        board.heartbeat()
        pieces.append(vars(to_block(board.acquisition, board.read(30_000)).light).values())
        time.sleep(0.002)
    board.stop()
    return Light(*(np.hstack(parts) for parts in zip(*pieces, strict=True)))


def nights(*foreheads):
    setup, duration_s = lay_out(KIT).setup, HOURS * 3600
    for forehead in foreheads:
        seed = NIGHTS[forehead]
        light = _light(Sleeper(setup, seed, led_drift=0.05), forehead, seed)
        twin = Sleeper(Setup(optics=setup.optics), seed)
        stages = twin.hypnogram(duration_s // 30)
        twin.next(duration_s)
        by_second = twin.truth.hbo_um.reshape(2, duration_s, -1).mean(axis=2)
        truth = probes.stage_changes(by_second, stages)
        columns = HemoglobinColumns.read(probes.analyze(light, setup.optics)[1].tables)
        levels = hemoglobin_by_stage(columns, stages).sites["all"].groups.hbo.levels
        for group, true_um in zip(("light", "deep"), truth, strict=False):
            found_um = levels[group].change_um
            error = abs(found_um / true_um - 1)
            measure = f"Light kit, simulated {forehead} forehead: HbO of {group} sleep less wake"
            figure = f"{found_um:.2f} µM for {true_um:.2f}, {error:.0%} off"
            yield Row(measure, figure, "", "25 %", error <= 0.25)


def loop(seconds):
    """The Linux back end behind the shim. Plain `pieeg-8` shows what this computer loses anyway."""
    faults = tuple(
        SimulatedFault(kind, seconds * part / 3, seconds / 3)
        for part, kind in enumerate(("i2c_slow", "i2c_stuck", "i2c_absent"))
    )
    with tempfile.TemporaryDirectory() as folder:
        shim = build_shim(Path(folder))
        for name, board, struck in (
            ("no kit", BoardSettings("pieeg-8"), ()),
            ("light kit", KIT, ()),
            ("I2C slow, stuck, then absent", KIT, faults),
        ):
            status, warnings, frames = _record(shim, board, struck, seconds)
            lost = status["lost"] + status["late"]
            state = f"{seconds} s, load {os.getloadavg()[0]:.0f} on {os.cpu_count()} cores"
            state += ", privileges denied" * bool(warnings)
            figure = f"{lost} of {status['samples']}"
            yield Row(f"EEG samples lost, {name} ({state})", figure, "", "0", lost == 0)
            if len(frames):
                yield Row(
                    "Its optical frames flagged", f"{np.count_nonzero(frames)} of {len(frames)}"
                )


def _record(shim, board, faults, seconds):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        file = Path(folder) / "frames.npz"
        pi = Pi(shim, Path(folder), board, SimulationSettings(faults=faults))
        with pi.start(RECORD.format(seconds=seconds, file=file)) as process:
            while process.poll() is None:
                pi.chips.serve()
                time.sleep(0.5)
            output, errors = process.communicate()
        if process.returncode:
            raise RuntimeError(errors)
        return *json.loads(output), np.load(file)["light_flags"]


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["nights", *names]:
            show(nights(*names or NIGHTS))
        case ["loop", *length]:
            show(loop(int(length[0]) if length else 60))
        case _:
            show(rows())
