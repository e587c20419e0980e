"""The report's section on sound: the phases hit, and the EEG and hemoglobin around cues."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from importlib import resources

import numpy as np

from appliance.report import palette
from appliance.report.html.formatting import number
from appliance.report.html.markup import Html, block, bullets, note, section, swatch, tag
from appliance.report.html.plot import Plot, scale
from appliance.schema.hemoglobin import EventResponseColumns
from appliance.schema.sound import CUE, SHAM_CUE, CueColumns, CueEegColumns, SoundSection
from appliance.signals import Floats, Table

_COLORS = {CUE: "heart", SHAM_CUE: "hbr"}
_EDGES_DEG = np.arange(-180, 181, 15)
_Curve = tuple[Floats, Floats, Floats, Floats]
"""Times, and the mean with the ends of its interval."""


def sentence(found: SoundSection) -> str:
    """The cues and their phases, in words."""
    sham = "sham is hidden" if found.sham_cues is None else f"{found.sham_cues:,} of them sham"
    text = f"{found.cues:,} cues in the mode {found.mode}, on {found.channel}; {sham}."
    if found.phase_sd_deg is None:
        return text
    spread = number(found.phase_sd_deg, 0)
    if found.mean_phase_deg is None:
        return f"{text} Their phase is unknown, as the polarity is. Its circular SD is {spread}°."
    aim = "" if found.target_deg is None else f", for a target of {number(found.target_deg, 0)}°"
    mean = number(found.mean_phase_deg, 0)
    return f"{text} Their mean phase is {mean}° with a circular SD of {spread}°{aim}."


def cues(summary: Mapping[str, object], tables: Mapping[str, Table]) -> Html | None:
    """The section, or None if there was no sound."""
    if not (found := SoundSection.read(summary)):
        return None
    if not found.cues:
        return section("sound", "Sound", tag("p", sentence(found)))
    is_blind = found.sham_cues is None
    key = [swatch(_COLORS[CUE], "all cues" if is_blind else "real")]
    key += [swatch(_COLORS[SHAM_CUE], "sham")] if found.sham_cues else []
    hemoglobin = list(_hemoglobin(EventResponseColumns.read(tables)))
    return section(
        "sound",
        "Sound",
        tag("p", sentence(found)),
        block(
            "Phases hit, and the EEG around cues",
            tag("div", _phases(CueColumns.read(tables), found), _eeg(tables), class_="pair"),
            note(
                ((each, ". ") for each in key),
                "0° is the positive peak. Bands are 95 % intervals. The times rest on the "
                f"latency that was set, {found.latency_ms:g} ms.",
            ),
        ),
        block("Hemoglobin around cues", tag("div", hemoglobin, class_="multiples"))
        if hemoglobin
        else None,
    )


def rehearsal_page(
    name: str, summary: Mapping[str, object], tables: Mapping[str, Table], warnings: Sequence[str]
) -> str:
    """The section as a document of its own."""
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    title = f"Rehearsal: {name}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(palette.fill(style))),
    )
    said = note("Nothing was played, so real and sham cues differ by chance alone.")
    main = tag("main", tag("h1", title), said, bullets(warnings), cues(summary, tables))
    return "<!doctype html>\n" + tag("html", head, tag("body", main), lang="en") + "\n"


def _phases(table: CueColumns, found: SoundSection) -> Html | None:
    if found.mean_phase_deg is None:
        return None
    is_sham = table.sham & (found.sham_cues is not None)
    groups = {CUE: ~is_sham & (table.kind != "alarm"), SHAM_CUE: is_sham}
    counts = {
        kind: np.histogram(table.phase_deg[rows & np.isfinite(table.phase_deg)], _EDGES_DEG)[0]
        for kind, rows in groups.items()
        if rows.any()
    }
    (_, top), ticks = scale([0, max(map(max, counts.values()))], 4)
    plot, width = Plot((-180, 180), (0, top)), 14 / len(counts)
    for place, (kind, heights) in enumerate(counts.items()):
        left = _EDGES_DEG[:-1] + place * width
        corners = np.column_stack([left, left + width, 0 * heights, heights])
        plot.boxes(corners[heights > 0], _COLORS[kind])
    if found.target_deg is not None:
        plot.line([(found.target_deg + 180) % 360 - 180] * 2, [0, top], "ink")
    across = [(float(deg), f"{number(deg, 0)}°") for deg in (-90, 0, 90)]
    svg = plot.svg("Phases hit", across, [tick for tick in ticks if tick[0] >= 0])
    return tag("figure", tag("figcaption", tag("b", "Cues by phase")), svg)


def _eeg(tables: Mapping[str, Table]) -> Html | None:
    table, curves = CueEegColumns.read(tables), {}
    for kind in dict.fromkeys(table.kind):
        rows = table.select(table.kind == kind)
        reach = 1.96 * rows.error_uv
        curves[kind] = rows.time_s, rows.mean_uv, rows.mean_uv - reach, rows.mean_uv + reach
    return _figure("Mean EEG, µV", curves, (-1, 0, 1, 2)) if curves else None


def _hemoglobin(table: EventResponseColumns) -> Iterator[Html]:
    table = table.select(np.isin(table.kind, list(_COLORS)) & (table.stage == "all"))
    for site in dict.fromkeys(table.site):
        for quantity, name in (("hbo", "ΔHbO"), ("hbr", "ΔHbR")):
            own, curves = table.select((table.site == site) & (table.quantity == quantity)), {}
            for kind in dict.fromkeys(own.kind):
                rows = own.select(own.kind == kind)
                curves[kind] = rows.time_s, rows.response_um, rows.low_um, rows.high_um
            if curves:
                yield _figure(f"{name} {site}, µM", curves, (0, 20))


def _figure(title: str, curves: Mapping[str, _Curve], marks_s: Sequence[int]) -> Html:
    times_s = np.concatenate([curve[0] for curve in curves.values()])
    span, ticks = scale(np.concatenate([np.ravel(curve[1:]) for curve in curves.values()]), 0.02)
    plot = Plot((times_s.min(), times_s.max()), span)
    for kind, (time_s, mean, low, high) in curves.items():
        plot.band(time_s, low, high, _COLORS[kind])
        plot.line(time_s, mean, _COLORS[kind])
    across = [(float(s), number(s, 0, "s")) for s in marks_s]
    return tag("figure", tag("figcaption", tag("b", title)), plot.svg(title, across, ticks))
