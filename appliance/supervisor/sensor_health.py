"""The health of the electrodes, the probe and the stages, from the newest live results."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import TypeVar

import msgspec

from appliance.feed.messages import Payload
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.quality import QualityMessage
from appliance.schema.staging import StageMessage
from appliance.schema.status import HealthItem, HealthLevel
from appliance.signals import EPOCH_S, Setup, Stage

_T = TypeVar("_T")
_QUALITY, _LIGHT, _STAGE = (m.topic.name for m in (QualityMessage, HemoglobinMessage, StageMessage))
_OFF = "an electrode is off. Attach it again, or check its wire."
# A fault counts once it has lasted this long: turning over in bed is none.
_BLANK_S, _DOUBTFUL_LIGHT_S = 3, 20
"""A pulse is found only some 10 s after the start, or after any gap."""
_PULSE_KEPT_S = 120
"""In the light of a usual forehead the pulse comes and goes, while the probe sits well."""
_UNSCORED_EPOCHS, _DOUBTFUL_EPOCHS, _RECENT_EPOCHS = 2, 15, 20
_LIFTED = "the probe has lifted. Put it back, and tighten its band."
# The first whose flags a site has is the one to mend. Room light with none of ours is a lift.
_BLANKS = (
    ({"missing"}, "no readings come. Check the probe's plug."),
    ({"lifted"}, _LIFTED),
    ({"no_light", "ambient"}, _LIFTED),
    ({"no_light"}, "no light comes back. The probe has lifted, is unplugged or lies on hair."),
    # A lamp's flicker can pass for a little of our light, so this may be a lift too.
    ({"ambient"}, "the probe has lifted, or room light gets under it. Press it flat and cover it."),
    ({"saturated"}, "the detector is dazzled. Press the probe flat on the skin."),
)
_DOUBTS = (
    ({"no_pulse"}, "the light shows no pulse. Seat the probe on bare skin."),
    ({"motion"}, "the probe is moving. Keep still, or tighten its band."),
)


class _QualityFields(msgspec.Struct):
    """The fields of `QualityMessage` that are decoded here. The next two are alike."""

    problems: list[str] = []


class _LightFields(msgspec.Struct):
    sites: list[str] = []
    flags: list[list[str]] = []


class _StageFields(msgspec.Struct):
    stage: str = ""
    review: bool = False
    doubts: list[str] = []


class RecentResults:
    """The last few results about the sensors, of one night or preview."""

    def __init__(self) -> None:
        counts = {_QUALITY: 1, _LIGHT: _PULSE_KEPT_S, _STAGE: _RECENT_EPOCHS}
        self._kept = {topic: deque[Payload](maxlen=count) for topic, count in counts.items()}

    def add(self, payload: Payload) -> None:
        if payload.topic in self._kept:
            self._kept[payload.topic].append(payload)

    def items(self, setup: Setup, off: Sequence[str], since_s: float) -> list[HealthItem]:
        """What the results say. Those that end before `since_s` say nothing about the present."""
        quality = self._decoded(_QUALITY, _QualityFields, since_s)
        light = self._decoded(_LIGHT, _LightFields, since_s)
        problems = quality[-1].problems if quality else []
        items = [
            HealthItem("warn" if "mains hum" in text else "bad", text)
            for text in problems
            if not (off and text.endswith(_OFF))
        ]
        items += _light_items(light) if light else []
        items += _stage_items(self._decoded(_STAGE, _StageFields, since_s - 2 * EPOCH_S))
        if setup.channels and not quality:
            items.append(HealthItem("unknown", "The electrodes' signals are not yet checked."))
        is_settling = len(light) < _DOUBTFUL_LIGHT_S and (not light or any(light[-1].flags))
        if setup.optics and is_settling:
            items.append(HealthItem("unknown", "The probe's light is not yet checked."))
        return items

    def _decoded(self, topic: str, kind: type[_T], since_s: float) -> list[_T]:
        kept = self._kept[topic]
        if not kept or kept[-1].time_s < since_s:
            return []
        return [msgspec.json.decode(payload.fields, type=kind) for payload in kept]


def lead_off_items(setup: Setup, off: Sequence[str]) -> list[HealthItem]:
    """From the amplifier's own bits, so it needs no analysis."""
    named = "All channels" if len(off) == len(setup.channels) > 1 else ", ".join(off)
    return [HealthItem("bad", f"{named}: {_OFF}")] if off else []


def _light_items(seconds: Sequence[_LightFields]) -> Iterator[HealthItem]:
    sites: dict[tuple[HealthLevel, str], list[str]] = {}
    for row, site in enumerate(seconds[-1].sites):
        flags = [set(second.flags[row]) for second in seconds]
        blanks = [_remedy(_BLANKS, each) for each in flags[-_BLANK_S:]]
        # A pulse from before a blank says nothing of how the probe was put back.
        seated = takewhile(lambda each: not _remedy(_BLANKS, each), reversed(flags))
        excused = {"no_pulse"} if any("no_pulse" not in each for each in seated) else set()
        doubts = [_remedy(_DOUBTS, each - excused) for each in flags[-_DOUBTFUL_LIGHT_S:]]
        if all(blanks):
            sites.setdefault(("bad", blanks[-1]), []).append(site)
        elif all(doubts) and len(doubts) == _DOUBTFUL_LIGHT_S:
            sites.setdefault(("warn", doubts[-1]), []).append(site)
    for (level, remedy), names in sites.items():
        yield HealthItem(level, f"Light at {', '.join(names)}: {remedy}")


def _remedy(remedies: Sequence[tuple[set[str], str]], flags: set[str]) -> str:
    return next((text for wanted, text in remedies if wanted <= flags), "")


def _stage_items(epochs: Sequence[_StageFields]) -> Iterator[HealthItem]:
    if [each.stage for each in epochs[-_UNSCORED_EPOCHS:]] == [Stage.UNKNOWN] * _UNSCORED_EPOCHS:
        yield HealthItem("warn", "Sleep cannot be staged: no EEG lead is usable.")
    elif len(epochs) > 1 and epochs[-1].doubts and epochs[-2].doubts:
        yield HealthItem("warn", " ".join(epochs[-1].doubts))
    elif (count := sum(each.review for each in epochs)) >= _DOUBTFUL_EPOCHS:
        yield HealthItem(
            "warn",
            f"The stages are doubtful in {count} of the last {len(epochs)} epochs. "
            "Check the EEG leads, and review those epochs afterward.",
        )
