"""What the recorder is doing and what needs attention: the `status` topic."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal, TypeAlias, get_args

import msgspec

from appliance.schema.base import Retention, Topic, TopicMessage

PublicState: TypeAlias = Literal["no_board", "waiting", "recording", "finishing", "stopped"]
ClockSource: TypeAlias = Literal["network", "rtc", "owner"]
"""A time server; a real-time clock; a person, since this boot."""
HealthLevel: TypeAlias = Literal["bad", "warn", "unknown", "note", "good"]
"""The worst first: signal is being lost; something needs attention; something is not known; a
fault is over, or needs nothing done; all is well."""


class SourceCounters(msgspec.Struct, frozen=True, kw_only=True):
    """A source's counts since its start. What it does not have, such as light slots, stays 0."""

    aligned: Annotated[int, "Samples of a second chip that were dropped or repeated"] = 0
    bus_calls: Annotated[int, "Calls to the SPI and GPIO drivers"] = 0
    corrupt: Annotated[int, "Samples whose frame failed its check"] = 0
    late: Annotated[int, "Samples that were read too late"] = 0
    late_slots: Annotated[int, "Light slots that began too late"] = 0
    light_corrupt: Annotated[int, "Optical frames that failed their check"] = 0
    light_dark: Annotated[int, "Optical frames with the LEDs off"] = 0
    light_late: Annotated[int, "Optical frames with a late slot"] = 0
    light_lost: Annotated[int, "Optical frames that were lost"] = 0
    lost: Annotated[int, "Samples that were lost, with those that overflowed"] = 0
    overflowed: Annotated[int, "Samples that found the buffer full"] = 0
    resets: Annotated[int, "Times that the ADS1299 was set up again"] = 0
    samples: Annotated[int, "Samples so far, read or waiting"] = 0
    silent_chips: Annotated[int, "Chips that do not answer now"] = 0
    slots: Annotated[int, "Light slots so far"] = 0
    waiting: Annotated[int, "Samples in the buffer, not yet read"] = 0
    cpu_s: Annotated[float, "Processor time of the sampling thread"] = 0.0
    lateness_median_us: Annotated[int, "How late the median light slot began"] = 0
    lateness_999_us: Annotated[int, "The 99.9th percentile of that"] = 0
    lateness_worst_us: Annotated[int, "Its maximum"] = 0


class ElectrodeStatus(msgspec.Struct, frozen=True):
    contact: Annotated[bool, "Whether an EEG, eye, chin or heart lead is on"] = False
    off: Annotated[list[str], "The channels that are off"] = []


class AnalysisStatus(msgspec.Struct, frozen=True):
    behind_s: Annotated[int, "How far the slowest analyzer is behind the recording"] = 0
    restarts: Annotated[int, "Restarts of the analysis process"] = 0
    failures: Annotated[int, "Failures of analyzers"] = 0


class DiskStatus(msgspec.Struct, frozen=True):
    free_bytes: Annotated[int | None, "Room on the data disk, if known"] = None
    backlog_s: Annotated[int, "Signal that is not yet synced"] = 0
    dropped_s: Annotated[int, "Signal that was sampled and is not in the night"] = 0


class BatteryStatus(msgspec.Struct, frozen=True):
    percent: Annotated[float, "The charge"]
    hours_left: Annotated[float, "Until the night would be closed"]
    is_low: Annotated[bool, "Whether it is too low to record"]


class ClockStatus(msgspec.Struct, frozen=True):
    now: Annotated[str | None, "Local time in ISO 8601, unless the clock was never set"] = None
    synced: Annotated[bool, "Whether a time server has set it"] = False
    steps: Annotated[int, "Times that it was stepped"] = 0
    rate_hz: Annotated[float | None, "The true sample rate, once measured"] = None
    known_by: Annotated[ClockSource | None, "What shows that `now` is right, if anything"] = None
    unsure: Annotated[bool, "Whether nothing does, so that `now` may be days off"] = False


class FeedStatus(msgspec.Struct, frozen=True):
    subscribers: Annotated[int, "Subscribers now"] = 0
    connections: Annotated[int, "Connections so far"] = 0
    stalls: Annotated[int, "Times tonight that a subscriber's queue was full"] = 0


class HealthItem(msgspec.Struct, frozen=True):
    level: Annotated[HealthLevel, "How grave it is"]
    text: Annotated[str, "What is wrong and what to do, in sentences"]


class HealthStatus(msgspec.Struct, frozen=True):
    """The box's one health. Every view shows this, and none works out its own."""

    level: Annotated[HealthLevel, "The worst item's; `good` if there are only notes"]
    items: Annotated[list[HealthItem], "The worst first"]

    @classmethod
    def of(cls, items: Iterable[HealthItem]) -> HealthStatus:
        ranked = sorted(items, key=lambda item: get_args(HealthLevel).index(item.level))
        return cls(ranked[0].level if ranked and ranked[0].level != "note" else "good", ranked)

    @property
    def needs_attention(self) -> bool:
        return self.level in ("bad", "warn")


class StatusMessage(TopicMessage, frozen=True):
    """The recorder's state and health. It is also the answer to a `status` request."""

    topic: ClassVar[Topic] = Topic("status", "1 a second", "none", Retention.LAST, retain_last=True)

    state: Annotated[PublicState, "What it is doing; `finishing` while the report is being made"]
    path: Annotated[str | None, "The night's folder"] = None
    source: Annotated[str | None, "`board`, `lsl`, `simulated` or `replay`"] = None
    preview: Annotated[bool, "Whether a preview is running"] = False
    warnings: Annotated[list[str], "What needs attention, as sentences"] = msgspec.field(
        default_factory=list
    )
    board: Annotated[SourceCounters | None, "The source's counts"] = None
    electrodes: Annotated[ElectrodeStatus, "Contact with the skin"] = ElectrodeStatus()
    analysis: Annotated[AnalysisStatus, "The analysis process"] = AnalysisStatus()
    disk: Annotated[DiskStatus, "The data disk"] = DiskStatus()
    battery: Annotated[BatteryStatus | None, "The battery, if it has a gauge"] = None
    cables: Annotated[tuple[str, ...], "Any of `a charger`, `Ethernet`, `HDMI`"] = ()
    clock: Annotated[ClockStatus, "The wall clock and the sample clock"] = ClockStatus()
    feed: Annotated[FeedStatus, "The feed's subscribers"] = FeedStatus()
    sent: Annotated[dict[str, int], "Messages so far, by topic"] = msgspec.field(
        default_factory=dict
    )
    health: Annotated[HealthStatus | None, "The warnings by gravity, and what is not known"] = None

    def known_health(self) -> HealthStatus:
        """`health`, or for a recorder of release 0.1.0, which sends none, its warnings."""
        unknown = HealthItem("unknown", "This recorder does not tell all of its health.")
        return self.health or HealthStatus.of(
            [*(HealthItem("warn", text) for text in self.warnings), unknown]
        )


class StatusReply(StatusMessage, frozen=True):
    """A status with its envelope, as a client reads it: `msgspec.convert(fields, StatusReply)`."""

    night: str | None = None
    time_s: float = 0.0
