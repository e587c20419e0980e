"""The `[sound]` section. Sampling waits for this module, so it imports nothing heavy."""

from __future__ import annotations

import re
from datetime import datetime, time, timedelta
from typing import Literal

from appliance.signals import Settings

LOUDEST_DB = -6.0
"""No setting, file or request makes a sample larger, in dB of full scale."""
QUIETEST_DB = -80.0
_RANGES = {
    "volume_db": (QUIETEST_DB, LOUDEST_DB),
    "ceiling_db": (QUIETEST_DB, LOUDEST_DB),
    "phase_deg": (-180, 360),
    "phase_sd_deg": (10, 90),
    "burst_ms": (10, 1000),
    "pause_s": (0.3, 3600),
    "stable_epochs": (1, 60),
    "resume_after_s": (1, 3600),
    "block_on_s": (1, 86_400),
    "block_off_s": (0, 86_400),
    "latency_ms": (0, 300),
    "device_latency_ms": (0, 200),
    "alarm_window_min": (0, 180),
    "alarm_for_s": (1, 600),
}
_CLOCK_TIME = re.compile(r"\s*(\d{1,2})(?:[:.h](\d\d)(?::00)?)?\s*(?:([ap])\.?m\.?)?\s*", re.I)


class SoundSettings(Settings, frozen=True):
    """The `[sound]` section: sound cues in sleep, the alarm, and the trigger pins."""

    mode: Literal["off", "slow_wave", "spindle", "stage"] = "off"
    """`slow_wave` plays pink noise at a phase of the slow wave, `spindle` plays it once a spindle
    is under way, and `stage` plays your `files`."""
    channel: str = ""
    """The EEG lead to follow; the best for scoring unless set."""
    stages: tuple[Literal["W", "N1", "N2", "N3", "R"], ...] = ("N2", "N3")
    """The stages in which cues play. N3 includes N4. Only the mode `stage` may name W, N1 or R."""
    stable_epochs: int = 2
    """How many epochs in a row must have been in those stages."""
    resume_after_s: float = 10.0
    """The silence after an arousal, motion or a bad lead."""
    pause_s: float = 2.5
    """From the end of one cue to the start of the next, at least."""
    phase_deg: float = -45.0
    """The target phase: 0 is the positive peak, and ±180 the trough."""
    phase_sd_deg: float = 26.0
    """A wave is skipped if its forecast is expected to err by more. Higher gives more cues."""
    burst_ms: float = 50.0
    """The length of the noise, with ramps of 5 ms."""
    files: tuple[str, ...] = ()
    """WAV files, relative to the config file, played in turn. Each is mixed to one channel and
    scaled to the same peak. Up to 60 s each, and 300 s in all."""
    alarm_at: str = ""
    """A time of day, like `06:30`. It works in any mode but `off`. For an alarm alone, use the mode
    `stage` with no files."""
    alarm_window_min: float = 30.0
    """The alarm rings up to this much earlier, at the first W, N1 or N2. It is never sham, and no
    cue follows it."""
    alarm_for_s: float = 60.0
    """How long the alarm rings, unless the night is ended."""
    block_on_s: float = 300.0
    """The length of a block with cues. Blocks count from the night's start."""
    block_off_s: float = 0.0
    """The length of the block without cues that follows each."""
    sham: Literal["none", "all", "off_blocks", "cues", "blocks", "nights"] = "none"
    """Which cues are logged and not played: `all`, those in the `off_blocks`, or a random half of
    the `cues`, `blocks` or `nights`."""
    seed: int = 0
    """With the night's name, it decides which half is sham. Each choice is a coin toss, so the
    halves may be unequal."""
    blind: bool = False
    """Whether to hide which cues are sham, until `somnobox sound unblind`."""
    volume_db: float | None = None
    """The peak, in dB of full scale. Nothing is played until it is set."""
    ceiling_db: float = -20.0
    """The limit of `volume_db`. Neither can be above −6."""
    device: str = "default"
    """The sound card's ALSA name."""
    latency_ms: float = 60.0
    """From the sample that decides on a cue until the sound card starts it. A night needs 50 or
    more."""
    device_latency_ms: float = 0.0
    """From then until it is heard, as `doctor` measures it."""
    trigger_gpio: int | None = None
    """A rising edge on this pin becomes the mark `trigger`, in any mode."""
    cue_gpio: int | None = None
    """This pin pulses as each cue begins."""

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise ValueError(f"{name} is {value:g}; give {low:g} to {high:g}")
        if self.volume_db is not None and self.volume_db > self.ceiling_db:
            raise ValueError(
                f"volume_db is {self.volume_db:g}, above the ceiling_db of {self.ceiling_db:g}"
            )
        if not self.stages:
            raise ValueError("stages is empty; name at least one")
        if self.mode in ("slow_wave", "spindle") and {*self.stages} - {"N2", "N3"}:
            raise ValueError(f"the mode {self.mode} plays in N2 and N3 only; name no other stages")
        if self.mode == "stage" and not (self.files or self.alarm_time is not None):
            raise ValueError("the mode stage has nothing to play; give files or alarm_at")
        if self.sham == "off_blocks" and not self.block_off_s:
            raise ValueError("sham is off_blocks, but there are none; give block_off_s")
        _ = self.alarm_time

    @property
    def lead_s(self) -> float:
        """From the sample that decides on a cue until it is heard."""
        return (self.latency_ms + self.device_latency_ms) / 1e3

    @property
    def alarm_time(self) -> time | None:
        if not self.alarm_at:
            return None
        if found := _CLOCK_TIME.fullmatch(self.alarm_at):
            hour, minute, half = int(found[1]), int(found[2] or 0), (found[3] or "").lower()
            if minute < 60 and (1 <= hour <= 12 if half else hour < 24):
                return time(hour % 12 + 12 * (half == "p") if half else hour, minute)
        raise ValueError(f'alarm_at is {self.alarm_at!r}; write a time of day like "06:30"')

    def alarm_after_s(self, now: datetime) -> float | None:
        """The seconds until the clock next reads `alarm_at`, across any change of the clocks."""
        if (at := self.alarm_time) is None:
            return None
        due = datetime.combine(now.date(), at, now.tzinfo)
        due += timedelta(days=due <= now)
        return due.timestamp() - now.timestamp()
