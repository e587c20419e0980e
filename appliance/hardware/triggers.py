"""The optional trigger input, and the optional output that pulses at each cue."""

from __future__ import annotations

import math
from typing import Any

from appliance.hardware.layout import lay_out
from appliance.hardware.profile import objections
from appliance.hardware.settings import BoardSettings
from appliance.signals import InputError

PULSE_S = 0.01
_APART_S = 0.02
"""A rising edge sooner than this after a trigger is its bounce."""


def _request(settings: BoardSettings, purpose: str, gpio: int, wanted: object) -> Any:
    """The line, unless the board needs it. The kernel refuses one that is in other use."""
    from appliance.hardware.linux import request_lines

    layout = lay_out(settings)
    if objection := next(objections(layout.profile, layout.pi, {purpose: gpio}), None):
        raise InputError(objection)
    return request_lines(layout, {gpio: wanted})


class TriggerPin:
    """An input whose rising edges the kernel stamps."""

    def __init__(self, settings: BoardSettings, gpio: int) -> None:
        import gpiod
        from gpiod.line import Bias, Direction, Edge

        wanted = gpiod.LineSettings(Direction.INPUT, Edge.RISING, Bias.PULL_DOWN)
        self._lines = _request(settings, "the trigger", gpio, wanted)
        self._last_s = -math.inf

    def triggers_s(self) -> list[float]:
        """The monotonic times of new triggers. It reads once, however much the pin chatters."""
        times_s = []
        for event in self._lines.read_edge_events() if self._lines.wait_edge_events(0) else ():
            if (time_s := event.timestamp_ns / 1e9) - self._last_s >= _APART_S:
                times_s.append(time_s)
                self._last_s = time_s
        return times_s

    def close(self) -> None:
        self._lines.release()


class CuePin:
    """An output that rests low."""

    def __init__(self, settings: BoardSettings, gpio: int) -> None:
        import gpiod
        from gpiod.line import Direction, Value

        self._gpio, self._levels = gpio, (Value.INACTIVE, Value.ACTIVE)
        wanted = gpiod.LineSettings(Direction.OUTPUT, output_value=Value.INACTIVE)
        self._lines = _request(settings, "the cue's pulse", gpio, wanted)

    def set(self, high: bool) -> None:
        self._lines.set_value(self._gpio, self._levels[high])

    def close(self) -> None:
        self.set(False)
        self._lines.release()
