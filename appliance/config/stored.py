"""Analysis settings as a night stores them: what 0.1.0 reads, and apart from that the rest."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import msgspec

from appliance.analysis.registry import AnalysisSettings
from appliance.config.loading import leaves, merge, nested, warn_of
from appliance.schema import first_release
from appliance.schema.base import to_json
from appliance.schema.summary import Summary
from appliance.storage.night.description import Description


def split_settings(settings: AnalysisSettings) -> tuple[dict[str, Any], dict[str, Any]]:
    """The part that 0.1.0 accepts, and the newer part, as they will read back from JSON."""
    values = leaves(msgspec.json.decode(to_json(settings)))
    values.pop(("plugins",), None)  # It is a leaf only if it is empty.
    first = {key: value for key, value in values.items() if first_release.accepts(key, value)}
    return nested(first), nested({key: value for key, value in values.items() if key not in first})


def join_settings(first: Mapping[str, Any], newer: Mapping[str, Any]) -> AnalysisSettings:
    """What a later release stored and this one does not know is left out, with a warning."""
    settings, ignored = merge(first, newer, AnalysisSettings)
    warn_of("A night's stored settings", ignored)
    return settings


def night_settings(description: Description) -> AnalysisSettings:
    """The settings that a night was recorded with."""
    return join_settings(description.analysis_settings, description.newer_analysis_settings)


def with_age(settings: AnalysisSettings, age_years: float | None) -> AnalysisSettings:
    """The settings for a person of this age, which then decides the path-length factor."""
    if age_years is None:
        return settings
    nirs = msgspec.structs.replace(settings.nirs, dpf=None, age_years=age_years)
    return msgspec.structs.replace(settings, nirs=nirs)


def summary_settings(summary: Summary) -> AnalysisSettings:
    """The settings that results were computed with."""
    return join_settings(summary.settings, summary.newer_settings or {})
