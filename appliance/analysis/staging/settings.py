"""The staging settings. Sampling waits for this module, so it imports nothing heavy."""

from typing import Literal

import msgspec

from appliance.analysis.events.settings import EventSettings
from appliance.signals import Settings

Polarity = Literal["normal", "inverted", "auto"]


class SleepSettings(Settings, frozen=True):
    """The `[sleep]` section: sleep staging."""

    markov: bool = True
    """Whether a Markov model links the epochs. Without it, each epoch is staged by itself."""
    network: bool = True
    """Whether RobustSleepNet is blended in, where its weights have been added."""
    events: EventSettings = msgspec.field(default_factory=EventSettings)
    polarity: Polarity = "auto"
    """`inverted` if the EEG is stored upside down. `auto` takes it as `normal`, except that the
    events of a finished recording follow what its sleep shows."""
