"""The unfiltered samples: the `signals` and `optics` topics."""

from __future__ import annotations

from typing import Annotated, ClassVar

from appliance.schema.base import Retention, Topic, TopicMessage


class SignalsMessage(TopicMessage, frozen=True):
    """Up to a second of every channel in `info.channels`."""

    topic: ClassVar[Topic] = Topic(
        "signals", "25 to 50 a second", "none", Retention.NOTHING, "channels by samples, µV"
    )

    rate_hz: Annotated[float, "Samples in a second"]
    monotonic_s: Annotated[float | None, "The box's monotonic clock at `time_s`"] = None
    wall_s: Annotated[float | None, "Unix time at `time_s`"] = None


class OpticsMessage(TopicMessage, frozen=True):
    """Up to a second of every light channel in `info.optics`."""

    topic: ClassVar[Topic] = Topic(
        "optics",
        "25 to 50 a second",
        "none",
        Retention.NOTHING,
        "lit (V), then ambient (V), then LED current (mA) of each light channel, by frames",
    )

    rate_hz: Annotated[float, "Optical frames in a second"]
    monotonic_s: Annotated[float | None, "The box's monotonic clock at `time_s`"] = None
    wall_s: Annotated[float | None, "Unix time at `time_s`"] = None
