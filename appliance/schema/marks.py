"""The marks of the night that is being recorded: the `mark` topic."""

from __future__ import annotations

from typing import Annotated, ClassVar

from appliance.schema.base import Retention, Topic, TopicMessage


class MarkMessage(TopicMessage, frozen=True):
    """A mark that was put into the night. Its `time_s` is the onset."""

    topic: ClassVar[Topic] = Topic("mark", "as made", "none", Retention.NIGHT)

    text: Annotated[str, "What was noted"]
    duration_s: Annotated[float, "How long it lasts"] = 0.0
