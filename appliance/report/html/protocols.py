"""The report's section on the protocols that were run."""

from __future__ import annotations

from collections.abc import Mapping

from appliance.report.html.formatting import number
from appliance.report.html.markup import Html, block, section, tag
from appliance.schema.protocols import ProtocolRun, ProtocolsSection


def verdicts(summary: Mapping[str, object]) -> Html | None:
    """The section, or None if no protocol was run."""
    if not (found := ProtocolsSection.read(summary)):
        return None
    blocks = (block(_title(run), tag("p", run.sentence)) for run in found.runs)
    return section("protocols", "Protocols", blocks)


def _title(run: ProtocolRun) -> str:
    when = run.start[:16].replace("T", " ") if run.start else f"at {number(run.onset_s, 0, 's')}"
    return f"{run.name.capitalize()}, {when}"
