"""The simulated board: the chips of native/sim/, fed from a synthetic sleeper or a recording."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from appliance.hardware.board import Board
from appliance.hardware.connection import Connection
from appliance.hardware.layout import DETECTOR_GAIN, BoardLayout, lay_out
from appliance.hardware.native import ffi, lib
from appliance.hardware.settings import BoardSettings
from appliance.signals import BELTS, SAMPLE_RATE_HZ, Acquisition, InputError, Recording
from appliance.simulation import forehead, light_kit
from appliance.simulation.faults import Faults
from appliance.simulation.settings import SimulationSettings
from appliance.simulation.sleeper import Sleeper
from appliance.simulation.source import DETECTORS, LEDS, Chunk, PhysiologySource, SleeperSource
from appliance.simulation.tasks import Tasks

_CHUNK_S = 30
"""A quarter of the source's ring, which so stays further ahead than the loop's ring is long."""
_LED_MW_PER_MA = (0.29, 0.31, 0.33, 0.36)
"""By mux address: 15 to 18 mW at 50 mA, and no two alike."""
_REPLAY_V_PER_MA = (0.021, 0.023, 0.031, 0.034)
_VCAP1_S = 2.4
QUICK_VCAP1_S = 0.2
"""On the real clock, where a wait costs time, the chips have a small capacitor."""
_FRAME_SAMPLES = 5


def open_simulated_board(
    board: BoardSettings,
    simulation: SimulationSettings,
    *,
    replay: Recording | None = None,
    sleeper: Sleeper | None = None,
    speed: float | None = 1.0,
) -> Board:
    """The simulated board, ready to start. A `speed` of None is the highest.

    A `sleeper` must have been made for `lay_out(board).setup`.
    """
    return SimulatedBoard(
        connect_simulated(board, simulation, replay=replay, sleeper=sleeper, speed=speed)
    )


class SimulatedBoard(Board):
    """A board whose sleeper does the work that a protocol's marks ask for."""

    connection: SimulatedConnection

    def respond_to(self, text: str, duration_s: float) -> None:
        self.connection.respond_to(self.samples_read, text, duration_s)


def connect_simulated(
    board: BoardSettings,
    simulation: SimulationSettings,
    *,
    replay: Recording | None = None,
    sleeper: Sleeper | None = None,
    speed: float | None = 1.0,
    memory: Any = None,
) -> SimulatedConnection:
    """The chips as they are at power-on. `memory` is a buffer to hold them, such as a file's."""
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"the speed is {speed:g}; give a number above 0, or max")
    if simulation.real_clock and speed != 1:
        raise InputError("simulation.real_clock runs at speed 1 only; remove it, or the speed")
    if replay is not None:
        from appliance.simulation.replay import Replay

        file = Replay(replay, board)
        # Whatever the board, the inputs that the file lacks must show as detached.
        layout = replace(file.layout.changed(lead_off=True), senses_belts=True)
        connection = SimulatedConnection(layout, file.acquisition, file, simulation, speed, memory)
        connection.warnings, connection.idle_leads = file.warnings, file.idle_leads
        return connection
    layout = lay_out(board)
    sleeper = sleeper or Sleeper(layout.setup, simulation.seed, apnea_per_h=simulation.apnea_per_h)
    if len(sleeper.setup.channels) != len(layout.leads):
        raise ValueError("the sleeper was made for another montage")
    source = SleeperSource(sleeper, simulation.hours, simulation.seed)
    connection = SimulatedConnection(
        layout, layout.acquisition("simulated"), source, simulation, speed, memory
    )
    connection.tasks = Tasks(sleeper)
    return connection


class SimulatedConnection(Connection):
    """The bus to the simulated chips, and the supply of their input signal."""

    def __init__(
        self,
        layout: BoardLayout,
        acquisition: Acquisition,
        source: PhysiologySource,
        settings: SimulationSettings,
        speed: float | None,
        memory: Any,
    ) -> None:
        self._source = source
        self.tasks: Tasks | None = None
        self._faults = Faults(settings.faults, acquisition.setup)
        self._supplied = 0
        self._memory = np.zeros(lib.sim_size(), np.uint8) if memory is None else memory
        if len(self._memory) < lib.sim_size():
            raise ValueError(f"a simulated board needs {lib.sim_size()} bytes")
        self.chips = ffi.cast("struct sim *", ffi.from_buffer(self._memory))
        is_replay = acquisition.source == "replay"
        design = _design(layout, settings) | _detectors(layout, settings, is_replay) | _kit(layout)
        design |= {
            "ideal": is_replay,
            "speed": speed or 0.0,
            "faults": self._faults.from_the_start,
        }
        lib.sim_init(self.chips, ffi.new("struct sim_design *", design))
        shape = (lib.SOURCE_ROWS, lib.SOURCE_COLUMNS)
        ring = ffi.buffer(lib.sim_source(self.chips), math.prod(shape) * ffi.sizeof("float"))
        self._ring = np.frombuffer(ring, np.float32).reshape(shape)
        self._ring[: layout.profile.inputs] = np.nan
        super().__init__(layout, acquisition, lib.sim_bus(self.chips))
        self.simulated_clock = not settings.real_clock
        self.spi_interrupts = settings.spi_interrupts
        if settings.real_clock:
            self.power_up_s = QUICK_VCAP1_S
        optics = acquisition.setup.optics
        frame = round(SAMPLE_RATE_HZ / optics.rate_hz) if optics else _FRAME_SAMPLES
        self.sample_limit = math.ceil(source.samples / frame) * frame

    def serve(self) -> None:
        samples = _CHUNK_S * SAMPLE_RATE_HZ
        # The loop would eat the source as fast as it comes, and a read must not last.
        for _ in range(lib.sim_room(self.chips) // samples):
            if self._supplied >= self._source.samples:
                return
            self._place(self._source.next(_CHUNK_S))
            self._supplied += samples
            lib.sim_supply(self.chips, samples, self._supplied >= self._source.samples)

    def respond_to(self, sample: int, text: str, duration_s: float) -> None:
        """Takes a mark, and changes the light that was supplied ahead of it."""
        first = max(sample, self._supplied - lib.SOURCE_COLUMNS)
        if self.tasks and first < self._supplied:
            columns = np.arange(first, self._supplied) % lib.SOURCE_COLUMNS
            for task in self.tasks.add(sample / SAMPLE_RATE_HZ, text, duration_s):
                factor = self.tasks.transmission(task, first, self._supplied)
                self._ring[lib.ROW_TRANSMISSION :][:LEDS, columns] *= factor

    def _place(self, chunk: Chunk) -> None:
        if self.tasks:
            stop = self._supplied + chunk.microvolts.shape[1]
            for task in self.tasks.so_far:
                chunk.transmission[:] *= self.tasks.transmission(task, self._supplied, stop)
        first = self._supplied % lib.SOURCE_COLUMNS
        columns = self._ring[:, first : first + chunk.microvolts.shape[1]]
        columns[lib.ROW_FAULTS] = self._faults.apply(chunk, self._supplied)
        for lead, microvolts in zip(self.layout.leads, chunk.microvolts, strict=True):
            if len(lead.inputs) == 1:
                columns[lead.inputs[0]] = microvolts
            else:
                columns[list(lead.inputs)] = microvolts / 2, microvolts / -2
        columns[lib.ROW_TRANSMISSION :][:LEDS] = chunk.transmission
        columns[lib.ROW_ROOM_VOLTS :][:DETECTORS] = chunk.room_v

    def leds(self) -> Any:
        """The C `struct sim_leds`: what an instrument would show, once the loop has stopped."""
        leds = ffi.new("struct sim_leds *")
        lib.sim_leds(self.chips, leds)
        return leds

    def close(self) -> None:
        """Does nothing: the chips stay as they were left, as real ones do."""


def detector_v_per_ma(layout: BoardLayout, settings: SimulationSettings) -> list[float]:
    """What the ADC sees of each LED's light at rest."""
    optics, head = layout.setup.optics, forehead.FOREHEADS[settings.forehead]
    levels, gain = [], 1 if layout.profile.light_kit else DETECTOR_GAIN
    for light, mw in zip(optics.channels if optics else (), _LED_MW_PER_MA, strict=False):
        nm = light.wavelength_nm
        uw_per_mm2 = forehead.irradiance_uw_per_mm2(head, mw, nm, light.distance_mm)
        levels.append(gain * settings.transmission * forehead.opt101_v(uw_per_mm2, nm))
    return levels


def _detectors(
    layout: BoardLayout, settings: SimulationSettings, is_replay: bool
) -> dict[str, object]:
    """A file's light has been through a head and a detector already, and gets no second noise."""
    gain = 1 if layout.profile.light_kit else DETECTOR_GAIN
    if is_replay:
        share = settings.transmission * (gain / DETECTOR_GAIN)
        levels = [each * share for each in _REPLAY_V_PER_MA]
        return {"detector_v_per_ma": levels, "detector_dark_v": forehead.OPT101_DARK_V}
    return {
        "detector_v_per_ma": detector_v_per_ma(layout, settings),
        "detector_dark_v": gain * forehead.OPT101_DARK_V,
        "detector_noise_v": gain * forehead.OPT101_NOISE_V,
    }


def _kit(layout: BoardLayout) -> dict[str, object]:
    if not (kit := layout.profile.light_kit):
        return {}
    forward_v = [light_kit.forward_v(nm) for nm in kit.wavelengths_nm for _ in kit.sites]
    return {"kit": True, "led_forward_v": forward_v, "led_ohm": kit.resistor_ohm}


def _design(layout: BoardLayout, settings: SimulationSettings) -> dict[str, object]:
    """The fields of the C `struct sim_design`."""
    profile = layout.profile
    shared = profile.reference == "srb1"
    wirings = [lib.WIRED_AGAINST_SRB1 if shared else lib.WIRED_BIPOLAR] * lib.MAX_INPUTS
    for lead in layout.leads:
        if not (shared or lead.bipolar):
            wirings[lead.inputs[0]] = lib.WIRED_AGAINST_SRB2
    belts = {number for lead in layout.leads if lead.kind in BELTS for number in lead.inputs}
    return {
        "chips": len(profile.eeg.chips),
        "two_clocks": profile.two_clocks,
        "reset_pin": profile.eeg.reset is not None,
        "power_pin": profile.eeg.power_down is not None,
        "optics": profile.optics is not None,
        "wirings": wirings,
        "electrode_ohm": [settings.electrode_kohm * 1e3 + layout.series_ohm] * lib.MAX_INPUTS,
        "clock_errors": [settings.clock_error_ppm / 1e6, settings.second_clock_error_ppm / 1e6],
        "clock_wander": settings.clock_wander_ppm / 1e6,
        "belts": [number in belts for number in range(lib.MAX_INPUTS)],
        "input_farad": profile.input_nf * 1e-9,
        "vcap1_ns": round(1e9 * (QUICK_VCAP1_S if settings.real_clock else _VCAP1_S)),
        "just_powered": True,
        "spi_interrupts": settings.spi_interrupts,
        "crosstalk_uv_per_ma": settings.crosstalk_uv_per_ma,
        "real_clock": settings.real_clock,
        "seed": settings.seed,
    }
