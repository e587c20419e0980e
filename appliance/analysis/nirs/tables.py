"""What is kept of each second, and the tables that are made of it when the night ends."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.base import AnalyzerOutput, event_table
from appliance.analysis.nirs import beer_lambert
from appliance.analysis.nirs.motion_correction import repair, spans
from appliance.analysis.nirs.optical_density import EMPTY, FLAG_NAMES, Flag
from appliance.analysis.nirs.quality import BASELINE_S, FlaggedSeconds
from appliance.dsp.growable import GrowableArray
from appliance.dsp.running import medians
from appliance.signals import Bools, Event, Floats, Table

_KEPT = {
    "level": np.float32,
    "jolt": np.float16,
    "light": np.float32,
    "ambient": np.float32,
    "coupling": np.float16,
    "pulse_bpm": np.float16,
    "flags": np.uint8,
}
_WARNING_SHARE = 0.5
_REMEDIES = {
    Flag.MISSING: "no frames were recorded",
    Flag.NO_LIGHT: "no light reached the detector; check that the probe is plugged in and worn",
    Flag.AMBIENT: "room light outshone the LEDs; cover the probe",
    Flag.SATURATED: "the detector was saturated; lower the LED current or cover the probe",
    Flag.LIFTED: "the probe was off the skin; tighten the headband",
    Flag.NO_PULSE: "the light showed no pulse, so its values are doubtful; reseat the probe",
}
_NAMED_SITES = 4


class NirsTables:
    """About 25 bytes for each site and second."""

    def __init__(self, description: dict[str, Any], shape: tuple[int, ...]) -> None:
        self._description = description
        self._sites = [site["site"] for site in description["sites"]]
        self._rows = {
            name: GrowableArray(shape if name in ("level", "jolt") else shape[:1], dtype)
            for name, dtype in _KEPT.items()
        }
        self._restless = GrowableArray(dtype=bool)

    def extend(self, judged: FlaggedSeconds) -> None:
        for name, rows in self._rows.items():
            values = getattr(judged, name)
            rows.extend(values.transpose(-1, *range(values.ndim - 1)))
        self._restless.extend(judged.restless)

    def findings(self) -> AnalyzerOutput:
        kept = {name: rows.array for name, rows in self._rows.items()}
        flags = kept["flags"] & ~np.uint8(Flag.MOTION)
        hemoglobin = np.full((4, *flags.shape), np.nan, np.float32)
        events = []
        for index, weights in enumerate(beer_lambert.um_per_log_light(self._description)):
            level = kept["level"][:, index].T.astype(float)
            if np.isnan(level).all():
                continue
            clean, moved = repair(level, kept["jolt"][:, index].T, self._restless.array)
            good = (kept["flags"][:, index] & (EMPTY | Flag.MOTION.value)) == 0
            hemoglobin[:2, :, index] = weights @ _from_baseline(level, good)
            hemoglobin[2:, :, index] = weights @ _from_baseline(clean, good)
            flags[moved, index] |= Flag.MOTION.value
            events += [
                Event(float(start), float(stop - start), "motion", self._sites[index])
                for start, stop in spans(moved)
            ]
        events.sort(key=lambda event: event.onset_s)
        quality = self._quality(kept, flags, events)
        return AnalyzerOutput(
            tables={
                "hemoglobin": self._table(hemoglobin, kept, flags),
                "events": event_table(events),
            },
            summary={"hemoglobin": {"constants": self._description, "quality": quality}},
            warnings=self._description["notes"] + _warnings(quality),
        )

    def _table(
        self, hemoglobin: NDArray[Any], kept: dict[str, NDArray[Any]], flags: NDArray[np.uint8]
    ) -> Table:
        names = ("hbo_um", "hbr_um", "hbo_clean_um", "hbr_clean_um")
        words = np.array([" ".join(names) for names in FLAG_NAMES], dtype=object)
        return {
            "time_s": np.repeat(np.arange(len(flags), dtype=float), len(self._sites)),
            "site": np.tile(np.array(self._sites, dtype=object), len(flags)),
            **{name: values.ravel() for name, values in zip(names, hemoglobin, strict=True)},
            "flags": words[flags.ravel()],
            "light": kept["light"].ravel(),
            "ambient": kept["ambient"].ravel(),
            "coupling": kept["coupling"].ravel().astype(np.float32).round(2),
            "pulse_bpm": kept["pulse_bpm"].ravel().astype(np.float32).round(1),
        }

    def _quality(
        self, kept: dict[str, NDArray[Any]], flags: NDArray[np.uint8], events: list[Event]
    ) -> dict[str, dict[str, Any]]:
        if not len(flags):
            return {}
        return {
            site: {
                "usable_share": float(np.mean((flags[:, index] & EMPTY) == 0)),
                "flag_shares": {
                    FLAG_NAMES[flag][0]: float(np.mean((flags[:, index] & flag.value) > 0))
                    for flag in Flag
                },
                "motions": sum(event.channel == site for event in events),
                "coupling": _median(kept["coupling"][:, index]),
                "pulse_bpm": _median(kept["pulse_bpm"][:, index]),
            }
            for index, site in enumerate(self._sites)
        }


def _from_baseline(level: Floats, good: Bools) -> Floats:
    known = np.isfinite(level[0])
    first = np.flatnonzero(known & good if (known & good).any() else known)[:BASELINE_S]
    return level - level[:, first].mean(axis=1, keepdims=True) if len(first) else level


def _median(values: NDArray[Any]) -> float | None:
    middle = float(medians(values.astype(float)))
    return None if np.isnan(middle) else round(middle, 2)


def _warnings(quality: dict[str, dict[str, Any]]) -> list[str]:
    warnings = []
    for flag, remedy in _REMEDIES.items():
        name = FLAG_NAMES[flag][0]
        sites = [site for site, of in quality.items() if of["flag_shares"][name] > _WARNING_SHARE]
        if sites:
            where = ", ".join(sites[:_NAMED_SITES])
            if len(sites) > _NAMED_SITES:
                where += f" and {len(sites) - _NAMED_SITES} more sites"
            warnings.append(f"Hemoglobin at {where}: for most of the recording {remedy}.")
    return warnings
