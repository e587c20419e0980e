"""The analyzers' sections of the report, which `AnalyzerSpec.report` names."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator

from appliance.analysis.registry import ANALYZERS, AnalyzerSpec, installed_analyzers
from appliance.config.stored import summary_settings
from appliance.report.html import blood_flow
from appliance.report.html import heart as heart_html
from appliance.report.html import sleep as sleep_html
from appliance.report.html.clock import TimeAxis
from appliance.report.html.markup import Content, Html
from appliance.report.results import Results
from appliance.schema.events import MicrostructureColumns
from appliance.schema.summary import Summary


def built_in(results: Results, clock: TimeAxis) -> Iterator[Content]:
    return (pkgutil.resolve_name(spec.report)(results, clock) for spec in ANALYZERS if spec.report)


def of_plugins(results: Results) -> list[Html]:
    """The sections of the plug-ins that ran. One that fails adds a warning to the results."""
    ran = Summary.read(results.summary).analyzers
    return [_of_plugin(s, results) for s in installed_analyzers() if s.package and s.name in ran]


def _of_plugin(spec: AnalyzerSpec, results: Results) -> Html:
    try:
        settings = summary_settings(Summary.read(results.summary))
        return Html(spec.start_plugin(settings).render(results.scored()))
    except Exception as error:  # It must not cost the rest of the report.
        results.warn(f"The {spec.name} section of the report failed ({error}).", from_stages=True)
        return Html()


def sleep(results: Results, clock: TimeAxis) -> Content:
    return sleep_html.figures(results.summary, clock, MicrostructureColumns.read(results.tables))


def hemoglobin(results: Results, _: TimeAxis) -> Content:
    return blood_flow.figures(results.summary, results.tables)


def heart(results: Results, _: TimeAxis) -> Content:
    return heart_html.rhythm(results.summary), heart_html.calm(results.summary)
