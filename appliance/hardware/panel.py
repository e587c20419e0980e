"""The optional button and status LED."""

from __future__ import annotations

from appliance.hardware.layout import lay_out
from appliance.hardware.settings import BoardSettings

_BOUNCE_S = 0.02
"""Contacts rattle for a few milliseconds, and no finger is this quick."""


def open_panel(settings: BoardSettings) -> GpioPanel | None:
    """The panel, or None unless `button_gpio` or `status_led_gpio` is set."""
    absent = settings.button_gpio is None and settings.status_led_gpio is None
    return None if absent else GpioPanel(settings)


class GpioPanel:
    """A button from its pin to ground, and an LED that is lit by a high level."""

    def __init__(self, settings: BoardSettings) -> None:
        import gpiod
        from gpiod.line import Bias, Direction, Edge, Value

        from appliance.hardware.linux import request_lines

        self._led = settings.status_led_gpio
        self._levels = (Value.INACTIVE, Value.ACTIVE)
        self._pressed_s: float | None = None
        wanted = {
            settings.button_gpio: gpiod.LineSettings(Direction.INPUT, Edge.BOTH, Bias.PULL_UP),
            self._led: gpiod.LineSettings(Direction.OUTPUT, output_value=Value.INACTIVE),
        }
        lines = {gpio: setting for gpio, setting in wanted.items() if gpio is not None}
        self._lines = request_lines(lay_out(settings), lines)

    def presses(self) -> list[float]:
        """The lengths in seconds of the presses that have ended since the last call."""
        lengths_s = []
        while self._lines and self._lines.wait_edge_events(0):
            for event in self._lines.read_edge_events():
                time_s = event.timestamp_ns / 1e9
                if event.event_type is event.Type.FALLING_EDGE:
                    self._pressed_s = time_s
                elif self._pressed_s is not None:
                    lengths_s.append(time_s - self._pressed_s)
                    self._pressed_s = None
        return [length_s for length_s in lengths_s if length_s >= _BOUNCE_S]

    def show(self, lit: bool) -> None:
        if self._lines and self._led is not None:
            self._lines.set_value(self._led, self._levels[lit])

    def close(self) -> None:
        if self._lines:
            self.show(False)
            self._lines.release()
