"""A study's `report.html`: one file with no script."""

from __future__ import annotations

import math
from collections.abc import Sequence
from importlib import resources

from appliance.report import palette
from appliance.report.html.formatting import STAGES, counted, duration, number, p_value
from appliance.report.html.markup import (
    Content,
    Html,
    bullets,
    folded,
    joined,
    note,
    section,
    table,
    tag,
)
from appliance.report.html.plot import Plot, scale
from appliance.schema.hemoglobin import ALL_SITES
from appliance.schema.study import ALL_CONDITIONS, GroupDifference, GroupMean, Measure, StudyResults

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
.multiples { grid-template-columns: repeat(auto-fill, minmax(250px, 1fr)); --height: 150px; }
.line.person { stroke-width: 5; opacity: .7; }
.line.mean { stroke-width: 9; stroke-linecap: round; }
"""
_QUANTITIES = {"hbo": "HbO", "hbr": "HbR", "hbt": "HbT"}
_GROUPS = {"light": "Light", "deep": "Deep", "rem": "REM"}
_BY_STAGE = "hemoglobin_by_stage"
FIGURE_NAMES = {
    "sleep_time_min": "Sleep time, min",
    "efficiency_pct": "Sleep efficiency, %",
    "sleep_latency_min": "Sleep latency, min",
    "waso_min": "Wake after sleep onset, min",
    "rem_latency_min": "REM latency, min",
    "deep_pct": "Deep sleep, % of sleep",
    "stage_R_pct": "REM sleep, % of sleep",
    "arousal_index": "Arousals per hour",
    "spindle_density_per_min": "Spindles per minute of N2",
    "slow_wave_activity_uv2": "Slow-wave activity, µV²",
    "heart_mean_bpm": "Heart rate, beats per minute",
    "heart_median_rmssd_ms": "Heart rate variability (RMSSD), ms",
    "breath_rate_per_min": "Breaths per minute",
    "apnea_events_per_h": "Breathing events per hour",
    "apnea_ahi": "Apneas and hypopneas per hour",
    "apnea_heart_disturbed_share": "Disturbed breathing by the heart, share of minutes",
    "apnea_oximetry_odi3_per_h": "Oxygen falls of 3 points per hour",
}
"""The words for the compared columns of `nights.csv`, in the report's order."""
_TESTS = {"paired": "Paired", "welch": "Welch"}
_SCORERS = {"scorer": "Scorer", "somnobox": "Automatic"}
_Point = tuple[str, Measure, str]
"""A place on the axis: its label, and the measure and condition that are drawn there."""


def render_study(results: StudyResults) -> str:
    """The report as an HTML document."""
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", "Somnobox study"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Html(palette.fill(style) + _STYLE)),
    )
    used = [key for key, facts in results.nights if facts.included]
    people = len({key.subject for key in used} - {""})
    drawing = _Drawing(results)
    has_light = any(facts.dpf_source for _, facts in results.nights)
    main = tag(
        "main",
        tag("p", tag("b", "Somnobox"), "Not a medical device", class_="brand"),
        tag("h1", f"A study of {people} {'person' if people == 1 else 'people'}"),
        tag(
            "p", f"{len(used)} of {counted(len(results.nights), 'night')} included.", class_="facts"
        ),
        results.warnings and tag("div", bullets(results.warnings), class_="warnings"),
        note("Gray is one person. Color is the mean across people, with its 95 % interval."),
        section("hemoglobin", "Hemoglobin by stage", drawing.hemoglobin() if has_light else None),
        section("events", "Hemoglobin around events", drawing.responses()),
        section("figures", "Sleep, heart and breathing", drawing.figures()),
        section("differences", "Differences between conditions", _differences(results)),
        section("quality", "What was left out", _exclusions(results)),
        section("nights", "The nights", _nights(results)),
        section("warnings", "The nights' own warnings", _warnings(results)),
        section(
            "methods",
            "Methods",
            tag("p", results.methods),
            folded("Settings", table((), results.settings.items(), "wordy")),
        ),
    )
    return "<!doctype html>\n" + tag("html", head, tag("body", main), lang="en") + "\n"


class _Drawing:
    def __init__(self, results: StudyResults) -> None:
        self._people = results.people
        self._means = {(measure, row.condition): row for measure, row in results.means}
        self._conditions = sorted({row.condition for _, row in results.means} - {ALL_CONDITIONS})

    def hemoglobin(self) -> Html:
        names = {stage: name for stage, name in STAGES.items() if stage != "W"}
        parts = []
        for condition in [ALL_CONDITIONS, *self._conditions * (len(self._conditions) > 1)]:
            figures = [
                self._figure(
                    f"{title}, µM from wake",
                    [(name, _level(quantity, stage), condition) for stage, name in names.items()],
                    quantity if quantity != "hbt" else "ink",
                )
                for quantity, title in _QUANTITIES.items()
            ]
            rows: list[Sequence[Content]] = [
                (name, *map(_mean_cell, found), found[0].people)
                for stage, name in (names | {k: f"{v} sleep" for k, v in _GROUPS.items()}).items()
                if stage != "rem" and (_level("hbo", stage), condition) in self._means
                for found in [[self._means[_level(q, stage), condition] for q in _QUANTITIES]]
            ]
            if rows:
                title = "All conditions" if condition == ALL_CONDITIONS else condition
                head = ("Stage", *(f"{name}, µM" for name in _QUANTITIES.values()), "People")
                parts += [tag("h3", title), _multiples(figures), table(head, rows)]
        return joined(parts) or note("No night has enough wake and sleep in usable light.")

    def responses(self) -> Html:
        courses: dict[tuple[str, str], list[Measure]] = {}
        for measure in self._people:
            if measure.table == "hemoglobin_events" and measure.quantity in _QUANTITIES:
                courses.setdefault((measure.kind, measure.quantity), []).append(measure)
        return _multiples([self._course(*key, course) for key, course in sorted(courses.items())])

    def figures(self) -> Html:
        conditions = self._conditions or [ALL_CONDITIONS]
        return _multiples(
            [
                self._figure(title, [(c, Measure("nights", name), c) for c in conditions], "N3")
                for name, title in FIGURE_NAMES.items()
            ]
        )

    def _values(self, measure: Measure, condition: str) -> dict[str, float]:
        found: dict[str, list[float]] = {}
        for each in self._people.get(measure, ()):
            if condition in (ALL_CONDITIONS, each.condition):
                found.setdefault(each.subject, []).append(each.value)
        return {subject: sum(values) / len(values) for subject, values in found.items()}

    def _figure(self, title: str, points: Sequence[_Point], color: str) -> Html:
        if not (points := [point for point in points if point[1:] in self._means]):
            return Html("")
        values = [self._values(*point[1:]) for point in points]
        means = [self._means[point[1:]] for point in points]
        shown = [value for each in values for value in each.values()]
        ends = [end for mean in means if mean.people > 2 for end in (mean.low, mean.high)]
        zero = [0.0] * (points[0][1].table == _BY_STAGE)
        limits, ticks = scale([*shown, *ends, *zero], 0.05)
        plot, places = Plot((-0.5, len(points) - 0.5), limits), range(len(points))
        for subject in dict.fromkeys(who for each in values for who in each):
            own = [each.get(subject, math.nan) for each in values]
            plot.line(places, own, "link")
            for at in places:
                plot.line([at], [own[at]], "muted person")
        for at, mean in enumerate(means):
            plot.line([at + 0.15] * 2, [mean.low, mean.high], color)
            plot.line([at + 0.15], [mean.mean], f"{color} mean")
        svg = plot.svg(title, [(at, points[at][0]) for at in places], ticks)
        return tag("figure", tag("figcaption", tag("b", title)), svg)

    def _course(self, kind: str, quantity: str, course: list[Measure]) -> Html:
        course = sorted(course, key=lambda measure: measure.time_s or 0)
        times_s = [measure.time_s or 0 for measure in course]
        values = [self._values(measure, ALL_CONDITIONS) for measure in course]
        means = [self._means[measure, ALL_CONDITIONS] for measure in course]
        limits, ticks = scale([value for each in values for value in each.values()], 0.05)
        plot = Plot((times_s[0], times_s[-1] + 1), limits)
        for subject in dict.fromkeys(who for each in values for who in each):
            plot.line(times_s, [each.get(subject, math.nan) for each in values], "link")
        plot.band(times_s, [m.low for m in means], [m.high for m in means], quantity)
        plot.line(times_s, [m.mean for m in means], quantity)
        title = f"{_QUANTITIES[quantity]} at {kind.replace('_', ' ')}"
        svg = plot.svg(title, scale(times_s, 1)[1], ticks)
        return tag("figure", tag("figcaption", tag("b", title), "µM against seconds"), svg)


def _level(quantity: str, stage: str) -> Measure:
    return Measure(_BY_STAGE, "change_um", ALL_SITES, quantity, "", stage)


def _multiples(figures: Sequence[Html]) -> Html:
    return tag("div", figures, class_="multiples") if any(figures) else Html("")


def _interval(value: float, low: float, high: float) -> Html:
    ends = f" {number(low, 2)} to {number(high, 2)}" if math.isfinite(low) else ""
    return joined(number(value, 2, signed=True), tag("small", ends))


def _mean_cell(row: GroupMean) -> Html:
    return _interval(row.mean, row.low, row.high)


def _differences(results: StudyResults) -> Html:
    by_pair: dict[str, list[tuple[str, GroupDifference]]] = {}
    order = {name: at for at, name in enumerate(FIGURE_NAMES)}
    for measure, row in sorted(results.differences, key=lambda d: order.get(d[0].measure, -1)):
        name = FIGURE_NAMES[measure.measure] if measure.table == "nights" else ""
        if (measure.table, measure.place) == (_BY_STAGE, ALL_SITES) and measure.stage in _GROUPS:
            name = f"{_QUANTITIES[measure.quantity]} in {_GROUPS[measure.stage]} sleep, µM"
        if name:
            by_pair.setdefault(f"{row.condition} minus {row.reference}", []).append((name, row))
    head = ("Measure", "Difference, with its 95 % interval", "People", "Test", "p", "Holm's p")
    parts = [
        (tag("h3", title), table(head, (_difference_row(name, row) for name, row in rows)))
        for title, rows in by_pair.items()
    ]
    return joined(parts, parts and note("group_differences.csv has every measure."))


def _difference_row(name: str, row: GroupDifference) -> tuple[str | int, ...]:
    change = _interval(row.difference, row.low, row.high)
    return name, change, row.people, _TESTS[row.test], p_value(row.p), p_value(row.p_holm)


def _exclusions(results: StudyResults) -> Html:
    rows = [
        (key.night, key.subject, e.name or e.part, e.rule, e.reason)
        for key, e in results.exclusions
    ]
    head = ("Night", "Subject", "What", "Rule", "Why")
    return table(head, rows, "wordy") if rows else note("Nothing was left out.")


def _nights(results: StudyResults) -> Html:
    rows = (
        (key.night, key.subject, key.session, key.condition, facts.box, length, stages, included)
        for key, facts in results.nights
        for length in [duration(facts.duration_s and facts.duration_s / 60)]
        for stages in [_SCORERS.get(facts.scored_by, "")]
        for included in ["yes" if facts.included else "no"]
    )
    head = ("Night", "Subject", "Session", "Condition", "Box", "Length", "Stages", "Included")
    return table(head, rows, "wordy")


def _warnings(results: StudyResults) -> Html | None:
    rows = [(key.night, f.warnings) for key, f in results.nights if f.included and f.warnings]
    return table(("Night", "Warnings"), rows, "wordy") if rows else None
