"""Sleep and blood flow (Kim & Yoo 2018), from the repaired trace's mean in each epoch.

The paper compares plain means. Wake and deep sleep come early in a night and REM late, so any
drift would pass for an effect of the stages. Here stages, drift and noise are fitted together.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import signal

from appliance.analysis.nirs.event_average import (
    QUANTITIES,
    binned,
    clean_by_site,
    known_mean,
    mean_course,
    moved_bins,
    plain,
    stretch,
)
from appliance.analysis.nirs.gls import regress
from appliance.signals import EPOCH_S, Bools, Floats, Stage, Table

_GROUPINGS: dict[str, dict[str, tuple[Stage, ...]]] = {
    "stages": {stage.value: (stage,) for stage in Stage if stage is not Stage.UNKNOWN},
    "groups": {
        "wake": (Stage.W,),
        "light": (Stage.N1, Stage.N2),
        "deep": (Stage.N3, Stage.N4),
        "rem": (Stage.R,),
    },
}
_LAGS_S = (45, 180)
"""Blood follows a stage at once, or with these time constants, or by any mix of them."""
_WARM_UPS_S = (300, 1200)
_FEWEST_EPOCHS = 4
_SIGNIFICANT = 0.01
_SMALLEST_EFFECT_UM = 0.1
"""The pulse alone shifts the mean by some hundredths as the heart rate changes."""
_BEFORE_S, _AFTER_S, _COURSE_STEP_S = 60, 120, 5
_STEADY_EPOCHS = 2
"""A change counts if the stage holds this long on both sides of it."""
_MOST_ARTIFACT_PCT = 50
_ELECTRODE = re.compile(r"(?:Fp|AF|F|FC|C|CP|P|PO|O|T)(\d+)", re.IGNORECASE)


def sleep_and_blood_flow(tables: Mapping[str, Table], stages: Sequence[Stage]) -> dict[str, Any]:
    """The summary's section; empty without light or without stages."""
    if "hemoglobin" not in tables or not set(stages) - {Stage.UNKNOWN}:
        return {}
    traces = {
        site: stretch(trace, 0, len(stages) * EPOCH_S)
        for site, trace in clean_by_site(tables["hemoglobin"]).items()
        if np.isfinite(trace).any()
    }
    if not traces:
        return {}
    pooled = _pooled(list(traces.values()))
    epochs = {site: binned(trace, EPOCH_S) for site, trace in {"all": pooled, **traces}.items()}
    moved = moved_bins(tables["hemoglobin"], EPOCH_S, len(stages))
    moved[1:] |= moved[:-1]  # A step within an epoch shifts its mean in part, and the next one's.
    return {
        "sites": {
            site: {
                name: _by_level(means, moved, stages, levels) for name, levels in _GROUPINGS.items()
            }
            for site, means in epochs.items()
        },
        "transitions": _transitions(pooled, stages),
        "slow_waves": _slow_waves(epochs["all"], moved, stages, tables.get("spectrum")),
        "left_right": _left_right(epochs, moved, stages),
    }


def _pooled(traces: Sequence[Floats]) -> Floats:
    """The sites' mean, summed from their changes so that it does not jump when one drops out."""
    known = np.asarray(np.isfinite(traces).any(axis=0))
    changes = np.full((len(traces), *known.shape), np.nan)
    for site_changes, trace in zip(changes, traces, strict=True):
        seconds = np.flatnonzero(np.isfinite(trace[:, 0]))
        ends_own_gap = np.diff(np.cumsum(known[:, 0])[seconds], prepend=0) > 1
        steps = np.diff(trace[seconds], axis=0, prepend=0)
        site_changes[seconds] = np.where(ends_own_gap[:, None], np.nan, steps)
    return np.where(known, np.nancumsum(known_mean(changes), axis=0), np.nan)


def _drift(count: int) -> Floats:
    """A constant, a slope and the LEDs' warming up. The noise model takes what wanders."""
    times_s = np.arange(count) * float(EPOCH_S)
    warm_ups = [np.exp(-times_s / warm_up_s) for warm_up_s in _WARM_UPS_S]
    return np.column_stack([np.ones(count), np.linspace(0, 1, count), *warm_ups])


def _restless_wakings(moved: Bools, stages: Sequence[Stage]) -> Floats:
    """Their count so far. The repair of each takes a little of the rise on waking with it."""
    waking = np.diff([int(stage is Stage.W) for stage in stages], prepend=1) > 0
    return np.cumsum(waking & moved, dtype=float)


def _lagged(causes: Floats) -> Floats:
    columns = [causes]
    for lag_s in _LAGS_S:
        kept = np.exp(-EPOCH_S / lag_s)
        columns.append(signal.lfilter([1 - kept], [1, -kept], causes - causes[0], 0) + causes[0])
    return np.column_stack(columns)


def _by_level(
    epochs: Floats, moved: Bools, stages: Sequence[Stage], levels: Mapping[str, tuple[Stage, ...]]
) -> dict[str, Any]:
    """Each level's plain mean, and its change from the first level once drift is taken out."""
    inside = {name: np.array([s in members for s in stages]) for name, members in levels.items()}
    known = {name: mask & np.isfinite(epochs[:, 0]) for name, mask in inside.items()}
    compared = [name for name, mask in known.items() if mask.sum() >= _FEWEST_EPOCHS]
    fits, contrasts = None, {}
    if len(compared) > 1:
        others = [mask for name, mask in inside.items() if name != compared[0] and mask.any()]
        effects = _lagged(np.array(others, dtype=float).T)
        drift = np.column_stack([_drift(len(epochs)), _restless_wakings(moved, stages)])
        scored = np.array([[stage is not Stage.UNKNOWN] for stage in stages])
        fits = regress(np.column_stack([effects, drift]), np.where(scored, epochs, np.nan), moved)
        means = {name: effects[known[name]].mean(axis=0) for name in compared}
        contrasts = {
            name: np.pad(mean - means[compared[0]], (0, drift.shape[1]))
            for name, mean in means.items()
        }
    found: dict[str, Any] = {}
    for index, quantity in enumerate(QUANTITIES):
        rows = {
            name: {
                "epochs": int(mask.sum()),
                "mean_um": plain(known_mean(epochs[mask, index])),
                **dict.fromkeys(("change_um", "low_um", "high_um")),
            }
            for name, mask in known.items()
        }
        found[quantity] = {"p": None, "differs": None, "reference": None, "levels": rows}
        if fits:
            for name, weights in contrasts.items():
                change = fits[index].estimate(weights)
                rows[name]["change_um"] = plain(change.value)
                rows[name] |= {"low_um": plain(change.low), "high_um": plain(change.high)}
            p = fits[index].joint_p(np.array(list(contrasts.values())[1:]))
            changes_um = [rows[name]["change_um"] for name in compared]
            found[quantity] = {
                "p": plain(p, 6),
                "differs": bool(p < _SIGNIFICANT and np.ptp(changes_um) >= _SMALLEST_EFFECT_UM),
                "reference": compared[0],
                "levels": rows,
            }
    return found


def _transitions(trace: Floats, stages: Sequence[Stage]) -> dict[str, Any]:
    groups = {stage: name for name, members in _GROUPINGS["groups"].items() for stage in members}
    names = [groups.get(stage) for stage in stages]
    onsets_s: dict[tuple[str, str], list[int]] = {}
    for epoch in range(_STEADY_EPOCHS, len(names) - _STEADY_EPOCHS + 1):
        old, new, onset_s = names[epoch - 1], names[epoch], epoch * EPOCH_S
        around = names[epoch - _STEADY_EPOCHS : epoch + _STEADY_EPOCHS]
        steady = around == [old] * _STEADY_EPOCHS + [new] * _STEADY_EPOCHS
        if old and new and old != new and steady and np.isfinite(trace[onset_s - 1, 0]):
            onsets_s.setdefault((old, new), []).append(onset_s)
    return {
        "time_s": (np.arange(-_BEFORE_S, _AFTER_S, _COURSE_STEP_S) + _COURSE_STEP_S / 2).tolist(),
        "kinds": [
            {"from": old, "to": new, "count": len(times_s)}
            | mean_course(trace, times_s, _BEFORE_S, _AFTER_S, _COURSE_STEP_S)
            for (old, new), times_s in sorted(onsets_s.items(), key=lambda kind: -len(kind[1]))
        ],
    }


def _delta_db(spectrum: Table, count: int) -> Floats:
    """Each epoch's delta power against its lead's median, as the mean of the clean leads."""
    epoch = (spectrum["onset_s"] // EPOCH_S).astype(int)
    clean = (spectrum["delta_uv2"] > 0) & (spectrum["artifact_pct"] <= _MOST_ARTIFACT_PCT)
    clean &= epoch < count
    leads = list(dict.fromkeys(spectrum["channel"][clean]))
    decibels = np.full((len(leads), count), np.nan)
    for lead, row in zip(leads, decibels, strict=True):
        rows = clean & (spectrum["channel"] == lead)
        row[epoch[rows]] = 10 * np.log10(spectrum["delta_uv2"][rows])
        row -= np.nanmedian(row)
    return known_mean(decibels)


def _correlation(first: Floats, second: Floats) -> float | None:
    """Pearson's r of what is left of two series without their drift."""
    known = np.isfinite(first + second)
    drift, pair = _drift(len(first))[known], np.column_stack([first, second])[known]
    if len(pair) < drift.shape[1] + _FEWEST_EPOCHS or not np.ptp(pair, axis=0).all():
        return None
    left = pair - drift @ np.linalg.lstsq(drift, pair)[0]
    return float(plain(np.asarray(np.corrcoef(left.T))[0, 1]))


def _slow_waves(
    epochs: Floats, moved: Bools, stages: Sequence[Stage], spectrum: Table | None
) -> dict[str, Any] | None:
    """In NREM sleep only: awake and in REM, most delta power comes from the eyes."""
    if spectrum is None:
        return None
    delta_db = _delta_db(spectrum, len(epochs))
    nrem = np.array([stage in (Stage.N1, Stage.N2, Stage.N3, Stage.N4) for stage in stages])
    used = nrem & np.isfinite(delta_db + epochs[:, 0])
    if not used.any():
        return None
    effects = _lagged(
        np.interp(np.arange(len(used)), np.flatnonzero(used), delta_db[used])[:, None]
    )
    design = np.column_stack([effects, _lagged(nrem[:, None] * 1.0), _drift(len(used))])
    epochs = np.where(used[:, None], epochs, np.nan)
    if not (fits := regress(design, epochs, moved)):
        return None
    lasting = 1.0 * (np.arange(design.shape[1]) < effects.shape[1])
    slopes = [fit.estimate(lasting) for fit in fits]
    return {
        quantity: {
            "r": _correlation(delta_db, values),
            "um_per_db": plain(slope.value),
            "low": plain(slope.low),
            "high": plain(slope.high),
            "p": plain(slope.p, 6),
            "epochs": int(used.sum()),
        }
        for quantity, slope, values in zip(QUANTITIES, slopes, epochs.T, strict=True)
    }


def _left_right(
    epochs: Mapping[str, Floats], moved: Bools, stages: Sequence[Stage]
) -> dict[str, Any] | None:
    """Sites are placed by their 10-20 names, in which odd numbers are on the left."""
    sides = {int(name[1]) % 2: site for site in epochs if (name := _ELECTRODE.fullmatch(site))}
    if len(sides) < 2:
        return None
    left, right = epochs[sides[1]], epochs[sides[0]]
    return {
        "left": sides[1],
        "right": sides[0],
        "r": dict(zip(QUANTITIES, map(_correlation, left.T, right.T), strict=True)),
        "groups": _by_level(left - right, moved, stages, _GROUPINGS["groups"]),
    }
