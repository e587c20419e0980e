"""A pretended Pi: processes started here find the simulated chips behind spidev and gpiod."""

import mmap
import os
import struct
import subprocess
import sys
import textwrap

import msgspec

from appliance.hardware.settings import BoardSettings
from appliance.simulation.board import connect_simulated
from appliance.simulation.settings import SimulationSettings
from tests.recordings import ROOT

_PATIENCE_S = 120
_BOARD_OFFSET = 4096
_BOARD_BYTES = 3 * 2**20
# RESET, PWDN, START, mux A, mux B, LED_EN, DRDY 1 and DRDY 2. Apart from the profiles on purpose.
_PINS = {"somnobox": "25 24 27 22 23 16 26 -1", "pieeg": "-1 -1 -1 -1 -1 -1 26 13"}
_PRELUDE = """
import json, os, signal, sys, time
# Under nohup or in a background job these are inherited as ignored, and the guard leaves them so.
for number in (signal.SIGHUP, signal.SIGQUIT):
    signal.signal(number, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
from appliance.hardware.board import open_board
from appliance.hardware.settings import BoardSettings
from appliance.hardware.connection import Connection
import msgspec
Connection.power_up_s = float(os.environ["SHIM_POWER_UP_S"])
settings = msgspec.json.decode(os.environ["SHIM_SETTINGS"], type=BoardSettings)
"""


def build_shim(folder):
    library = folder / "shim.so"
    native = ROOT / "native"
    sources = [ROOT / "tests/native/shim.c", native / "bus.c", *native.glob("sim/*.c")]
    flags = "-shared -fPIC -O1 -std=gnu11 -D_GNU_SOURCE -U_FORTIFY_SOURCE -fvisibility=hidden"
    checks = ["-Wall", "-Wextra", "-Werror"]
    command = ["cc", *flags.split(), *checks, f"-I{native}", *sources, "-o", library, "-lm", "-ldl"]
    subprocess.run(command, check=True)
    return library


class Pi:
    """Keyword options become the shim's variables.

    label, chip: the header's GPIO chip, which stands behind an expander unless it is number 0.
    buses: how many SPI buses the overlay has switched on.
    denied: a device that may not be opened.
    slow_select: chip select lingers by itself, as the kernel's does in all but the worst case.
    signal: "PULSE NUMBER IN_LOOP", to raise a signal just as an LED pulse begins.
    """

    def __init__(self, shim, folder, board=None, simulation=None, *, replay=None, **options):
        board = board or BoardSettings()
        simulation = msgspec.structs.replace(simulation or SimulationSettings(), real_clock=True)
        self._file = folder / "board"
        with self._file.open("w+b") as file:
            file.truncate(_BOARD_BYTES)
            self._memory = mmap.mmap(file.fileno(), 0)
        view = memoryview(self._memory)[_BOARD_OFFSET:]
        self.chips = connect_simulated(board, simulation, replay=replay, memory=view)
        self.chips.serve()
        self._button = folder / "button"
        os.mkfifo(self._button)
        variables = {
            "board": self._file,
            "button": self._button,
            "settings": msgspec.json.encode(self.chips.layout.settings).decode(),
            "pins": _PINS[board.profile.partition("-")[0]],
            "kit_pins": "22 23 24 25" if board.profile.endswith("-light") else "",
            "label": "pinctrl-bcm2711",
            "chip": 0,
            "buses": 2,
            "power_up_s": self.chips.power_up_s,
        }
        self.environment = {
            **os.environ,
            **{f"SHIM_{name.upper()}": str(value) for name, value in (variables | options).items()},
            "LD_PRELOAD": str(shim),
        }

    def start(self, script, wrapper=()):
        """Runs Python, with `open_board` and `settings` at hand."""
        command = [*wrapper, sys.executable, "-c", _PRELUDE + textwrap.dedent(script)]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(command, env=self.environment, cwd=ROOT, text=True, **pipes)

    def run(self, script, wrapper=()):
        with self.start(script, wrapper) as process:
            try:
                output, errors = process.communicate(timeout=_PATIENCE_S)
            finally:
                process.kill()  # Else a script that never ends would hang the suite.
        return subprocess.CompletedProcess(process.args, process.returncode, output, errors)

    def level(self, gpio):
        return self._memory[gpio]

    def move_button(self, gpio, edges):
        """Queues edges, each a time in seconds and the level after it."""
        with self._button.open("wb") as pipe:
            for time_s, high in edges:
                pipe.write(struct.pack("QII32x", round(time_s * 1e9), 1 if high else 2, gpio))
