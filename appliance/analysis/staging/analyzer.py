"""Stages each epoch as it ends, finds its events, and scores the whole night in the morning."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from appliance.analysis.base import AnalyzerOutput, ScoredRecording, event_result, event_table
from appliance.analysis.events.detector import EventDetector, SlowWaveMeter
from appliance.analysis.events.evidence import Evidence
from appliance.analysis.staging.bad_channels import OutlierChannelDetector
from appliance.analysis.staging.epocher import Epocher
from appliance.analysis.staging.epochs import EpochFeatures, FeatureExtractor, SignalQuality
from appliance.analysis.staging.hypnogram import EpochEvidence, HypnogramBuilder, may_be_deep
from appliance.analysis.staging.leads import staging_leads, within_memory
from appliance.analysis.staging.settings import SleepSettings
from appliance.analysis.staging.stager import Stager
from appliance.analysis.staging.statistics import sleep_summary
from appliance.analysis.staging.warnings import main_track
from appliance.analysis.table_builder import TableBuilder
from appliance.signals import Block, Event, Kind, LiveResult, Setup


def build(setup: Setup, settings: SleepSettings, parts: Collection[str]) -> SleepAnalyzer | None:
    """Stages need an EEG lead. Eye events need only an EOG."""
    has_eeg = bool(setup.indices(Kind.EEG))
    stages = "stages" in parts and has_eeg
    events = "events" in parts and (has_eeg or bool(setup.indices(Kind.EOG)))
    if not (stages or events):
        return None
    return SleepAnalyzer(setup, settings, stages=stages, events=events)


def summarize(scored: ScoredRecording, settings: SleepSettings) -> AnalyzerOutput:
    if not len(scored.stages) and "staging" not in scored.summary:
        return AnalyzerOutput()
    return AnalyzerOutput(summary={"sleep": sleep_summary(scored)})


class SleepAnalyzer:
    """Judges the leads once, for the stager and the event detectors alike.

    Without events there is no evidence and no stage by rule, and a night takes a third of the time.
    """

    def __init__(
        self, setup: Setup, settings: SleepSettings, *, stages: bool, events: bool
    ) -> None:
        setup, self._unread_leads = within_memory(setup)
        self._channel_count = len(setup.channels)
        self._gate = Epocher(setup)
        self._leads = staging_leads(setup)
        self._meters = [FeatureExtractor(lead.channel) for lead in self._leads]
        self._outliers = OutlierChannelDetector(
            sum(lead.channel.kind is Kind.EEG for lead in self._leads)
        )
        self._detector = (EventDetector if events else SlowWaveMeter)(setup, settings.events)
        self._events = TableBuilder(event_table([]))
        self._stager = Stager(self._leads, markov=settings.markov)
        self._sheet = HypnogramBuilder(self._stager.tracks) if stages else None

    def feed(self, block: Block) -> list[LiveResult]:
        if not (complete := self._gate.feed(block)):
            return []
        block, count = complete
        by_lead = [
            meter.feed(block.signals[lead.index])
            for lead, meter in zip(self._leads, self._meters, strict=True)
        ]
        measured = [self._outliers([epochs[at] for epochs in by_lead]) for at in range(count)]
        usable = [self._usable(epoch) for epoch in measured]
        posteriors = self._stager.live(measured)
        events: list[Event] = []
        if isinstance(self._detector, EventDetector):
            epochs = self._detector.feed(block, usable)
            events = [event for epoch in epochs for event in epoch.events]
            readings: list[EpochEvidence] = [(epoch.evidence, epoch.rule_stage) for epoch in epochs]
        else:
            shares = self._detector.feed(block, usable, may_be_deep(posteriors))
            readings = [(Evidence(slow_wave_share=share), None) for share in shares]
        return (self._sheet.add(posteriors, readings) if self._sheet else []) + self._tell(events)

    def finish(self) -> AnalyzerOutput:
        findings = self._sheet.close(self._stager.final()) if self._sheet else AnalyzerOutput()
        staging = findings.summary.setdefault("staging", {})
        main = main_track(self._stager.tracks)
        staging["main_channel"] = main.lead.channel.label if main else None
        staging["events_detected"] = isinstance(self._detector, EventDetector)
        if isinstance(self._detector, EventDetector):
            self._detector.feed(self._gate.rest())
            findings.results = self._tell(self._detector.finish())
            findings.tables["events"] = self._events.table()
            findings.warnings += self._detector.warnings
            if self._unread_leads:
                findings.warnings.append(
                    f"No events were sought in {self._unread_leads} leads, for which there is no "
                    "room in memory. Choose the leads with --eeg."
                )
        return findings

    def _usable(self, epoch: Sequence[EpochFeatures]) -> set[int]:
        """The detectors find artifacts by themselves, second by second."""
        pairs = zip(self._leads, epoch, strict=True)
        bad = {lead.index for lead, found in pairs if found.condition > SignalQuality.ARTIFACT}
        return set(range(self._channel_count)) - bad

    def _tell(self, events: list[Event]) -> list[LiveResult]:
        self._events.extend(list(map(vars, events)))
        return [event_result(event) for event in events]
