"""The end of the report: channels, optical sites, marks, notes and what made the report."""

from __future__ import annotations

from collections.abc import Sequence

from appliance.report.html import formatting
from appliance.report.html.clock import TimeAxis
from appliance.report.html.formatting import Figures, number, percent
from appliance.report.html.markup import Content, Html, block, bullets, note, section, table, tag
from appliance.report.html.signal_quality import FIRST_WARNINGS, verdict_label
from appliance.report.results import Results
from appliance.schema.hemoglobin import HemoglobinSection
from appliance.schema.quality import ChannelQualitySummary, QualitySection
from appliance.schema.staging import StagingSection
from appliance.schema.summary import RecordingSection, Summary
from appliance.signals import Mark

_MOST_ROWS = 70
_LONGEST_MARK = 500


def details(results: Results, clock: TimeAxis) -> Html:
    summary = Summary.read(results.summary)
    warnings = [formatting.sentence(text) for text in summary.warnings[FIRST_WARNINGS:]]
    return section(
        "record",
        "About the recording",
        _channels(summary, QualitySection.read(results.summary)),
        _sites(HemoglobinSection.read(results.summary)),
        _marks(summary.marks, clock),
        _listed("More warnings", warnings),
        _listed("Notes", summary.notes),
    )


def footer(summary: Figures) -> Html:
    recording, staging = RecordingSection.read(summary), StagingSection.read(summary)
    facts = {
        "Made by": Summary.read(summary).software,
        "Board:": recording and recording.board,
        "Ended:": recording and recording.end_reason,
        "Staged by": staging and " and ".join(staging.models or ()),
        "Staging model:": staging and (staging.model or "")[:12],
    }
    return tag(
        "footer",
        tag(
            "p",
            tag("b", "Somnobox is not a medical device."),
            " This report is for research and curiosity, and diagnoses nothing. "
            "If your sleep, heart or breathing worries you, see a doctor.",
        ),
        note(" · ".join(f"{label} {value}" for label, value in facts.items() if value)),
    )


def _rest(count: int) -> Html | None:
    left = count - _MOST_ROWS
    return note(f"{left:,} more are in summary.json.") if left > 0 else None


def _listed(title: str, texts: Sequence[str]) -> Html | None:
    return block(title, bullets(texts[:_MOST_ROWS]), _rest(len(texts))) if texts else None


def _problems(channel: ChannelQualitySummary) -> str:
    shares_pct = {
        "electrode off": channel.off_pct,
        "lost": channel.lost_pct,
        "at the limit": channel.railed_pct,
        "flat": channel.flat_pct,
        "noisy": channel.noisy_pct,
        "mains hum": channel.hum_pct,
        "high noise floor": channel.high_floor_pct,
    }
    found = (f"{name} {percent(pct / 100)}" for name, pct in shares_pct.items() if pct >= 1)
    return ", ".join(found) or "none"


def _channels(summary: Summary, quality: QualitySection | None) -> Html | None:
    channels = quality.channels if quality else []
    if not channels:
        labels = ", ".join(summary.channels)
        return block("Channels", tag("p", labels)) if labels else None
    rows: list[Sequence[Content]] = [
        (
            channel.channel,
            verdict_label(channel.verdict),
            percent(channel.usable_pct / 100),
            "" if channel.noise_floor_uv is None else f"{channel.noise_floor_uv:.1f} µV",
            _problems(channel),
        )
        for channel in channels
        if channel.verdict != "absent"
    ]
    absent = ", ".join(channel.channel for channel in channels if channel.verdict == "absent")
    head = ("Channel", "Signal", "Usable", "Noise floor", "Problems")
    return block(
        "Channels",
        table(head, rows[:_MOST_ROWS], "wordy") if rows else None,
        _rest(len(rows)),
        note(f"No signal at any time: {absent}.") if absent else None,
    )


def _sites(hemoglobin: HemoglobinSection | None) -> Html | None:
    if not hemoglobin or not any(site.usable_share for site in hemoglobin.quality.values()):
        return None
    constants = hemoglobin.constants
    rows = [
        (
            site.site,
            percent((quality := hemoglobin.quality[site.site]).usable_share),
            number(quality.coupling, 2),
            number(quality.motions),
            ", ".join(f"{nm:g}" for nm in site.wavelengths_nm),
            number(site.distance_mm),
            ", ".join(number(dpf, 2) for dpf in site.dpf),
        )
        for site in constants.sites
    ]
    head = ("Site", "Usable", "Coupling", "Motions", "Light, nm", "Distance, mm", "Path factor")
    return block(
        "Optical sites",
        table(head, rows[:_MOST_ROWS]),
        _rest(len(rows)),
        note(
            "Hemoglobin is the change from the start, after the repair of motion, by "
            f"{constants.extinction.capitalize()}'s extinction table. Coupling is 1 where the "
            "wavelengths show the same pulse."
        ),
    )


def _marks(marks: Sequence[Mark], clock: TimeAxis) -> Html | None:
    rows = [
        (
            clock.at(mark.onset_s, seconds=True),
            mark.text[:_LONGEST_MARK] + "…" * (len(mark.text) > _LONGEST_MARK),
        )
        for mark in marks[:_MOST_ROWS]
    ]
    return block("Marks", table((), rows, "marks"), _rest(len(marks))) if rows else None
