"""Events found in the signals: the `event` topic and `events.csv`."""

from __future__ import annotations

from typing import Annotated, ClassVar

from appliance.schema.base import Columns, Retention, Texts, Topic, TopicMessage
from appliance.signals import Floats

SLEEP_EVENT_KINDS = (
    *("spindle", "k_complex", "slow_wave", "vertex_wave", "sawtooth_wave", "alpha_run", "arousal"),
    *("rapid_eye_movement", "slow_eye_movement", "blink", "artifact"),
)
"""What the detectors find in the EEG and EOG."""


class EventMessage(TopicMessage, frozen=True):
    """One event, timed at its onset."""

    topic: ClassVar[Topic] = Topic("event", "as found", "40 s", Retention.NIGHT)

    duration_s: Annotated[float, "How long it lasted"]
    kind: Annotated[str, "What it is, such as spindle or arousal"]
    channel: Annotated[str, "The lead or optical site that shows it"]
    amplitude_uv: Annotated[float | None, "Its size, peak to peak"]
    frequency_hz: Annotated[float | None, "Its frequency"]


class EventColumns(Columns):
    """One row for each event, pooled over all analyzers."""

    table: ClassVar[str] = "events"

    onset_s: Annotated[Floats, "When it began"]
    duration_s: Annotated[Floats, "How long it lasted"]
    kind: Annotated[Texts, "What it is, such as spindle or gap"]
    channel: Annotated[Texts, "The lead or optical site that shows it"]
    amplitude_uv: Annotated[Floats, "Its size, peak to peak"]
    frequency_hz: Annotated[Floats, "Its frequency"]
