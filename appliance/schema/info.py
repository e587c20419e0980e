"""What is being recorded, and with what: the `info` topic."""

from __future__ import annotations

from typing import Annotated, ClassVar

import msgspec

from appliance.schema.base import Retention, Topic, TopicMessage
from appliance.signals import EPOCH_S, SAMPLE_RATE_HZ, Channel, Optics


class InfoMessage(TopicMessage, frozen=True):
    """The source's channels and constants. It is also the answer to an `info` request."""

    topic: ClassVar[Topic] = Topic("info", "on change", "none", Retention.LAST, retain_last=True)

    software: Annotated[str, "The program and its version"] = ""
    board: Annotated[str | None, "The board's name"] = None
    source: Annotated[str | None, "`board`, `lsl`, `simulated` or `replay`"] = None
    rate_hz: Annotated[int, "The sample rate"] = SAMPLE_RATE_HZ
    epoch_s: Annotated[int, "The length of a scored epoch"] = EPOCH_S
    mains_hz: Annotated[float | None, "The mains frequency"] = None
    channels: Annotated[tuple[Channel, ...], "The rows of `signals`"] = ()
    optics: Annotated[Optics | None, "The probe, with the light channels of `optics`"] = None
    optical_constants: Annotated[
        dict[str, object] | None, "The formula and factors that turn `optics` into hemoglobin"
    ] = None
    model_hash: Annotated[str, "Identifies the staging model"] = ""


class ResampledStream(msgspec.Struct, frozen=True):
    """A stream that was brought from its own rate to the sample clock, by its time stamps."""

    stream: str
    from_hz: float
    to_hz: float
