"""The staging settings. Sampling waits for this module, so it imports nothing heavy."""

import msgspec

from appliance.analysis.events.settings import EventSettings
from appliance.signals import Settings


class SleepSettings(Settings, frozen=True):
    """The `[sleep]` section."""

    markov: bool = True
    """Without the Markov model, each stage is the trees' alone."""
    events: EventSettings = msgspec.field(default_factory=EventSettings)
