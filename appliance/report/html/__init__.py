"""`report.html`: one file with no script, drawn without a plotting library."""

from __future__ import annotations

from importlib import resources

from appliance.report import palette
from appliance.report.html import (
    apnea,
    heart,
    metadata,
    overview,
    protocols,
    sections,
    signal_quality,
    sound,
    timeline,
)
from appliance.report.html.clock import TimeAxis
from appliance.report.html.markup import Html, section, tag
from appliance.report.results import Results
from appliance.schema.summary import Summary

__all__ = ["render"]

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def render(results: Results) -> str:
    """The report as an HTML document. A section with nothing to show is left out."""
    plugin_sections = sections.of_plugins(results)  # First, so that a failure is shown.
    summary, clock = results.summary, TimeAxis(results.local_time, results.duration_s)
    style = resources.files(__name__).joinpath("style.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", f"Somnobox report: {Summary.read(summary).name}"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Html(palette.fill(style))),
    )
    main = tag(
        "main",
        overview.heading(summary, clock, bool(results.night and results.night.end_unsure)),
        overview.headline(summary, clock),
        signal_quality.verdicts(results),
        timeline.panels(results, clock),
        sections.built_in(results, clock),
        apnea.figures(results),
        sound.cues(summary, results.tables),
        protocols.verdicts(summary),
        plugin_sections,
        section("papers", "The source papers' tables", heart.papers_tables(summary)),
        metadata.details(results, clock),
        metadata.footer(summary),
    )
    return "<!doctype html>\n" + tag("html", head, tag("body", main), lang="en") + "\n"
