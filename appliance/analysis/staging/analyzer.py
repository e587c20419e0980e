"""The sleep analyzer: live stages and events for each epoch, and final stages at the end."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from appliance.analysis.base import AnalyzerOutput, ScoredRecording, event_result
from appliance.analysis.eeg.band_power import SlowWaveActivity
from appliance.analysis.events.detector import EventDetector, SlowWaveMeter
from appliance.analysis.events.evidence import Evidence
from appliance.analysis.staging.bad_channels import OutlierChannelDetector
from appliance.analysis.staging.epochs import (
    Epocher,
    EpochFeatures,
    FeatureExtractor,
    SignalQuality,
)
from appliance.analysis.staging.hypnogram import EpochEvidence, HypnogramBuilder, may_be_deep
from appliance.analysis.staging.leads import staging_leads, within_memory
from appliance.analysis.staging.model import MODEL_HASH
from appliance.analysis.staging.network import Network
from appliance.analysis.staging.network_weights import BOTH_HASH, load_weights
from appliance.analysis.staging.settings import SleepSettings
from appliance.analysis.staging.stager import Stager
from appliance.analysis.staging.statistics import in_bed_warnings, sleep_summary, sleep_tables
from appliance.analysis.staging.warnings import main_channel
from appliance.analysis.table_builder import ColumnsBuilder
from appliance.dsp.heap import release_free_memory
from appliance.schema.events import SleepEventColumns
from appliance.schema.staging import StagingSection
from appliance.signals import Block, Event, InputError, Kind, LiveResult, Setup


def build(setup: Setup, settings: SleepSettings, parts: Collection[str]) -> SleepAnalyzer | None:
    """The analyzer, or None if no lead suits: stages need an EEG, and events an EEG or an EOG."""
    has_eeg = bool(setup.indices(Kind.EEG))
    stages = "stages" in parts and has_eeg
    events = "events" in parts and (has_eeg or bool(setup.indices(Kind.EOG)))
    if not (stages or events):
        return None
    return SleepAnalyzer(setup, settings, stages=stages, events=events)


def summarize(scored: ScoredRecording, settings: SleepSettings) -> AnalyzerOutput:
    """The `sleep` section, by the stages that count."""
    if not len(scored.stages) and StagingSection.read(scored.summary) is None:
        return AnalyzerOutput.of()
    sleep = sleep_summary(scored)
    return AnalyzerOutput.of(
        sleep,
        *sleep_tables(scored, sleep),
        warnings=in_bed_warnings(scored.stages, sleep, scored.marks),
    )


def _network() -> tuple[Network | None, list[str]]:
    """The network if it has been added, and a warning if its weights are damaged."""
    try:
        weights = load_weights()
    except InputError as error:
        return None, [f"The trees staged this night alone, since {error}."]
    return Network(weights) if weights else None, []


class SleepAnalyzer:
    """Runs the stager and the event detectors, with one check of each lead's quality for both.

    Without events there is no evidence and no stage by rule, and a night takes a third of the time.
    """

    def __init__(
        self, setup: Setup, settings: SleepSettings, *, stages: bool, events: bool
    ) -> None:
        setup, self._unread_leads = within_memory(setup)
        self._channel_count = len(setup.channels)
        self._epocher = Epocher(setup)
        self._leads = staging_leads(setup)
        network, self._warnings = _network() if stages and settings.network else (None, [])
        self._extractors = [
            FeatureExtractor(lead.channel, for_network=bool(network)) for lead in self._leads
        ]
        self._outliers = OutlierChannelDetector(
            sum(lead.channel.kind is Kind.EEG for lead in self._leads)
        )
        self._detector = (EventDetector if events else SlowWaveMeter)(setup, settings.events)
        self._events = ColumnsBuilder(SleepEventColumns)
        self._activity = SlowWaveActivity(setup)
        self._stager = Stager(self._leads, markov=settings.markov, network=network)
        model = BOTH_HASH if network else MODEL_HASH
        self._hypnogram = HypnogramBuilder(self._stager.channels, model) if stages else None

    def feed(self, block: Block) -> list[LiveResult]:
        if not (complete := self._epocher.feed(block)):
            return []
        block, count = complete
        by_lead = [
            extractor.feed(block.signals[lead.index])
            for lead, extractor in zip(self._leads, self._extractors, strict=True)
        ]
        measured = [self._outliers([epochs[at] for epochs in by_lead]) for at in range(count)]
        usable = [self._usable(epoch) for epoch in measured]
        posteriors = self._stager.live(measured)
        events: list[Event] = []
        if isinstance(self._detector, EventDetector):
            epochs = self._detector.feed(block, usable)
            events = [event for epoch in epochs for event in epoch.events]
            evidence: list[EpochEvidence] = [(epoch.evidence, epoch.rule_stage) for epoch in epochs]
        else:
            shares = self._detector.feed(block, usable, may_be_deep(posteriors))
            evidence = [(Evidence(slow_wave_share=share), None) for share in shares]
        if self._hypnogram:
            self._activity.feed(block)
        stages = self._hypnogram.publish(posteriors, evidence) if self._hypnogram else []
        return stages + self._publish(events)

    def finish(self) -> AnalyzerOutput:
        output, section = AnalyzerOutput.of(), StagingSection()
        if self._hypnogram:
            final = self._stager.final()
            release_free_memory()
            output.add(self._hypnogram.columns(final, self._activity))
            section, warnings = self._hypnogram.describe(final)
            output.warnings += self._warnings + warnings
        if main := main_channel(self._stager.channels):
            section.main_channel = main.label
        if isinstance(self._detector, EventDetector):
            section.events_detected = True
            self._detector.feed(self._epocher.rest())
            output.results += self._publish(self._detector.finish())
            output.add(self._events.columns())
            output.warnings += self._detector.warnings
            if self._unread_leads:
                output.warnings.append(
                    f"No events were sought in {self._unread_leads} leads, for which there is no "
                    "room in memory. Choose the leads with --eeg."
                )
        output.add(section)
        return output

    def _usable(self, epoch: Sequence[EpochFeatures]) -> set[int]:
        """The channels for the detectors, which find artifacts by themselves, second by second."""
        pairs = zip(self._leads, epoch, strict=True)
        bad = {lead.index for lead, found in pairs if found.quality > SignalQuality.ARTIFACT}
        return set(range(self._channel_count)) - bad

    def _publish(self, events: list[Event]) -> list[LiveResult]:
        self._events.extend(events)
        return [event_result(event) for event in events]
