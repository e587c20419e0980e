"""The report's section on signal quality: each signal's grade, the scorer and the warnings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from appliance.analysis.staging.doubts import CAUSES_BY_WORD
from appliance.report.html import formatting
from appliance.report.html.formatting import counted, percent
from appliance.report.html.markup import Html, bullets, note, section, table, tag
from appliance.report.results import Results
from appliance.schema.heart import HeartSection
from appliance.schema.hemoglobin import HemoglobinSection
from appliance.schema.quality import QualitySection
from appliance.schema.respiration import BreathColumns, BreathSection
from appliance.schema.staging import StageColumns, StagingSection
from appliance.schema.summary import RecordingSection, StageSource, Summary
from appliance.signals import EPOCH_S, Kind, Stage

FIRST_WARNINGS = 4
"""So many stand at the top. The rest are at the end."""
_GOOD_SHARE, _FAIR_SHARE = 0.9, 0.7
_NOTABLE_SHARE = 0.01
_NOTABLE_DOUBT_SHARE = 0.05
_SIGNS = {"good": "●", "fair": "◐", "poor": "○"}


@dataclass(frozen=True)
class _SignalRow:
    name: str
    usable_share: float
    reason: str
    doubtful: bool = False
    """From a second-best sensor, noisy or at an unlikely scale, and so fair at best."""

    @property
    def verdict(self) -> str:
        if self.usable_share >= _GOOD_SHARE and not self.doubtful:
            return "good"
        return "fair" if self.usable_share >= _FAIR_SHARE else "poor"


def verdicts(results: Results) -> Html:
    """The section: a grade for each signal, whose stages were used, and the first warnings."""
    summary = Summary.read(results.summary)
    parts = (_stages, _heart, _breathing, _hemoglobin) if results.duration_s else ()
    signals = [signal for part in parts for signal in part(results)]
    rows = [(signal.name, verdict_label(signal.verdict), signal.reason) for signal in signals]
    warnings = [*_gaps(results), *map(formatting.sentence, summary.warnings[:FIRST_WARNINGS])]
    if more := summary.warnings[FIRST_WARNINGS:]:
        warnings.append(f"See the end of the report for {counted(len(more), 'more warning')}.")
    return section(
        "trust",
        "How far the signal can be trusted",
        table((), rows, "verdicts") if rows else None,
        _scorer(results),
        tag("div", tag("b", "Warnings"), bullets(warnings), class_="warnings")
        if warnings
        else None,
    )


def verdict_label(verdict: str) -> Html:
    """A grade as a sign and a word, so that color is never the only cue."""
    sign = tag("span", _SIGNS[verdict], aria_hidden="true")
    return tag("span", sign, f" {verdict.capitalize()}", class_=f"verdict {verdict}")


def _gaps(results: Results) -> Iterator[str]:
    if (recording := RecordingSection.read(results.summary)) and recording.gaps:
        lost = formatting.duration(recording.gap_s / 60)
        if results.night and not all(gap.length_known for gap in results.night.gaps):
            lost = f"at least {lost}"
        yield f"The recording has {counted(recording.gaps, 'gap')}, {lost} in all."


def _scorer(results: Results) -> Html | None:
    if set(results.stages) <= {Stage.UNKNOWN}:
        return None
    source = StageSource.read(results.summary)
    by_person = source.scored_by == "scorer"
    scorer = source.scorer or "a scorer"
    whose = f"come from {scorer}'s hypnogram" if by_person else "were scored by Somnobox's model"
    if corrected := source.corrected_epochs:
        return note(f"The stages {whose}; a person corrected {counted(corrected, 'epoch')}.")
    return note(
        f"The stages {whose}.",
        None if by_person else " They are an estimate that no person has corrected.",
    )


def _stages(results: Results) -> Iterator[_SignalRow]:
    staging = StagingSection.read(results.summary)
    if not staging or not staging.leads:
        return
    leads = [lead for lead in staging.leads if lead.kind == Kind.EEG]
    if not leads or not len(stages := StageColumns.read(results.tables).stage):
        return
    scored = float(np.mean(np.asarray(stages) != Stage.UNKNOWN.value))
    used = sum(bool(lead.used_pct) for lead in leads)
    reason = f"{percent(scored)} of the epochs could be staged, from {counted(used, 'lead')}."
    if not any(lead.kind == Kind.EOG and lead.used_pct for lead in staging.leads):
        reason += " With no eye lead, the model is less sure of REM."
    if staging.gain:
        reason += f" The amplitude is unusually {staging.gain}."
    doubts = staging.doubts or {}
    doubted_share = max(doubts.values(), default=0) / len(stages)
    if scored and isinstance(staging.review_pct, float):
        flagged_min = float(StageColumns.read(results.tables).review.sum()) * EPOCH_S / 60
        reason += (
            f" {percent(staging.review_pct / 100)} of the model's stages"
            f" ({formatting.duration(flagged_min)}) are doubtful, and flagged for review."
        )
    if doubted_share >= _NOTABLE_DOUBT_SHARE:
        causes = (CAUSES_BY_WORD.get(word, word).partition(";")[0] for word in doubts)
        reason += f" The main cause: {next(causes)}."
    yield _SignalRow(
        "EEG",
        min(scored, 1 - doubted_share),
        reason if scored else "No epoch could be staged.",
        bool(staging.gain) or _has_high_floor(results, [lead.channel for lead in leads]),
    )


def _has_high_floor(results: Results, labels: list[str]) -> bool:
    """Whether every one of these leads has a high noise floor."""
    quality = QualitySection.read(results.summary)
    channels = [one for one in quality.channels if one.channel in labels] if quality else []
    return bool(channels) and all(channel.has_high_floor for channel in channels)


def _heart(results: Results) -> Iterator[_SignalRow]:
    heart = HeartSection.read(results.summary)
    if heart and heart.mean_bpm:
        covered = min(heart.beats * 60 / heart.mean_bpm / results.duration_s, 1)
        share = round(covered, 2) * (heart.used_share or 0)
        source = formatting.source(heart.source)
        reason = f"Normal beats for {percent(share)} of the time, from {source}."
        yield _SignalRow("Heart", share, reason, heart.source not in ("ecg", "table"))


def _breathing(results: Results) -> Iterator[_SignalRow]:
    breath = BreathSection.read(results.summary)
    if breath and breath.rate_per_min:
        breathing_s = np.nansum(BreathColumns.read(results.tables).duration_s)
        share = min(breathing_s / results.duration_s, 1)
        source = formatting.source(breath.source)
        reason = f"Breaths for {percent(share)} of the time, from {source}."
        yield _SignalRow("Breathing", share, reason, breath.source != "belt")


def _hemoglobin(results: Results) -> Iterator[_SignalRow]:
    hemoglobin = HemoglobinSection.read(results.summary)
    sites = list(hemoglobin.quality.values()) if hemoglobin else []
    if not any(site.usable_share for site in sites):
        return
    usable = float(np.mean([site.usable_share for site in sites]))
    moving = float(np.mean([site.flag_shares["motion"] for site in sites]))
    # Results of 0.1.0 have only the flag's share.
    shares = [
        site.flag_shares["no_pulse"] if site.pulseless_share is None else site.pulseless_share
        for site in sites
    ]
    pulseless = float(np.mean(shares))
    reason = f"Usable light for {percent(usable)} of the time at {counted(len(sites), 'site')}"
    reason += f"; motion in {percent(moving)}" * (moving >= _NOTABLE_SHARE)
    reason += f"; no pulse in {percent(pulseless)}" * (pulseless >= _NOTABLE_SHARE)
    yield _SignalRow("Hemoglobin", usable - max(moving, pulseless), reason + ".")
