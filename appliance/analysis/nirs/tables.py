"""Stores each second of light, and builds the hemoglobin table and section from them."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.nirs import beer_lambert, short_channels
from appliance.analysis.nirs.motion_correction import repair
from appliance.analysis.nirs.optical_density import EMPTY, FLAG_NAMES, LightQuality
from appliance.analysis.nirs.quality import BASELINE_S, FlaggedSeconds
from appliance.dsp.gaps import runs
from appliance.dsp.growable import GrowableArray
from appliance.dsp.running import medians
from appliance.schema.events import EventColumns
from appliance.schema.hemoglobin import (
    HemoglobinColumns,
    HemoglobinSection,
    OpticalConstants,
    SiteQuality,
)
from appliance.signals import Bools, Event, Floats

_WARNING_SHARE = 0.5
_LIFTED = "the probe had lifted; tighten the headband"
# The first whose flags a second has is its cause, as in the live health.
_REMEDIES = {
    LightQuality.MISSING: "no frames were recorded",
    LightQuality.LIFTED: _LIFTED,
    LightQuality.NO_LIGHT | LightQuality.AMBIENT: _LIFTED,
    LightQuality.NO_LIGHT: (
        "no light reached the detector; check that the probe is plugged in and worn"
    ),
    LightQuality.AMBIENT: "the probe had lifted, or room light got under it; tighten and cover it",
    LightQuality.SATURATED: "the detector was saturated; lower the LED current or cover the probe",
    LightQuality.NO_PULSE: (
        "the light showed no pulse, so its values are doubtful; reseat the probe"
    ),
}
_NAMED_SITES = 4
_PULSE_STRETCH_S = 120
_LEAST_PULSE_SHARE = 0.1
"""Weak light shows the pulse now and then, and noise all but never."""


class NirsTables:
    """The recording's seconds of light, at about 25 bytes for each site and second."""

    def __init__(
        self, constants: OpticalConstants, shape: tuple[int, ...], axes: Floats | None
    ) -> None:
        self._constants, self._axes = constants, axes
        self._sites = [site.site for site in constants.sites]
        self._level, self._jolt = GrowableArray(shape, np.float32), GrowableArray(shape, np.float16)
        self._light = GrowableArray(shape[:1], np.float32)
        self._ambient = GrowableArray(shape[:1], np.float32)
        self._coupling = GrowableArray(shape[:1], np.float16)
        self._pulse_bpm = GrowableArray(shape[:1], np.float16)
        self._flags = GrowableArray(shape[:1], np.uint8)
        self._restless = GrowableArray(dtype=bool)

    def extend(self, flagged: FlaggedSeconds) -> None:
        self._level.extend(flagged.level.transpose(2, 0, 1))
        self._jolt.extend(flagged.jolt.transpose(2, 0, 1))
        self._light.extend(flagged.light.T)
        self._ambient.extend(flagged.ambient.T)
        self._coupling.extend(flagged.coupling.T)
        self._pulse_bpm.extend(flagged.pulse_bpm.T)
        self._flags.extend(flagged.flags.T)
        self._restless.extend(flagged.restless)

    def output(self) -> AnalyzerOutput:
        """The table, motion events and section, after motion correction of the whole recording."""
        flags = self._flags.array & ~np.uint8(LightQuality.MOTION)
        hemoglobin = np.full((4, *flags.shape), np.nan, np.float32)
        events, all_weights = [], beer_lambert.um_per_log_light(self._constants)
        partners = short_channels.partners(self._constants)
        densities: dict[str, Floats] = {}
        for index, weights in enumerate(all_weights):
            level = self._level.array[:, index].T.astype(float)
            if np.isnan(level).all():
                continue
            axes = None if self._axes is None else self._axes[index]
            clean, moved = repair(level, self._jolt.array[:, index].T, self._restless.array, axes)
            good = (self._flags.array[:, index] & (EMPTY | LightQuality.MOTION.value)) == 0
            hemoglobin[:2, :, index] = weights @ _from_baseline(level, good)
            clean = _from_baseline(clean, good)
            hemoglobin[2:, :, index] = weights @ clean
            if partners:
                densities[self._sites[index]] = clean
            flags[moved, index] |= LightQuality.MOTION.value
            events += [
                Event(float(start), float(stop - start), "motion", self._sites[index])
                for start, stop in runs(moved)
            ]
        events.sort(key=lambda event: event.onset_s)
        quality = self._quality(flags, events, hemoglobin[2] - hemoglobin[0])
        columns, used = self._columns(hemoglobin, flags), short_channels.choose(partners, densities)
        if used:
            regressed = np.full((2, *flags.shape), np.nan, np.float32)
            for index, site in enumerate(self._sites):
                if site in used:
                    scalp = np.mean([densities[short] for short in used[site]], axis=0)
                    left = short_channels.regress(densities[site], scalp)
                    good = (self._flags.array[:, index] & (EMPTY | LightQuality.MOTION.value)) == 0
                    regressed[..., index] = all_weights[index] @ _from_baseline(left, good)
            columns.regressed_um = {"hbo": regressed[0].ravel(), "hbr": regressed[1].ravel()}
        return AnalyzerOutput.of(
            columns,
            EventColumns.from_rows(events),
            HemoglobinSection(self._constants, quality, used),
            warnings=self._constants.notes + _warnings(self._sites, flags),
        )

    def _columns(self, hemoglobin: NDArray[Any], flags: NDArray[np.uint8]) -> HemoglobinColumns:
        hbo, hbr, hbo_clean, hbr_clean = (values.ravel() for values in hemoglobin)
        words = np.array([" ".join(names) for names in FLAG_NAMES], dtype=object)
        return HemoglobinColumns(
            time_s=np.repeat(np.arange(len(flags), dtype=float), len(self._sites)),
            site=np.tile(np.array(self._sites, dtype=object), len(flags)),
            hbo_um=hbo,
            hbr_um=hbr,
            hbo_clean_um=hbo_clean,
            hbr_clean_um=hbr_clean,
            flags=words[flags.ravel()],
            light=self._light.array.ravel(),
            ambient=self._ambient.array.ravel(),
            coupling=_widened(self._coupling.array, 2),
            pulse_bpm=_widened(self._pulse_bpm.array, 1),
        )

    def _quality(
        self, flags: NDArray[np.uint8], events: list[Event], repairs_um: NDArray[Any]
    ) -> dict[str, SiteQuality]:
        if not len(flags):
            return {}
        return {
            site: SiteQuality(
                usable_share=float(np.mean((flags[:, index] & EMPTY) == 0)),
                flag_shares={
                    FLAG_NAMES[flag][0]: float(np.mean((flags[:, index] & flag.value) > 0))
                    for flag in LightQuality
                },
                motions=sum(event.channel == site for event in events),
                coupling=_median(self._coupling.array[:, index]),
                pulse_bpm=_median(self._pulse_bpm.array[:, index]),
                repaired_um=_range(repairs_um[:, index]),
                pulseless_share=float(np.mean(_pulseless(flags[:, index]))),
            )
            for index, site in enumerate(self._sites)
        }


def _widened(halves: NDArray[Any], decimals: int) -> NDArray[Any]:
    """Half-precision values as a column, without the digits that they never had."""
    return halves.ravel().astype(np.float32).round(decimals)


def _from_baseline(level: Floats, good: Bools) -> Floats:
    known = np.isfinite(level[0])
    first = np.flatnonzero(known & good if (known & good).any() else known)[:BASELINE_S]
    return level - level[:, first].mean(axis=1, keepdims=True) if len(first) else level


def _median(values: NDArray[Any]) -> float | None:
    middle = float(medians(values.astype(float)))
    return None if np.isnan(middle) else round(middle, 2)


def _range(values: NDArray[Any]) -> float | None:
    known = values[np.isfinite(values)]
    return round(float(np.ptp(known)), 2) if len(known) else None


def _pulseless(flags: NDArray[np.uint8]) -> Bools:
    """One site's seconds without a pulse, in the stretches that show next to none."""
    lacking = (flags & LightQuality.NO_PULSE.value) > 0
    found = ~lacking & ((flags & EMPTY) == 0)
    stretch = np.arange(len(flags)) // _PULSE_STRETCH_S
    is_rare = np.bincount(stretch, found) < _LEAST_PULSE_SHARE * np.bincount(
        stretch, found | lacking
    )
    return np.asarray(lacking & is_rare[stretch])


def _warnings(all_sites: list[str], flags: NDArray[np.uint8]) -> list[str]:
    seconds: Counter[tuple[str, str]] = Counter()
    for site, column in zip(all_sites, flags.T, strict=True):
        told = np.where(_pulseless(column), column, column & ~np.uint8(LightQuality.NO_PULSE))
        for value, count in zip(*np.unique(told, return_counts=True), strict=True):
            causes = (
                text for wanted, text in _REMEDIES.items() if wanted in LightQuality(int(value))
            )
            seconds[site, next(causes, "")] += int(count)
    warnings = []
    for remedy in dict.fromkeys(_REMEDIES.values()):
        sites = [site for site in all_sites if seconds[site, remedy] > _WARNING_SHARE * len(flags)]
        if sites:
            where = ", ".join(sites[:_NAMED_SITES])
            if len(sites) > _NAMED_SITES:
                where += f" and {len(sites) - _NAMED_SITES} more sites"
            warnings.append(f"Hemoglobin at {where}: for most of the recording {remedy}.")
    return warnings
