"""The source that samples a real or simulated board through the C loop."""

from __future__ import annotations

import msgspec

from appliance.hardware import ads1299, panel
from appliance.hardware.bring_up import OPTICAL_ADC, bring_up
from appliance.hardware.connection import Connection
from appliance.hardware.layout import BoardLayout, lay_out
from appliance.hardware.native import lib
from appliance.hardware.sampler import Montage, Sampler
from appliance.hardware.settings import BoardSettings
from appliance.hardware.source import Panel, Peek
from appliance.hardware.tap import LeadWiring
from appliance.schema.status import SourceCounters
from appliance.signals import Frames, InputError


def open_board(settings: BoardSettings) -> Board:
    """The real board, set up and ready to start. InputError says what is missing."""
    from appliance.hardware.linux import LinuxConnection

    return Board(LinuxConnection(lay_out(settings)))


class Board:
    """A `SampleSource`, a `PeekableSource` and a `TappedSource`.

    Any thread may call `heartbeat`, `set_light` and `counters`.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.acquisition = connection.acquisition
        self.senses_lead_off = connection.layout.lead_off
        self.simulated_clock = connection.simulated_clock
        self.warnings = connection.warnings
        self.idle_leads = connection.idle_leads
        self._light_works = True
        self.samples_read = 0
        self._stopped = False
        layout = connection.layout
        try:
            self._montage = Montage(wirings(layout), self.acquisition)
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
        return self._montage.convert(raw)

    def peek(self, skip: int, max_samples: int) -> Peek | None:
        return self._sampler.peek(self._montage, skip, max_samples)

    def due_in_s(self, samples: int) -> float:
        return self._sampler.due_in_s(samples)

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
    return Montage(wirings(layout)).convert(raw)
