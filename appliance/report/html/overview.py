"""What night this was, and the few figures that a sleeper cares about."""

from __future__ import annotations

from collections.abc import Iterator

from appliance.report.html import formatting
from appliance.report.html.clock import TimeAxis
from appliance.report.html.formatting import Figures, duration, number
from appliance.report.html.markup import Html, note, tag
from appliance.report.html.sleep import is_scored
from appliance.signals import EPOCH_S

_ORIGINS = {
    "simulated": ("Simulated.", "These signals were made by a program. No person was recorded."),
    "replay": (
        "Replayed.",
        "A file was played through the simulated board, on the replay's clock.",
    ),
}
_MOST_TILES = 6


def heading(summary: Figures, clock: TimeAxis) -> Html:
    start, length = clock.local_time(0), duration(clock.duration_s / 60)
    title = f"{start:%A}, {start:%B} {start.day}, {start.year}" if start else summary["name"]
    span = f"{clock.at(0)} to {clock.at(clock.duration_s)}" if clock.is_local else None
    facts = filter(None, (span, f"{length} recorded", summary["name"] if start else None))
    origin = _ORIGINS.get(summary["source"])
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
    heart, breath = summary.get("heart", {}), summary.get("breath", {})
    if is_scored(summary):
        yield from _sleep_tiles(summary["sleep"], clock)
    if heart.get("mean_bpm") is not None:
        lowest = heart["lowest_bpm"] and f"lowest {number(heart['lowest_bpm'])}"
        yield "Heart rate", number(heart["mean_bpm"], 0, "/min"), lowest or "mean"
    if breath.get("rate_per_min") is not None:
        yield (
            "Breathing",
            number(breath["rate_per_min"], 0, "/min"),
            f"from {formatting.source(breath)}",
        )
    if (rmssd_ms := heart.get("median", {}).get("rmssd_ms")) is not None:
        yield "Heart variability", number(rmssd_ms, 0, "ms"), "median RMSSD"
    quality = summary.get("hemoglobin", {}).get("quality", {})
    if lit := sum(site["usable_share"] > 0 for site in quality.values()):
        yield "Hemoglobin", formatting.counted(lit, "site"), f"with light, of {len(quality)}"


def _sleep_tiles(sleep: Figures, clock: TimeAxis) -> Iterator[tuple[str, str, str]]:
    scored = duration(sleep["recording_time_min"] - sleep["unscored_min"])
    of = f"of {scored}" + " scored" * bool(sleep["unscored_min"])
    yield "Asleep", duration(sleep["sleep_time_min"]), of
    if sleep["sleep_onset_s"] is None:
        return
    awakenings = formatting.counted(sleep["awakenings"], "awakening")
    onset = "from lights off" if sleep["lights_off_s"] else "from the start"
    if clock.is_local:
        onset = f"at {clock.at(sleep['sleep_onset_s'])}"
    yield "Efficiency", number(sleep["efficiency_pct"], 0, "%"), awakenings
    yield (
        "Fell asleep in",
        duration(sleep["sleep_latency_min"]),
        onset,
    )
    yield "Deep sleep", duration(sleep["deep_min"]), f"{number(sleep['deep_pct'], 0, '%')} of sleep"
    rem_share = number(sleep["stage_pct"]["R"], 0, "%")
    yield "REM sleep", duration(sleep["stage_min"]["R"]), f"{rem_share} of sleep"
