"""The source that samples a real or simulated board through the C loop."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from appliance.hardware import ads1299, panel
from appliance.hardware.bring_up import OPTICAL_ADC, bring_up
from appliance.hardware.connection import Connection
from appliance.hardware.layout import BoardLayout, lay_out
from appliance.hardware.native import lib
from appliance.hardware.sampler import Sampler
from appliance.hardware.settings import BoardSettings
from appliance.hardware.source import Panel
from appliance.hardware.tap import LeadWiring
from appliance.schema.status import SourceCounters
from appliance.signals import ADS1299_CODE_LIMIT, Frames, InputError


def open_board(settings: BoardSettings) -> Board:
    """The real board, set up and ready to start. InputError says what is missing."""
    from appliance.hardware.linux import LinuxConnection

    return Board(LinuxConnection(lay_out(settings)))


class Board:
    """A `SampleSource` and a `TappedSource`.

    Any thread may call `heartbeat`, `set_light` and `counters`.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.acquisition = connection.acquisition
        self.senses_lead_off = connection.layout.lead_off
        self.simulated_clock = connection.simulated_clock
        self.warnings = connection.warnings
        self._light_works = True
        self.samples_read = 0
        self._stopped = False
        layout = connection.layout
        try:
            self._bring_up()
            self._sampler = Sampler(
                connection,
                ads1299.registers_for(layout),
                optics=layout.profile.probe is not None,
                sample_limit=connection.sample_limit,
            )
        except BaseException:
            connection.close()
            raise
        if layout.profile.light_kit and layout.settings.led_ma is not None:
            self.warnings.append("The light kit's resistor sets its current; remove board.led_ma.")
        self.set_light(True)

    def _bring_up(self) -> None:
        for check in bring_up(self.connection):
            if check.verdict != "fail":
                continue
            problem = f"{check.name}: {check.finding}; {check.remedy}"
            if check.name != OPTICAL_ADC:
                raise InputError(problem)
            self._light_works = False
            self.warnings.append(f"The LEDs stay off, and the rest is recorded. The {problem}.")

    def start(self) -> None:
        if self._stopped:
            raise RuntimeError("a board that was stopped must be opened again")
        if self.connection.sample_limit != 0:
            self.connection.serve()
            self.warnings += self._sampler.start()

    def read(self, max_samples: int) -> Frames:
        """Whole optical frames, as many as are waiting and fit. It never waits."""
        raw = self._sampler.read(max_samples)
        self.samples_read += len(raw.flags)
        if not self._stopped:
            self.connection.serve()
        return to_leads(self.connection.layout, raw)

    @property
    def finished(self) -> bool:
        limit = self.connection.sample_limit
        return limit is not None and self.samples_read >= limit

    def open_tap(self) -> int:
        return self._sampler.open_tap()

    def wiring(self, lead: int) -> LeadWiring:
        return wirings(self.connection.layout)[lead]

    def heartbeat(self) -> None:
        """Without one for 2.5 s the LEDs go dark, until the next."""
        self._sampler.heartbeat()

    def set_light(self, wanted: bool) -> None:
        self._sampler.set_light(wanted and self._light_works)

    def counters(self) -> SourceCounters:
        """Counts since the start. docs/board.md explains each."""
        counters = self._sampler.counters()
        return msgspec.structs.replace(counters, lost=counters.lost + counters.overflowed)

    def open_panel(self) -> Panel | None:
        """The button and status LED. A simulated board has none."""
        is_real = self.acquisition.source == "board"
        return panel.open_panel(self.connection.layout.settings) if is_real else None

    def stop(self) -> None:
        """Puts the LEDs out and lets go of the board. What was sampled can still be read."""
        if not self._stopped:
            self._stopped = True
            self._sampler.stop()
            self.connection.close()


def wirings(layout: BoardLayout) -> list[LeadWiring]:
    """The inputs and pins of each lead."""
    found, reference = [], ads1299.reference_input(layout)
    for lead in layout.leads:
        first, n_side = lead.inputs[0], 1 << lib.MAX_INPUTS
        if layout.profile.reference == "srb1":
            pins = sum(1 << number for number in lead.inputs)
            found.append(LeadWiring(first, lead.inputs[1] if lead.bipolar else -1, pins))
        elif lead.bipolar or reference is None:
            found.append(LeadWiring(first, -1, (1 + n_side) << first))
        else:  # SRB2 puts the reference on the P side.
            found.append(LeadWiring(-1, first, n_side << first | 1 << reference))
    return found


def to_leads(layout: BoardLayout, raw: Frames) -> Frames:
    """From the chips' inputs and pins to the montage's leads."""
    codes = np.empty((len(layout.leads), len(raw.flags)), np.int32)
    pins = np.empty((len(layout.leads), 1), np.uint32)
    for row, lead in enumerate(wirings(layout)):
        pins[row] = lead.pins
        if lead.minus < 0:
            codes[row] = raw.codes[lead.plus]
        elif lead.plus < 0:
            np.minimum(-raw.codes[lead.minus], ADS1299_CODE_LIMIT, out=codes[row])
        else:
            codes[row] = _difference(raw.codes[lead.plus], raw.codes[lead.minus])
    off = (raw.lead_off.view(np.uint32) & pins) != 0
    bits = 1 << np.arange(len(pins), dtype=np.int32)[:, None]
    return replace(raw, codes=codes, lead_off=(off * bits).sum(axis=0, dtype=np.int32))


def _difference(plus: Any, minus: Any) -> Any:
    """At the rail wherever either input is: two railed inputs must not look like a quiet lead."""
    railed = np.maximum(np.abs(plus), np.abs(minus)) >= ADS1299_CODE_LIMIT
    limit = ADS1299_CODE_LIMIT
    return np.where(
        railed, np.where(plus < minus, -limit, limit), (plus - minus).clip(-limit, limit)
    )
