"""Streaming event detection: each epoch's events, evidence and stage by rule."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from appliance.analysis.events.epoch_scanner import EpochEvents, EpochScanner
from appliance.analysis.events.evidence import EYE_KINDS, Evidence
from appliance.analysis.events.microstructure import spindle_type
from appliance.analysis.events.montage import eeg_leads
from appliance.analysis.events.settings import EventSettings, InvertedEventSettings
from appliance.analysis.events.window import BEFORE_S, WINDOW_S, ChannelBuffer, Detection
from appliance.analysis.staging.rules import RuleScorer
from appliance.dsp.inversion import inverted_block, inverted_setup
from appliance.signals import EPOCH_S, Block, Event, Floats, Setup, Stage

_WindowsByLead = dict[int, Floats]

_LOOK_BACK_S = 10
DELAY_S = EPOCH_S + _LOOK_BACK_S
"""The longest time from an event's onset to the end of the block that gives it."""
_EDGE_S = 2.0
"""The filters blur a window's last seconds. What reaches into them waits for the next window."""
_LATEST_START_S = WINDOW_S - _LOOK_BACK_S + 1
"""What began before this cannot wait, and is cut short if need be."""
_STATES = ("alpha_run", "artifact")
"""These can go on for minutes, and then come in adjoining pieces."""
_LEAD_INDEPENDENT = {"arousal": "arousal"} | dict.fromkeys(EYE_KINDS, "eyes")
"""These are reported once, whichever lead shows them and whatever the next window calls them."""
_TOUCH_S = 0.1
_INVERTED = (
    "The EEG seems to be upside down as it was analyzed, which spoils slow waves, K-complexes and "
    "their coupling with spindles. Analyze it again with --polarity auto."
)


@dataclass(frozen=True)
class SleepEvent(Event):
    """An event with the further columns of `SleepEventColumns`."""

    trough_s: float = math.nan
    slope_uv_s: float = math.nan
    spindle_type: str = ""
    sigma_peak_s: float = math.nan
    slow_phase_deg: float = math.nan


@dataclass(frozen=True)
class ScoredEpoch:
    """One epoch's evidence and stage by rule, with the events that were complete at its end."""

    onset_s: float
    evidence: Evidence
    rule_stage: Stage
    events: list[Event]


class _EpochWindows:
    """Cuts a stream of blocks into each epoch's window, for each lead."""

    def __init__(self, setup: Setup, leads: list[int]) -> None:
        self._buffers = {lead: ChannelBuffer(setup.channels[lead]) for lead in leads}
        self.onset_s = 0
        """Of the epoch that is being read."""
        self.usable: Collection[int] | None = None

    @property
    def length_s(self) -> float:
        return min((buffer.length_s for buffer in self._buffers.values()), default=0.0)

    def feed(self, block: Block, usable: Sequence[Collection[int]] | None) -> Iterator[None]:
        """Pauses at each epoch that the block completes, whose windows are then `current`."""
        for lead, buffer in self._buffers.items():
            buffer.extend(block.signals[lead])
        trusted = iter(usable or ())
        while self._buffers and all(t.has(self.onset_s + EPOCH_S) for t in self._buffers.values()):
            self.usable = next(trusted, self.usable)
            for buffer in self._buffers.values():
                buffer.skip_to(self.onset_s)
            yield
            self.onset_s += EPOCH_S

    def current(self) -> _WindowsByLead:
        return {lead: buffer.window(self.onset_s) for lead, buffer in self._buffers.items()}


class SlowWaveMeter:
    """Measures only the slow-wave share, which is all that the split of N3 from N4 needs."""

    def __init__(self, setup: Setup, settings: EventSettings) -> None:
        self._scanner = EpochScanner(setup, settings.thresholds)
        self._windows = _EpochWindows(setup, eeg_leads(setup))

    def feed(
        self, block: Block, usable: Sequence[Collection[int]] | None, wanted: Sequence[bool]
    ) -> list[float]:
        """The share in each epoch that the block completes, or NaN where it is not `wanted`."""
        shares = [math.nan] * len(wanted)
        for index, _ in enumerate(self._windows.feed(block, usable)):
            if wanted[index]:
                windows = self._windows.current()
                shares[index] = self._scanner.slow_wave_share(windows, self._windows.usable)
        return shares


class EventDetector:
    """Detects the events of every lead, an epoch at a time, and reports each of them once.

    With `InvertedEventSettings` they are those of the reversed EEG. The stage by rule, and the
    slow-wave share that tells N4 from N3, still go by the EEG as it is stored, as they do live.
    """

    def __init__(self, setup: Setup, settings: EventSettings) -> None:
        self._setup = setup
        self._as_stored: tuple[EpochScanner, RuleScorer] | None = None
        if isinstance(settings, InvertedEventSettings):
            self._as_stored = EpochScanner(setup, settings.thresholds), RuleScorer()
            setup = inverted_setup(setup)
        self._scanner = EpochScanner(setup, settings.thresholds)
        self._windows = _EpochWindows(setup, self._scanner.leads)
        self._scorer = RuleScorer()
        self._reported_until_s: dict[str, float] = {}

    def feed(
        self, block: Block, usable: Sequence[Collection[int]] | None = None
    ) -> list[ScoredEpoch]:
        """The epochs that a block completes. `usable` has the channels to trust in each."""
        epochs = []
        block = inverted_block(block, self._setup) if self._as_stored else block
        for _ in self._windows.feed(block, usable):
            scanned = self._scan(self._windows.current())
            evidence, stage = scanned.evidence, _rule_stage(self._scorer, scanned)
            if self._as_stored:
                scanner, scorer = self._as_stored
                stored = scanner.reversed_evidence(self._scanner, scorer.stage is Stage.R)
                evidence = replace(evidence, slow_wave_share=stored.evidence.slow_wave_share)
                stage = _rule_stage(scorer, stored)
            onset_s = float(self._windows.onset_s)
            epochs.append(ScoredEpoch(onset_s, evidence, stage, self._new_events(scanned)))
        return epochs

    def finish(self) -> list[Event]:
        """The events that were held back, and those after the last whole epoch."""
        return self._new_events(self._scan(self._windows.current()), self._windows.length_s)

    @property
    def warnings(self) -> list[str]:
        """What a user should know about the events so far."""
        return [_INVERTED] if self._scanner.polarity.inverted else []

    def _scan(self, windows: _WindowsByLead) -> EpochEvents:
        return self._scanner(windows, self._windows.usable, in_rem=self._scorer.stage is Stage.R)

    def _new_events(self, scanned: EpochEvents, end_s: float = math.inf) -> list[Event]:
        """The window's events that are complete and were not on the window before."""
        window_s = self._windows.onset_s - BEFORE_S
        events = []
        for label, wave in sorted(scanned.waves, key=lambda found: (found[1][:3], found[0])):
            if end_s == math.inf and wave.stop_s > WINDOW_S - _EDGE_S:
                if wave.kind in _STATES:
                    wave = wave._replace(stop_s=WINDOW_S - _EDGE_S)
                elif wave.start_s >= _LATEST_START_S:
                    continue
            key = _LEAD_INDEPENDENT.get(wave.kind, f"{wave.kind} {label}")
            reported_s = max(
                self._reported_until_s.get(key, 0.0) - window_s, BEFORE_S - _LOOK_BACK_S
            )
            if wave.kind in _STATES:
                start_s, stop_s = max(wave.start_s, reported_s), min(wave.stop_s, end_s - window_s)
                wave = wave._replace(start_s=start_s, stop_s=stop_s)
                if not self._is_reportable(wave, window_s, end_s):
                    continue
            elif wave.start_s < reported_s - _TOUCH_S or wave.start_s < BEFORE_S - _LOOK_BACK_S:
                continue
            self._reported_until_s[key] = window_s + wave.stop_s
            events.append(_event(wave, label, window_s))
        return sorted(events, key=lambda event: event.onset_s)

    @staticmethod
    def _is_reportable(wave: Detection, window_s: float, end_s: float) -> bool:
        """False for a sliver, and for the margin that the recording's two ends are given."""
        at_an_end = window_s + wave.start_s <= 0 or window_s + wave.stop_s >= end_s - 1e-6
        return wave.stop_s - wave.start_s > (1.0 if at_an_end else 2 * _TOUCH_S)


def _rule_stage(scorer: RuleScorer, scanned: EpochEvents) -> Stage:
    return scorer(
        scanned.evidence, [_event(wave, "", -BEFORE_S) for wave in scanned.evidence_waves]
    )


def _event(wave: Detection, label: str, window_s: float) -> Event:
    frequency_hz = round(wave.frequency_hz, 2)
    return SleepEvent(
        round(window_s + wave.start_s, 2),
        round(wave.stop_s - wave.start_s, 2),
        wave.kind,
        label,
        round(wave.amplitude_uv, 1),
        frequency_hz,
        round(window_s + wave.trough_s, 2),
        round(wave.slope_uv_s, 1),
        spindle_type(frequency_hz) if wave.kind == "spindle" else "",
        round(window_s + wave.sigma_peak_s, 2),
        round(wave.slow_phase_deg, 0),
    )
