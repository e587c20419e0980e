"""Blocks in; for each epoch, its evidence, its stage by rule, and the events that are ready."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from appliance.analysis.events.epoch_scanner import EpochEvents, EpochScanner
from appliance.analysis.events.evidence import EYE_COUNTS, Evidence
from appliance.analysis.events.montage import eeg_leads
from appliance.analysis.events.settings import EventSettings
from appliance.analysis.events.window import BEFORE_S, PAGE_S, ChannelBuffer, Detection
from appliance.analysis.staging.rules import RuleScorer
from appliance.signals import EPOCH_S, Block, Event, Floats, Setup, Stage

_Leads = dict[int, Floats]

_LOOK_BACK_S = 10
DELAY_S = EPOCH_S + _LOOK_BACK_S
"""The longest time from an event's onset to the end of the block that gives it."""
_EDGE_S = 2.0
"""The filters blur a page's last seconds. What reaches into them waits for the next page."""
_LATEST_START_S = PAGE_S - _LOOK_BACK_S + 1
"""What began before this cannot wait, and is cut short if need be."""
_STATES = ("alpha_run", "artifact")
"""These can go on for minutes, and then come in adjoining pieces."""
_OF_THE_SLEEPER = {"arousal": "arousal"} | dict.fromkeys(EYE_COUNTS, "eyes")
"""These are told once, whichever lead shows them and whatever the next page would call them."""
_TOUCH_S = 0.1
_INVERTED = (
    "The EEG seems to be stored upside down. From when that was clear, slow waves, K-complexes "
    "and vertex waves were sought with its sign reversed."
)


@dataclass(frozen=True)
class Epoch:
    onset_s: float
    evidence: Evidence
    rule_stage: Stage
    events: list[Event]


class _EpochWindows:
    """Turns blocks into each epoch's pages, by lead."""

    def __init__(self, setup: Setup, leads: list[int]) -> None:
        self._tapes = {lead: ChannelBuffer(setup.channels[lead]) for lead in leads}
        self.onset_s = 0
        """Of the epoch that is being read."""
        self.usable: Collection[int] | None = None

    @property
    def length_s(self) -> float:
        return min((tape.length_s for tape in self._tapes.values()), default=0.0)

    def turn(self, block: Block, usable: Sequence[Collection[int]] | None) -> Iterator[_Leads]:
        for lead, tape in self._tapes.items():
            tape.add(block.signals[lead])
        trusted = iter(usable or ())
        while self._tapes and all(t.has(self.onset_s + EPOCH_S) for t in self._tapes.values()):
            self.usable = next(trusted, self.usable)
            yield self.cut()
            self.onset_s += EPOCH_S

    def cut(self) -> _Leads:
        return {lead: tape.cut(self.onset_s) for lead, tape in self._tapes.items()}


class SlowWaveMeter:
    """The evidence's slow-wave share alone, which is all that the split of N3 from N4 needs."""

    def __init__(self, setup: Setup, settings: EventSettings) -> None:
        self._reader = EpochScanner(setup, settings.thresholds)
        self._pages = _EpochWindows(setup, eeg_leads(setup))

    def feed(
        self, block: Block, usable: Sequence[Collection[int]] | None, wanted: Sequence[bool]
    ) -> list[float]:
        """`wanted` has an entry for each epoch that the block completes. NaN where it is false."""
        shares = [math.nan] * len(wanted)
        for index, pages in enumerate(self._pages.turn(block, usable)):
            if wanted[index]:
                shares[index] = self._reader.slow_wave_share(pages, self._pages.usable)
        return shares


class EventDetector:
    """Reads every lead, an epoch at a time."""

    def __init__(self, setup: Setup, settings: EventSettings) -> None:
        self._reader = EpochScanner(setup, settings.thresholds)
        self._pages = _EpochWindows(setup, self._reader.leads)
        self._scorer = RuleScorer()
        self._told_until_s: dict[str, float] = {}

    def feed(self, block: Block, usable: Sequence[Collection[int]] | None = None) -> list[Epoch]:
        """The epochs that a block completes. `usable` has the channels to trust in each."""
        epochs = []
        for pages in self._pages.turn(block, usable):
            reading = self._read(pages)
            grounds = [_event(wave, "", -BEFORE_S) for wave in reading.grounds]
            stage = self._scorer(reading.evidence, grounds)
            onset_s = float(self._pages.onset_s)
            epochs.append(Epoch(onset_s, reading.evidence, stage, self._tell(reading)))
        return epochs

    def finish(self) -> list[Event]:
        """The events that were held back, and those after the last whole epoch."""
        return self._tell(self._read(self._pages.cut()), self._pages.length_s)

    @property
    def warnings(self) -> list[str]:
        """What a user should know about the events so far."""
        return [_INVERTED] if self._reader.polarity.inverted else []

    def _read(self, pages: _Leads) -> EpochEvents:
        return self._reader(pages, self._pages.usable, in_rem=self._scorer.stage is Stage.R)

    def _tell(self, reading: EpochEvents, end_s: float = math.inf) -> list[Event]:
        """The page's events that are complete and were not on the page before."""
        page_s = self._pages.onset_s - BEFORE_S
        events = []
        for label, wave in sorted(reading.waves, key=lambda found: (found[1][:3], found[0])):
            if end_s == math.inf and wave.stop_s > PAGE_S - _EDGE_S:
                if wave.kind in _STATES:
                    wave = wave._replace(stop_s=PAGE_S - _EDGE_S)
                elif wave.start_s >= _LATEST_START_S:
                    continue
            key = _OF_THE_SLEEPER.get(wave.kind, f"{wave.kind} {label}")
            told_s = max(self._told_until_s.get(key, 0.0) - page_s, BEFORE_S - _LOOK_BACK_S)
            if wave.kind in _STATES:
                start_s, stop_s = max(wave.start_s, told_s), min(wave.stop_s, end_s - page_s)
                wave = wave._replace(start_s=start_s, stop_s=stop_s)
                if not self._is_news(wave, page_s, end_s):
                    continue
            elif wave.start_s < told_s - _TOUCH_S or wave.start_s < BEFORE_S - _LOOK_BACK_S:
                continue
            self._told_until_s[key] = page_s + wave.stop_s
            events.append(_event(wave, label, page_s))
        return sorted(events, key=lambda event: event.onset_s)

    @staticmethod
    def _is_news(wave: Detection, page_s: float, end_s: float) -> bool:
        """False for a sliver, and for the margin that the recording's two ends are given."""
        at_an_end = page_s + wave.start_s <= 0 or page_s + wave.stop_s >= end_s - 1e-6
        return wave.stop_s - wave.start_s > (1.0 if at_an_end else 2 * _TOUCH_S)


def _event(wave: Detection, label: str, page_s: float) -> Event:
    return Event(
        round(page_s + wave.start_s, 2),
        round(wave.stop_s - wave.start_s, 2),
        wave.kind,
        label,
        round(wave.amplitude_uv, 1),
        round(wave.frequency_hz, 2),
    )
