"""The staging settings. Sampling waits for this module, so it imports nothing heavy."""

from typing import Literal

import msgspec

from appliance.analysis.events.settings import EventSettings
from appliance.signals import Settings

Polarity = Literal["normal", "inverted", "auto"]


class SleepSettings(Settings, frozen=True):
    """The `[sleep]` section."""

    markov: bool = True
    """Without the Markov model, the trees stage each epoch by itself."""
    network: bool = True
    """Whether RobustSleepNet is blended in, where its weights have been added."""
    events: EventSettings = msgspec.field(default_factory=EventSettings)
    polarity: Polarity = "auto"
    """Of the EEG. `auto` is `normal`, except for the events of a finished recording."""
