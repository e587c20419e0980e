"""The choice of the EEG lead that cues follow. The supervisor uses it, so it stays light."""

from __future__ import annotations

from collections.abc import Container

from appliance.analysis.events.montage import eeg_leads
from appliance.signals import InputError, Setup
from appliance.sound.settings import SoundSettings

LEAST_RATE_HZ = 64.0


def chosen_lead(setup: Setup, settings: SoundSettings, idle: Container[int] = ()) -> int:
    """The position of the EEG lead that cues follow. It is none of the `idle` ones."""
    leads = [i for i in eeg_leads(setup) if setup.channels[i].rate_hz >= LEAST_RATE_HZ]
    leads = [lead for lead in leads if lead not in idle]
    if not leads:
        raise InputError(f"sound needs an EEG lead of {LEAST_RATE_HZ:g} Hz or more; there is none")
    wanted = " ".join(settings.channel.split()).casefold()
    for lead in leads:
        if wanted in ("", " ".join(setup.channels[lead].label.split()).casefold()):
            return lead
    labels = ", ".join(setup.channels[lead].label for lead in leads)
    raise InputError(f"[sound] channel is {settings.channel!r}; choose from {labels}")
