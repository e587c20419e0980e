"""Playing sounds at set times on a stream that stays open: the bridge to native/sound/player.c."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from appliance.hardware.native import ffi, lib
from appliance.signals import Floats, InputError
from appliance.sound.alsa import Card
from appliance.sound.settings import LOUDEST_DB
from appliance.sound.waveforms import RATE_HZ


class Outcome(NamedTuple):
    """What became of a sound. One that would start over 5 ms late is not played."""

    what: Literal["started", "late", "cut"]
    at_s: float
    """On the monotonic clock."""


class Player:
    """Keeps at least `ahead_s` of sound or silence queued, as long as it is pumped more often."""

    def __init__(
        self,
        card: Card,
        volume_db: float,
        ahead_s: float,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._card, self._now = card, now
        peak = 32767 * 10 ** (min(volume_db, LOUDEST_DB) / 20)
        times = {"ahead_s": ahead_s, "next_s": -math.inf}
        self.state = ffi.new("struct player *", {"card": card.fields, "peak": peak, **times})
        self._held: list[Any] = []
        """The samples that the C side points to."""

    def play(self, samples: Floats, at_s: float, *, silently: bool = False) -> None:
        """Start a sound at a monotonic time. It replaces one that has not started."""
        held = ffi.from_buffer("double[]", np.ascontiguousarray(samples, float))
        self._held = [
            held,
            *[each for each in self._held if each == self.state.sounding.samples][:1],
        ]
        self.state.waiting = (held, len(held), not silently, at_s)

    def stop(self) -> float:
        """Fade out at once. Gives the time at which it will be silent."""
        return float(lib.player_stop(self.state))

    def pump(self) -> list[Outcome]:
        lib.player_pump(self.state, self._now(), -math.inf)
        return self.take_outcomes()

    def take_outcomes(self) -> list[Outcome]:
        state = self.state
        bits, state.outcomes = state.outcomes, 0
        if bits & lib.CARD_STOPPED:
            raise InputError("the sound device has stopped; check its cable")
        possible = {
            lib.SOUND_CUT: Outcome("cut", state.cut_s),
            lib.SOUND_LATE: Outcome("late", state.next_s),
            lib.SOUND_STARTED: Outcome("started", state.started_s),
        }
        return [outcome for bit, outcome in possible.items() if bits & bit]

    def close(self) -> None:
        self._card.close()


def play_once(player: Player, samples: Floats) -> float | None:
    """Play a sound to its end. Gives the monotonic time of its start; None if it broke off."""
    player.pump()
    player.play(samples, at_s := time.monotonic() + 0.5)
    outcomes = []
    while time.monotonic() < at_s + len(samples) / RATE_HZ + 0.1:
        outcomes += player.pump()
        time.sleep(0.01)
    return outcomes[0].at_s if [each.what for each in outcomes] == ["started"] else None
