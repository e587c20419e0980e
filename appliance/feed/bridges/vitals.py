"""The sleeper's and the box's present state, as the MQTT bridge publishes it."""

from __future__ import annotations

import msgspec

from appliance.feed.messages import Message
from appliance.schema.heart import BeatMessage
from appliance.schema.staging import StageMessage
from appliance.schema.status import StatusMessage
from appliance.signals import EPOCH_S

STAGE_LASTS_S = 45
"""After its epoch's end. The next is due after 30 s."""
BEAT_LASTS_S = 15


class Vitals(msgspec.Struct, frozen=True):
    """The payload of the state topic. A value that is unknown or has aged is None."""

    stage: str | None
    stage_onset_s: float | None
    heart_rate_bpm: float | None
    state: str
    night: str | None
    source: str | None
    contact: bool
    warnings: list[str]
    battery_percent: float | None
    disk_free_gb: float | None
    health: str
    problem: str | None
    """The worst item, if it needs attention."""


class VitalsTracker:
    """Keeps the latest status, stage and beat.

    Ages are read from the sample clock, so a result that arrives late is already old.
    """

    def __init__(self) -> None:
        self._status: tuple[Message, StatusMessage] | None = None
        self._stage: tuple[Message, StageMessage] | None = None
        self._beat: tuple[Message, BeatMessage] | None = None

    def update(self, message: Message) -> None:
        if status := message.decode(StatusMessage):
            self._status = message, status
        elif stage := message.decode(StageMessage):
            self._stage = message, stage
        elif beat := message.decode(BeatMessage):
            self._beat = message, beat

    def now(self) -> Vitals | None:
        """The present vitals, or None until the box has sent its status."""
        if not self._status:
            return None
        latest, status = self._status

        def is_current(result: Message, lasts_s: float) -> bool:
            is_tonight = status.state == "recording" and result.night == latest.night
            return is_tonight and latest.time_s - result.time_s <= lasts_s

        stage = onset_s = rate_bpm = None
        if self._stage and is_current(self._stage[0], EPOCH_S + STAGE_LASTS_S):
            stage, onset_s = self._stage[1].stage, self._stage[0].time_s
        if self._beat and is_current(self._beat[0], BEAT_LASTS_S):
            rate_bpm = self._beat[1].rate_bpm
        free_bytes = status.disk.free_bytes
        health = status.known_health()
        return Vitals(
            stage=stage,
            stage_onset_s=onset_s,
            heart_rate_bpm=rate_bpm,
            state=status.state,
            night=latest.night,
            source=status.source,
            contact=status.electrodes.contact,
            warnings=status.warnings,
            battery_percent=status.battery.percent if status.battery else None,
            disk_free_gb=None if free_bytes is None else round(free_bytes / 1e9, 1),
            health=health.level,
            problem=health.items[0].text if health.needs_attention else None,
        )
