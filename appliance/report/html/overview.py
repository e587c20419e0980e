"""The top of the report: its heading, and the tiles with the main figures."""

from __future__ import annotations

from collections.abc import Iterator

from appliance.report.html import formatting
from appliance.report.html.clock import TimeAxis
from appliance.report.html.formatting import Figures, duration, number
from appliance.report.html.markup import Html, note, tag
from appliance.report.html.sleep import is_scored
from appliance.schema.heart import HeartSection
from appliance.schema.hemoglobin import HemoglobinSection
from appliance.schema.respiration import BreathSection
from appliance.schema.sleep import SleepSection
from appliance.schema.summary import Summary
from appliance.signals import EPOCH_S, Stage

_ORIGINS = {
    "simulated": ("Simulated.", "These signals were made by a program. No person was recorded."),
    "replay": (
        "Replayed.",
        "A file was played through the simulated board, on the replay's clock.",
    ),
}
_MOST_TILES = 6


def heading(figures: Figures, clock: TimeAxis, is_end_unsure: bool = False) -> Html:
    summary = Summary.read(figures)
    start, length = clock.local_time(0), duration(clock.duration_s / 60)
    title = summary.name
    if start:
        day = formatting.evening(start)
        title = "Night of " * (day != start.date()) + f"{day:%A}, {day:%B} {day.day}, {day.year}"
        title += " (date unsure)" if summary.start_unsure else ""
    span = f"{clock.at(0)} to {clock.at(clock.duration_s)}" if clock.is_local else None
    if span and summary.start_unsure:
        span += ", by a clock that nothing had set"
    elif span and is_end_unsure:
        span += " (end time unsure after a restart)"
    facts = filter(None, (span, f"{length} recorded", summary.name if start else None))
    origin = _ORIGINS.get(summary.source)
    return tag(
        "header",
        tag("p", tag("b", "Somnobox report"), tag("span", "Not a medical device"), class_="brand"),
        tag("h1", title),
        tag("p", " · ".join(facts), class_="facts"),
        tag("p", tag("b", origin[0]), " ", origin[1], class_="origin") if origin else None,
    )


def headline(summary: Figures, clock: TimeAxis) -> Html:
    tiles = [
        tag("div", tag("dt", label), tag("dd", _large(value)), tag("dd", detail, class_="detail"))
        for label, value, detail in _tiles(summary, clock)
    ]
    if tiles:
        return tag("dl", tiles[:_MOST_TILES], class_="tiles")
    if clock.duration_s < EPOCH_S:
        return note(f"The recording is too short for figures: one epoch takes {EPOCH_S} s.")
    return note("The recording gave no figures for sleep, heart, breathing or hemoglobin.")


def _large(value: str) -> list[str]:
    """With the units in small type."""
    parts = value.split()
    return [tag("small", f" {part} ") if index % 2 else part for index, part in enumerate(parts)]


def _tiles(summary: Figures, clock: TimeAxis) -> Iterator[tuple[str, str, str]]:
    heart, breath = HeartSection.read(summary), BreathSection.read(summary)
    if is_scored(summary) and (sleep := SleepSection.read(summary)):
        yield from _sleep_tiles(sleep, clock)
    if heart and heart.mean_bpm is not None:
        lowest = f"lowest {number(heart.lowest_bpm)}" if heart.lowest_bpm else "mean"
        yield "Heart rate", number(heart.mean_bpm, 0, "/min"), lowest
    if breath and breath.rate_per_min is not None:
        source = formatting.source(breath.source)
        yield "Breathing", number(breath.rate_per_min, 0, "/min"), f"from {source}"
    if heart and heart.median.rmssd_ms is not None:
        yield "Heart variability", number(heart.median.rmssd_ms, 0, "ms"), "median RMSSD"
    hemoglobin = HemoglobinSection.read(summary)
    sites = list(hemoglobin.quality.values()) if hemoglobin else []
    if lit := sum(site.usable_share > 0 for site in sites):
        yield "Hemoglobin", formatting.counted(lit, "site"), f"with light, of {len(sites)}"


def _sleep_tiles(sleep: SleepSection, clock: TimeAxis) -> Iterator[tuple[str, str, str]]:
    scored = duration(sleep.recording_time_min - sleep.unscored_min)
    of = f"of {scored}" + " scored" * bool(sleep.unscored_min)
    yield "Asleep", duration(sleep.sleep_time_min), of
    if sleep.sleep_onset_s is None:
        return
    awakenings = formatting.counted(sleep.awakenings or 0, "awakening")
    onset = "from lights off" if sleep.lights_off_s else "from the start"
    if clock.is_local:
        onset = f"at {clock.at(sleep.sleep_onset_s)}"
    yield "Efficiency", number(sleep.efficiency_pct, 0, "%"), awakenings
    yield (
        "Fell asleep in",
        duration(sleep.sleep_latency_min),
        onset,
    )
    yield (
        "Deep sleep",
        duration(sleep.deep_min),
        f"{number(sleep.deep_pct, 0, '%')} of sleep, N3+N4",
    )
    rem_share = number(sleep.stage_pct[Stage.R], 0, "%")
    yield "REM sleep", duration(sleep.stage_min[Stage.R]), f"{rem_share} of sleep"
