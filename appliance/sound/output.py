"""An ALSA stream that stays open, into which a sound is written at the frame of its time."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from appliance.signals import Floats, InputError
from appliance.sound.settings import LOUDEST_DB
from appliance.sound.waveforms import RAMP_FRAMES, RATE_HZ

TOLERANCE_S = 0.005
"""A sound that would start later than this is not played."""
_PERIOD_FRAMES, _PERIODS = 240, 80
_FRAME_BYTES = 4
_STALLED_S = 2.0


class Outcome(NamedTuple):
    """What became of the sound that was last asked for."""

    what: str
    """`started`, `late` or `cut`."""
    at_s: float
    """On the monotonic clock."""


def open_device(name: str) -> Any:
    """The device as two channels of 16 bits, with writes that never wait."""
    try:
        import alsaaudio as alsa
    except ImportError:
        raise InputError("pyalsaaudio is not installed; install somnobox[sound]") from None
    try:
        shape = {"rate": RATE_HZ, "channels": 2, "format": alsa.PCM_FORMAT_S16_LE}
        sizes = {"periodsize": _PERIOD_FRAMES, "periods": _PERIODS}
        pcm = alsa.PCM(alsa.PCM_PLAYBACK, alsa.PCM_NONBLOCK, device=name, **shape, **sizes)
        pcm.set_tstamp_mode(alsa.PCM_TSTAMP_ENABLE)
        pcm.set_tstamp_type(alsa.PCM_TSTAMP_TYPE_MONOTONIC)
    except (alsa.ALSAAudioError, ValueError) as error:
        raise InputError(
            f"the sound device {name!r} cannot be opened ({error}); plug it in, or set device "
            f"under [sound] to one of: {', '.join(alsa.pcms())}"
        ) from None
    # The library takes the nearest that the card has, and noise in a wrong format is loud.
    if any(pcm.info()[key] != value for key, value in shape.items()):
        pcm.close()
        raise InputError(
            f"the sound device {name!r} has no 16-bit stereo at {RATE_HZ} Hz; name it as plughw:"
        )
    return pcm


class Player:
    """Keeps `ahead_s` of sound or silence queued, as long as `pump` is called more often."""

    def __init__(
        self, pcm: Any, volume_db: float, ahead_s: float, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._pcm, self._ahead_s, self._now = pcm, ahead_s, now
        self._peak = 32767 * 10 ** (min(volume_db, LOUDEST_DB) / 20)
        self._buffer_frames = pcm.info()["buffer_size"]
        self._next_s = -np.inf
        """When the next frame that is written will be played."""
        self._wrote_s = now()
        self._waiting: tuple[Floats, float] | None = None
        self._rest = np.zeros(0)

    def play(self, samples: Floats, at_s: float) -> None:
        """Start a sound at a monotonic time. It replaces one that has not started."""
        self._waiting = samples, at_s

    def stop(self) -> float:
        """Fade out at once. Gives the time at which it will be silent."""
        rest, self._waiting = self._rest[:RAMP_FRAMES], None
        self._rest = rest * np.linspace(1, 0, len(rest))
        return self._next_s + len(rest) / RATE_HZ

    def pump(self) -> list[Outcome]:
        outcomes, now_s = [], self._now()
        self._follow_device(now_s)
        # After the queue has run dry, the card's timing is not known until it runs again.
        if has_run_dry := self._next_s < now_s:
            outcomes += [Outcome("cut", self._next_s)] if len(self._rest) else []
            self._next_s, self._rest = now_s, np.zeros(0)
        count = max(0, round((now_s + self._ahead_s - self._next_s) * RATE_HZ))
        started = None
        if self._waiting and (wait := round((self._waiting[1] - self._next_s) * RATE_HZ)) < count:
            samples, self._waiting = self._waiting[0], None
            if has_run_dry or wait < -TOLERANCE_S * RATE_HZ:
                outcomes.append(Outcome("late", self._next_s))
            else:
                self._rest = np.concatenate([np.zeros(max(wait, 0)), samples])
                started = Outcome("started", self._next_s + max(wait, 0) / RATE_HZ)
        written = self._write(count)
        if written < 0:
            outcomes += [Outcome("late" if started else "cut", now_s)] if len(self._rest) else []
            self._next_s, self._rest = -np.inf, np.zeros(0)
        elif started:
            outcomes.append(started)
        if written > 0:
            self._next_s += written / RATE_HZ
            self._rest, self._wrote_s = self._rest[written:], now_s
        elif now_s - self._wrote_s > _STALLED_S:
            raise InputError("the sound device has stopped; check its cable")
        return outcomes

    def close(self) -> None:
        self._pcm.drop()
        self._pcm.close()

    def _follow_device(self, now_s: float) -> None:
        """Take the card's own clock. A device that queues nothing, like `null`, has none."""
        seconds, nanoseconds, free = self._pcm.htimestamp()
        if 0 < (queued := self._buffer_frames - free) <= self._buffer_frames:
            stamp_s = seconds + nanoseconds / 1e9
            self._next_s = (stamp_s if abs(stamp_s - now_s) < 1 else now_s) + queued / RATE_HZ

    def _write(self, count: int) -> int:
        """The frames that the card took; negative if it had run dry."""
        frames = bytes(count * _FRAME_BYTES)
        if len(self._rest):
            # Every sample passes here, so this is where the ceiling holds.
            scaled = np.nan_to_num(self._rest[:count]).clip(-1, 1) * self._peak
            frames = scaled.astype("<i2").repeat(2).tobytes().ljust(len(frames), b"\0")
        return int(self._pcm.write(frames)) if count else 0


def play_once(player: Player, samples: Floats) -> float | None:
    """Play a sound to its end. Gives the monotonic time of its start; None if it broke off."""
    player.pump()
    player.play(samples, at_s := time.monotonic() + 0.5)
    outcomes = []
    while time.monotonic() < at_s + len(samples) / RATE_HZ + 0.1:
        outcomes += player.pump()
        time.sleep(0.01)
    return outcomes[0].at_s if [each.what for each in outcomes] == ["started"] else None
