"""Warnings for effects that are smaller than the motion repair beneath them."""

from __future__ import annotations

from appliance.analysis.nirs.short_channels import short_sites
from appliance.schema.hemoglobin import (
    ALL_SITES,
    ALL_STAGES,
    HemoglobinEventsSection,
    HemoglobinSection,
    HemoglobinSleepSection,
)

_SMALLEST_UM = 0.1
"""Repairs that add up to less are not worth a warning, however small the effect."""


def for_stages(made: HemoglobinSection, found: HemoglobinSleepSection) -> list[str]:
    levels = found.sites[ALL_SITES].stages.hbo.levels.values()
    changes_um = [level.change_um for level in levels if level.change_um is not None]
    short = short_sites(made.constants)
    repairs = [
        (q.repaired_um or 0.0, site) for site, q in made.quality.items() if site not in short
    ]
    if not changes_um or not repairs:
        return []
    (repaired_um, site), effect_um = max(repairs), max(changes_um) - min(changes_um)
    if repaired_um <= max(effect_um, _SMALLEST_UM):
        return []
    return [
        f"Repairs of motion add up to {repaired_um:.1f} µM of HbO at {site}, more than the "
        f"{effect_um:.1f} µM between the stages. Go by the fitted changes and their intervals, "
        "not by levels of the clean trace."
    ]


def for_events(found: HemoglobinEventsSection) -> list[str]:
    """If the sleeper moves at each arousal, say, the response to it is the repair's guess."""
    return [
        f"Around each {peak.kind.replace('_', ' ')}, repairs of motion change HbO by "
        f"{found.repaired_um[peak.kind]:.2f} µM on average, more than the response of "
        f"{abs(peak.peak_um):.2f} µM. That response may be the repair's."
        for peak in found.responses
        if (peak.site, peak.quantity, peak.stage) == (ALL_SITES, "hbo", ALL_STAGES)
        and peak.responds
        and found.repaired_um.get(peak.kind, 0.0) > abs(peak.peak_um)
    ]
