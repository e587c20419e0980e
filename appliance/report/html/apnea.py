"""The report's section on disturbed breathing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from appliance.report.html.formatting import STAGES, counted, duration, number, p_value, percent
from appliance.report.html.markup import Content, Html, block, bullets, note, section, table, tag
from appliance.report.html.plot import Plot, scale
from appliance.report.results import Results
from appliance.schema.apnea import ApneaResponseColumns, ApneaSection, BreathingResponsePeak

_SERIES = {
    "hbo_um": ("ΔHbO", "µM", "hbo", 2),
    "hbr_um": ("ΔHbR", "µM", "hbr", 2),
    "heart_bpm": ("Heart rate", "bpm", "heart", 1),
    "arousal_pct": ("In arousal", "%", "W", 0),
    "spo2_pct": ("SpO2", "%", "breath", 1),
}


def figures(results: Results) -> Html | None:
    if not (apnea := ApneaSection.read(results.summary)):
        return None
    return section(
        "apnea",
        "Disturbed breathing",
        tag(
            "p",
            f"An estimate for research, and no diagnosis. It rests on: {', '.join(apnea.sensors)}.",
        ),
        table(("Figure", "Value", "Meaning"), _rows(apnea), "defined"),
        block("What these sensors cannot see", bullets(apnea.limits)) if apnea.limits else None,
        _by_stage(apnea),
        _responses(ApneaResponseColumns.read(results.tables), apnea.responses),
    )


def _rows(apnea: ApneaSection) -> Iterator[tuple[str, str, str]]:
    hour = f"an hour of {apnea.basis}"
    if apnea.hours is not None:
        kinds = ", ".join(counted(n, kind.replace("_", " ")) for kind, n in apnea.counts.items())
        found = f"{kinds or 'None'} in {duration(60 * apnea.hours)} with usable signal."
        if apnea.ahi is None:
            yield "Events", number(apnea.events_per_h, 1, "/h"), f"In {hour}; no AHI. {found}"
        else:
            yield "AHI", number(apnea.ahi, 1, "/h"), f"Apneas and hypopneas in {hour}. {found}"
    if oxygen := apnea.oximetry:
        deeper = number(oxygen.odi4_per_h, 1)
        falls = f"Falls of SpO2 by 3 points or more in {hour}; {deeper} by 4 or more."
        yield "ODI", number(oxygen.odi3_per_h, 1, "/h"), falls
        lowest = f"The lowest SpO2 was {number(oxygen.lowest_pct, 0, '%')}."
        share = f"{percent(oxygen.under_90_share)} of the {apnea.basis} with signal. {lowest}"
        yield "Time under 90 %", duration(oxygen.under_90_min if oxygen.hours else None), share
        if (burden := oxygen.hypoxic_burden_pct_min_per_h) is not None:
            area = f"The area of the falls that go with events, in %·min {hour}."
            yield "Hypoxic burden", number(burden, 1), area
    if heart := apnea.heart:
        yield (
            "Disturbed minutes",
            percent(heart.disturbed_share),
            f"By the heartbeats alone: {heart.disturbed_minutes} of "
            f"{counted(heart.minutes, 'minute')}. No value for {percent(heart.withheld_share)} of "
            "the recording, where beats were poor or the rhythm irregular.",
        )


def _by_stage(apnea: ApneaSection) -> Html | None:
    rows = [
        (
            STAGES[stage],
            duration(60 * each.hours),
            each.events,
            number(each.events_per_h, 1),
            percent(each.arousal_share),
        )
        for stage, each in apnea.by_stage.items()
    ]
    head = ("Stage", "Time", "Events", "An hour", "With an arousal")
    return block("By stage", table(head, rows)) if rows and apnea.counts else None


def _responses(courses: ApneaResponseColumns, peaks: list[BreathingResponsePeak]) -> Html | None:
    names = [name for name in _SERIES if any(peak.series == name for peak in peaks)]
    if not names:
        return None
    found = {(peak.stage, peak.series): peak for peak in peaks}
    rows = [
        (label, *(_peak(found.get((stage, name))) for name in names))
        for stage, label in ({"all": "All"} | STAGES).items()
        if any(peak.stage == stage for peak in peaks)
    ]
    pooled = courses.select(courses.stage == "all")
    charts = [_chart(pooled.select(pooled.series == name), name) for name in names]
    return block(
        "Around the events",
        tag("div", charts, class_="multiples"),
        table(("Stage", *(f"{_SERIES[name][0]}, {_SERIES[name][1]}" for name in names)), rows),
        note(
            "The change from the 10 s before an event's onset, with its 95 % interval. The table "
            "has the largest change, its time, and its p against events shifted within their stage."
        ),
    )


def _peak(peak: BreathingResponsePeak | None) -> Content:
    if not peak:
        return number(None)
    detail = f"{number(peak.peak_s, 0, 's')}, p {p_value(peak.p_corrected)}"
    return number(peak.peak, _SERIES[peak.series][3], signed=True), " ", tag("small", detail)


def _chart(course: ApneaResponseColumns, name: str) -> Html | None:
    if not len(course):
        return None
    title, unit, color, digits = _SERIES[name]
    y_range, ticks = scale([course.low, course.high], 10.0 ** (1 - digits))
    plot = Plot((course.time_s[0], course.time_s[-1]), y_range)
    plot.band(course.time_s, course.low, course.high, color)
    plot.line(course.time_s, course.change, color)
    plot.line([0, 0], y_range, "link")
    across = [(at_s, number(at_s, 0, "s")) for at_s in np.arange(0, course.time_s[-1], 30).tolist()]
    caption = tag("figcaption", tag("b", title), tag("span", unit))
    return tag("figure", caption, plot.svg(f"{title} around the events", across, ticks))
