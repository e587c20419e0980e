"""One polarity for the whole of a finished recording, from a flag, the setting or the signal."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, cast, get_args

from msgspec.structs import asdict, replace

from appliance.analysis.events.settings import InvertedEventSettings
from appliance.analysis.registry import AnalysisSettings
from appliance.analysis.staging.settings import Polarity
from appliance.dsp.inversion import inverted_block, inverted_setup
from appliance.signals import Block, InputError, Recording
from appliance.storage.recording_base import RecordingBase

FOUND_INVERTED = (
    "The EEG seems to be stored upside down, so its sign was reversed for the events. The stages "
    "go by the EEG as it is stored. Give --polarity normal or inverted for one sign throughout."
)
_READ_INVERTED = (
    "The EEG seems to be stored upside down, so its sign was reversed throughout. "
    "To keep it as it is stored, give --polarity normal."
)


def with_polarity(settings: AnalysisSettings, polarity: Polarity | None) -> AnalysisSettings:
    """The settings with a flag's polarity in place of their own, if one was given."""
    if polarity is None:
        return settings
    return replace(settings, sleep=replace(settings.sleep, polarity=_checked(polarity)))


def settled(
    settings: AnalysisSettings, recording: Recording, parts: Collection[str]
) -> tuple[AnalysisSettings, list[str]]:
    """The settings to analyze with, and a warning if `auto` reverses the EEG for the events.

    `auto` looks at the whole recording, so it must not reach the stages: they would then depend on
    the future, and differ from those that were published during the night.
    """
    if settings.sleep.polarity == "auto" and "events" in parts and _is_inverted(recording):
        events = InvertedEventSettings(**asdict(settings.sleep.events))
        return replace(settings, sleep=replace(settings.sleep, events=events)), [FOUND_INVERTED]
    return settings, []


def upright(recording: Recording, polarity: Polarity) -> Recording:
    """The recording, with its EEG reversed if it is `inverted`, or if `auto` finds it so."""
    if _checked(polarity) == "inverted":
        return cast(Recording, _Reversed(recording))
    if polarity == "auto" and _is_inverted(recording):
        return cast(Recording, _Reversed(recording, _READ_INVERTED))
    return recording


def _checked(polarity: Polarity) -> Polarity:
    if polarity not in get_args(Polarity):
        raise InputError(f"{polarity!r} is no polarity; give {', '.join(get_args(Polarity))}")
    return polarity


def _is_inverted(recording: Recording) -> bool:
    from appliance.analysis.events.polarity import is_inverted

    return bool(is_inverted(recording))


class _Reversed(RecordingBase):
    """A recording with the sign of its EEG reversed."""

    def __init__(self, stored: Recording, *notes: str) -> None:
        self._stored = stored
        self.setup = inverted_setup(stored.setup)
        self.notes = [*stored.notes, *notes]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._stored, name)

    def read(self, start_s: float, stop_s: float) -> Block:
        return inverted_block(self._stored.read(start_s, stop_s), self.setup)
