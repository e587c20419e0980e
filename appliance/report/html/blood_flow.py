"""The report's section on hemoglobin: by stage, around events and changes of stage, and by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from appliance.report.html.formatting import STAGES, UNKNOWN, number, p_value
from appliance.report.html.markup import (
    Content,
    Html,
    block,
    folded,
    note,
    section,
    swatch,
    table,
    tag,
)
from appliance.report.html.plot import Plot, scale
from appliance.schema.hemoglobin import (
    ALL_SITES,
    ALL_STAGES,
    Chromophores,
    DeltaSlope,
    EventResponseColumns,
    HemoglobinEventsSection,
    HemoglobinSection,
    HemoglobinSleepSection,
    LeftRight,
    ResponsePeak,
    SiteByStage,
    StageEffect,
    Transitions,
)
from appliance.signals import Table

_QUANTITIES = {"hbo": "ΔHbO", "hbr": "ΔHbR", "hbt": "Total"}
_LEVELS = STAGES | {"wake": "Wake", "light": "Light", "deep": "Deep", "rem": "REM"}
_BAR_WIDTH = 0.24
_LEAST_SPAN_UM, _LEAST_RESPONSE_SPAN_UM = 0.5, 0.1
_KINDS = {"k_complex": "K-complex", "pause": "Pause in breathing"}
_RESPONSES = _QUANTITIES | {"hbo_regressed": "ΔHbO less scalp", "hbr_regressed": "ΔHbR less scalp"}


def figures(summary: Mapping[str, object], tables: Mapping[str, Table]) -> Html | None:
    """The section, or None for a recording with neither stages nor events beside its light."""
    made, around = HemoglobinSection.read(summary), HemoglobinEventsSection.read(summary)
    events = _around_events(around, EventResponseColumns.read(tables)) if around else None
    if not (found := HemoglobinSleepSection.read(summary)):
        return section("blood-flow", "Blood flow", events, _repairs(made)) if events else None
    return section(
        "blood-flow",
        "Sleep and blood flow",
        _by_stage(found.sites[ALL_SITES]),
        _repairs(made),
        events,
        _transitions(found.transitions),
        folded(
            "Regressions and correlations",
            _slow_waves(found.slow_waves),
            _left_right(found.left_right),
        ),
    )


def _repairs(made: HemoglobinSection | None) -> Html | None:
    moved = [(q.repaired_um, s) for s, q in made.quality.items() if q.repaired_um] if made else []
    if not moved:
        return None
    most_um, site = max(moved)
    return note(f"Repairs of motion add up to {number(most_um, 1, 'µM')} of ΔHbO, at {site}.")


def _event_name(kind: str) -> str:
    return _KINDS.get(kind) or kind[:1].upper() + kind[1:].replace("_", " ")


def _around_events(found: HemoglobinEventsSection, curves: EventResponseColumns) -> Html:
    pooled = [peak for peak in found.responses if peak.site == ALL_SITES]
    peaks = {(peak.kind, peak.stage, peak.quantity): peak for peak in pooled}
    quantities = list(dict.fromkeys(peak.quantity for peak in pooled))
    curves = curves.select((curves.site == ALL_SITES) & (curves.stage == ALL_STAGES))

    def cell(peak: ResponsePeak | None) -> Content:
        if not peak or not peak.responds:
            return tag("small", "none found") if peak else UNKNOWN
        when = tag("small", f", at {number(peak.peak_s, 0, 's')}")
        return _interval(peak.peak_um, peak.low_um, peak.high_um, 2), when

    rows = [
        [
            _event_name(kind) if stage == ALL_STAGES else tag("small", f"in {_LEVELS[stage]}"),
            number(peak.events),
            *(cell(peaks.get((kind, stage, quantity))) for quantity in quantities),
        ]
        for (kind, stage, quantity), peak in peaks.items()
        if quantity == quantities[0]
    ]
    sites = {peak.site for peak in found.responses} - {ALL_SITES}
    responding = {peak.site for peak in found.responses if peak.responds} & sites
    charts = [_response(curves.select(curves.kind == kind)) for kind in dict.fromkeys(curves.kind)]
    left_out = ", ".join(map(_event_name, found.left_out))
    return block(
        "Around events",
        tag("div", charts, class_="multiples"),
        table(("Event", "Count", *(_RESPONSES[q] for q in quantities)), rows) if rows else None,
        note(
            swatch("hbo", "ΔHbO"),
            " and ",
            swatch("hbr", "ΔHbR"),
            " in µM after one event, as the mean of the sites, with 95 % intervals. Overlapping "
            "responses are told apart. Between the gray lines lies 95 % of the ΔHbO that the "
            "events give when shifted within their stage. A peak is listed if the response beats "
            "that at p ≤ 0.01, corrected for all that were tested. Taken one by one, "
            f"{len(responding)} of {len(sites)} sites respond to something.",
        )
        if rows
        else None,
        note(f"Not fitted, for lack of light or of events apart from others: {left_out}.")
        if left_out
        else None,
    )


def _response(curves: EventResponseColumns) -> Html:
    bounds_um = [curves.low_um, curves.high_um, curves.null_low_um, curves.null_high_um]
    shown = np.isin(curves.quantity, ["hbo", "hbr"])
    y_range, ticks = scale(np.array(bounds_um)[:, shown], _LEAST_RESPONSE_SPAN_UM)
    plot = Plot((curves.time_s.min(), curves.time_s.max()), y_range)
    for quantity in ("hbr", "hbo"):
        one = curves.select(curves.quantity == quantity)
        plot.band(one.time_s, one.low_um, one.high_um, quantity)
        plot.line(one.time_s, one.response_um, quantity)
    for null_um in (one.null_low_um, one.null_high_um):
        plot.line(one.time_s, null_um, "link")
    plot.line([0, 0], y_range, "link")
    title = _event_name(curves.kind[0])
    caption = tag("figcaption", tag("b", title), tag("span", f"{curves.events[0]:,}×"))
    step_s = 20 * (1 + int(curves.time_s.max()) // 60)
    across = [(float(s), number(s, 0, "s")) for s in range(0, int(curves.time_s.max()), step_s)]
    return tag("figure", caption, plot.svg(f"Hemoglobin around: {title}", across, ticks))


def _by_stage(pooled: SiteByStage) -> Html:
    stages, groups = pooled.stages, pooled.groups
    if not (reference := stages.hbo.reference):
        return note("Too few epochs of different stages had usable light to compare them.")
    finding = "differed" if stages.hbo.differs else "showed no clear difference"
    return block(
        "Hemoglobin by stage",
        tag("p", f"Oxygenated hemoglobin {finding} between the stages."),
        tag("div", _bars(stages), _bars(groups), class_="pair"),
        tag("div", _changes("Stage", stages), _changes("Group", groups), class_="stack"),
        note(
            f"Change from {_LEVELS[reference]} in µM, as the mean of the sites with slow drift "
            "taken out. The 95 % intervals allow for the likeness of neighboring epochs. ΔHbO is "
            "oxygenated and ΔHbR deoxygenated hemoglobin; p tests whether all stages are alike. "
            "Blood in the scalp is part of the signal. The AASM's N3 is N3 and N4 together: the "
            "row Deep."
        ),
    )


def _bars(grouping: Chromophores[StageEffect]) -> Html | None:
    if not grouping.hbo.reference:
        return None
    names = list(grouping.hbo.levels)
    changes_um = {
        quantity: np.array(
            [[level.change_um, level.low_um, level.high_um] for level in effect.levels.values()],
            float,
        )
        for quantity, effect in zip(_QUANTITIES, grouping.values(), strict=True)
    }
    y_range, ticks = scale(list(changes_um.values()), _LEAST_SPAN_UM)
    plot = Plot((-0.5, len(names) - 0.5), y_range)
    for place, (quantity, rows) in enumerate(changes_um.items(), -1):
        for level, (change, low, high) in enumerate(rows):
            if np.isfinite(change):
                x = level + place * _BAR_WIDTH
                plot.boxes([x - 0.45 * _BAR_WIDTH, x + 0.45 * _BAR_WIDTH, 0, change], quantity)
                plot.line([x, x], [low, high], "ink")
    plot.line([-0.5, len(names) - 0.5], [0, 0], "link")
    key = tag("figcaption", tag("span", "µM"), map(swatch, _QUANTITIES, _QUANTITIES.values()))
    across = [(float(level), _LEVELS[name]) for level, name in enumerate(names)]
    return tag("figure", key, plot.svg("Hemoglobin by stage", across, ticks), class_="bars")


def _interval(value: float | None, low: float | None, high: float | None, digits: int) -> Content:
    if value is None:
        return UNKNOWN
    between = f"{number(low, digits)} to {number(high, digits)}"
    return number(value, digits, signed=True), " ", tag("small", between)


def _changes(title: str, grouping: Chromophores[StageEffect]) -> Html:
    def cell(effect: StageEffect, name: str) -> Content:
        level = effect.levels[name]
        if name == effect.reference:
            return tag("small", "reference")
        return _interval(level.change_um, level.low_um, level.high_um, 2)

    def rows() -> Iterator[list[Content]]:
        for name, level in grouping.hbo.levels.items():
            yield [_LEVELS[name], number(level.epochs), *(cell(e, name) for e in grouping.values())]
        yield ["p", "", *(p_value(effect.p) for effect in grouping.values())]

    return table((title, "Epochs", *_QUANTITIES.values()), rows(), "numbers even")


def _transitions(transitions: Transitions) -> Html | None:
    if not (kinds := transitions.kinds):
        return None
    time_s = transitions.time_s
    means_um = np.array(
        [average.mean_um for kind in kinds for average in (kind.hbr, kind.hbo)], float
    )
    y_range, ticks = scale(means_um, _LEAST_SPAN_UM)
    charts = []
    for kind in kinds:
        plot = Plot((time_s[0], time_s[-1]), y_range)
        for quantity, average in (("hbr", kind.hbr), ("hbo", kind.hbo)):
            mean, low, high = np.array([average.mean_um, average.low_um, average.high_um], float)
            plot.band(time_s, low, high, quantity)
            plot.line(time_s, mean, quantity)
        plot.line([0, 0], y_range, "link")
        title = f"{_LEVELS[kind.before]} → {_LEVELS[kind.after]}"
        caption = tag("figcaption", tag("b", title), tag("span", f"{kind.count}×"))
        across = [(at_s, number(at_s, 0, "s")) for at_s in (0, 60)]
        charts.append(tag("figure", caption, plot.svg(title, across, ticks)))
    return block(
        "Around a change of stage",
        tag("div", charts, class_="multiples"),
        note(
            swatch("hbo", "ΔHbO"),
            " and ",
            swatch("hbr", "ΔHbR"),
            " in µM: the mean course, with its 95 % interval where there were changes enough.",
        ),
    )


def _slow_waves(slopes: Chromophores[DeltaSlope] | None) -> Html | None:
    if not slopes:
        return None
    rows = [
        (
            name,
            number(slope.r, 2),
            _interval(slope.um_per_db, slope.low, slope.high, 3),
            p_value(slope.p),
        )
        for name, slope in zip(_QUANTITIES.values(), slopes.values(), strict=True)
    ]
    return block(
        "Against slow-wave activity",
        table(("Quantity", "r", "µM per dB", "p"), rows),
        note(f"Against delta power in {slopes.hbo.epochs} epochs of NREM sleep, without drift."),
    )


def _left_right(sides: LeftRight | None) -> Html | None:
    if not sides:
        return None
    pairs = zip(sides.r.values(), _QUANTITIES.values(), strict=True)
    alike = ", ".join(f"{number(r, 2)} ({name})" for r, name in pairs)
    return block(
        "Left against right",
        _changes("Group", sides.groups),
        note(f"{sides.left} minus {sides.right}, in µM. The sides correlate with r = {alike}."),
    )
