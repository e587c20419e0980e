"""The optional button's requests, and the status LED's pattern."""

from __future__ import annotations

from appliance.feed.requests import AddMark, Request, StartNight, StopNight
from appliance.schema.status import PublicState

LONG_PRESS_S = 3.0
"""A night ends only on a long press: a sleeper may well roll onto the button."""
_PERIOD_S = 5.0
_FLASH_S = 0.2


def request_for_press(press_s: float, recording: bool) -> Request:
    """The request that a press of this length makes."""
    if not recording:
        return StartNight()
    return StopNight() if press_s >= LONG_PRESS_S else AddMark("button")


def is_lit(state: PublicState, has_warnings: bool, now_s: float) -> bool:
    """Steady while waiting, and blinking with a warning. At night, one flash or two in 5 s."""
    if state == "recording":
        step = int(now_s % _PERIOD_S / _FLASH_S)
        return step == 0 or (has_warnings and step == 2)
    return (state == "waiting" and not has_warnings) or now_s % 1.0 < 0.5
