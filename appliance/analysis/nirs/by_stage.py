"""Hemoglobin by sleep stage (Kim & Yoo 2018), from the corrected trace's mean in each epoch.

The paper compares plain means. Wake and deep sleep come early in a night and REM late, so any
drift would pass for an effect of the stages. Here stages, drift and noise are fitted together.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from appliance.analysis.nirs.event_average import (
    binned,
    clean_by_site,
    event_average,
    known_mean,
    moved_bins,
    padded_rows,
    rounded,
)
from appliance.analysis.nirs.gls import regress
from appliance.dsp.filters import leaky_sums
from appliance.dsp.gaps import interpolate_gaps
from appliance.schema.hemoglobin import (
    ALL_SITES,
    Chromophores,
    DeltaSlope,
    HemoglobinColumns,
    HemoglobinSleepSection,
    LeftRight,
    SiteByStage,
    StageEffect,
    StageLevel,
    Transition,
    Transitions,
)
from appliance.schema.spectrum import SpectrumColumns
from appliance.signals import EPOCH_S, Bools, Floats, Stage

_STAGES = {stage.value: (stage,) for stage in Stage if stage is not Stage.UNKNOWN}
_GROUPS = {
    "wake": (Stage.W,),
    "light": (Stage.N1, Stage.N2),
    "deep": (Stage.N3, Stage.N4),
    "rem": (Stage.R,),
}
_LAGS_S = (45, 180)
"""Blood follows a stage at once, or with these time constants, or by any mix of them."""
_WARM_UPS_S = (300, 1200)
_FEWEST_EPOCHS = 4
_SIGNIFICANT = 0.01
_SMALLEST_EFFECT_UM = 0.1
"""The pulse alone shifts the mean by some hundredths as the heart rate changes."""
_BEFORE_S, _AFTER_S, _STEP_S = 60, 120, 5
_STEADY_EPOCHS = 2
"""A change counts if the stage holds this long on both sides of it."""
_MOST_ARTIFACT_PCT = 50
_ELECTRODE = re.compile(r"(?:Fp|AF|F|FC|C|CP|P|PO|O|T)(\d+)", re.IGNORECASE)


def hemoglobin_by_stage(
    hemoglobin: HemoglobinColumns,
    stages: Sequence[Stage],
    spectrum: SpectrumColumns | None = None,
    short_sites: Collection[str] = (),
) -> HemoglobinSleepSection | None:
    """Hemoglobin against the stages and delta power; None without light or without stages."""
    if not set(stages) - {Stage.UNKNOWN}:
        return None
    traces = {
        site: padded_rows(trace, 0, len(stages) * EPOCH_S)
        for site, trace in clean_by_site(hemoglobin).items()
        if np.isfinite(trace).any()
    }
    if not traces:
        return None
    pooled = mean_of_sites(traces, short_sites)
    epochs = {site: binned(trace, EPOCH_S) for site, trace in {ALL_SITES: pooled, **traces}.items()}
    moved = moved_bins(hemoglobin, EPOCH_S, len(stages))
    moved[1:] |= moved[:-1]  # A step within an epoch shifts its mean in part, and the next one's.
    return HemoglobinSleepSection(
        sites={
            site: SiteByStage(
                stages=_by_level(means, moved, stages, _STAGES),
                groups=_by_level(means, moved, stages, _GROUPS),
            )
            for site, means in epochs.items()
        },
        transitions=_transitions(pooled, stages),
        slow_waves=_slow_waves(epochs[ALL_SITES], moved, stages, spectrum),
        left_right=_left_right(epochs, moved, stages),
    )


def mean_of_sites(sites: Mapping[str, Floats], short_sites: Collection[str] = ()) -> Floats:
    """The long sites' mean, summed from their changes so that it does not jump if one drops out."""
    traces = [sites[site] for site in sites if site not in short_sites] or list(sites.values())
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
    """The count of wakings with motion so far: each correction takes a little of their rise."""
    waking = np.diff([int(stage is Stage.W) for stage in stages], prepend=1) > 0
    return np.cumsum(waking & moved, dtype=float)


def _lagged(causes: Floats) -> Floats:
    columns = [causes]
    for lag_s in _LAGS_S:
        kept = np.exp(-EPOCH_S / lag_s)
        columns.append((1 - kept) * leaky_sums(causes - causes[0], kept) + causes[0])
    return np.column_stack(columns)


def _by_level(
    epochs: Floats, moved: Bools, stages: Sequence[Stage], levels: Mapping[str, tuple[Stage, ...]]
) -> Chromophores[StageEffect]:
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
    found = []
    for index, values in enumerate(epochs.T):
        rows = {
            name: StageLevel(int(mask.sum()), rounded(known_mean(values[mask])))
            for name, mask in known.items()
        }
        if not fits:
            found.append(StageEffect(p=None, differs=None, reference=None, levels=rows))
            continue
        for name, weights in contrasts.items():
            change, row = fits[index].estimate(weights), rows[name]
            row.change_um, row.low_um, row.high_um = rounded(
                [change.value, change.low, change.high]
            )
        p = fits[index].joint_p(np.array(list(contrasts.values())[1:]))
        spread_um = np.ptp(np.array([rows[name].change_um for name in compared], float))
        differs = bool(p < _SIGNIFICANT and spread_um >= _SMALLEST_EFFECT_UM)
        found.append(StageEffect(rounded(p, 6), differs, compared[0], rows))
    return Chromophores.of(found)


def _transitions(trace: Floats, stages: Sequence[Stage]) -> Transitions:
    groups = {stage: name for name, members in _GROUPS.items() for stage in members}
    names = [groups.get(stage) for stage in stages]
    onsets_s: dict[tuple[str, str], list[int]] = {}
    for epoch in range(_STEADY_EPOCHS, len(names) - _STEADY_EPOCHS + 1):
        old, new, onset_s = names[epoch - 1], names[epoch], epoch * EPOCH_S
        around = names[epoch - _STEADY_EPOCHS : epoch + _STEADY_EPOCHS]
        steady = around == [old] * _STEADY_EPOCHS + [new] * _STEADY_EPOCHS
        if old and new and old != new and steady and np.isfinite(trace[onset_s - 1, 0]):
            onsets_s.setdefault((old, new), []).append(onset_s)
    kinds = []
    for (old, new), times_s in sorted(onsets_s.items(), key=lambda kind: -len(kind[1])):
        hbo, hbr, hbt = event_average(trace, times_s, _BEFORE_S, _AFTER_S, _STEP_S).values()
        kinds.append(Transition(old, new, len(times_s), hbo=hbo, hbr=hbr, hbt=hbt))
    return Transitions((np.arange(-_BEFORE_S, _AFTER_S, _STEP_S) + _STEP_S / 2).tolist(), kinds)


def _delta_db(spectrum: SpectrumColumns, count: int) -> Floats:
    """Each epoch's delta power against its lead's median, as the mean of the clean leads."""
    epoch = (spectrum.onset_s // EPOCH_S).astype(int)
    clean = (spectrum.delta_uv2 > 0) & (spectrum.artifact_pct <= _MOST_ARTIFACT_PCT)
    clean &= epoch < count
    leads = list(dict.fromkeys(spectrum.channel[clean]))
    decibels = np.full((len(leads), count), np.nan)
    for lead, row in zip(leads, decibels, strict=True):
        rows = clean & (spectrum.channel == lead)
        row[epoch[rows]] = 10 * np.log10(spectrum.delta_uv2[rows])
        row -= np.nanmedian(row)
    return known_mean(decibels)


def _correlation(first: Floats, second: Floats) -> float | None:
    """Pearson's r of what is left of two series without their drift."""
    known = np.isfinite(first + second)
    drift, pair = _drift(len(first))[known], np.column_stack([first, second])[known]
    if len(pair) < drift.shape[1] + _FEWEST_EPOCHS or not np.ptp(pair, axis=0).all():
        return None
    left = pair - drift @ np.linalg.lstsq(drift, pair)[0]
    return float(rounded(np.asarray(np.corrcoef(left.T))[0, 1]))


def _slow_waves(
    epochs: Floats, moved: Bools, stages: Sequence[Stage], spectrum: SpectrumColumns | None
) -> Chromophores[DeltaSlope] | None:
    """The slope against delta power, in NREM sleep only: elsewhere most delta is the eyes'."""
    if not spectrum:
        return None
    delta_db = _delta_db(spectrum, len(epochs))
    nrem = np.array([stage in (Stage.N1, Stage.N2, Stage.N3, Stage.N4) for stage in stages])
    used = nrem & np.isfinite(delta_db + epochs[:, 0])
    if not used.any():
        return None
    effects = _lagged(interpolate_gaps(delta_db, ~used)[:, None])
    design = np.column_stack([effects, _lagged(nrem[:, None] * 1.0), _drift(len(used))])
    epochs = np.where(used[:, None], epochs, np.nan)
    if not (fits := regress(design, epochs, moved)):
        return None
    lasting = 1.0 * (np.arange(design.shape[1]) < effects.shape[1])
    slopes = [fit.estimate(lasting) for fit in fits]
    return Chromophores.of(
        [
            DeltaSlope(
                r=_correlation(delta_db, values),
                um_per_db=rounded(slope.value),
                low=rounded(slope.low),
                high=rounded(slope.high),
                p=rounded(slope.p, 6),
                epochs=int(used.sum()),
            )
            for slope, values in zip(slopes, epochs.T, strict=True)
        ]
    )


def _left_right(
    epochs: Mapping[str, Floats], moved: Bools, stages: Sequence[Stage]
) -> LeftRight | None:
    """A left site against a right one, by their 10-20 names: odd numbers are on the left."""
    sides = {int(name[1]) % 2: site for site in epochs if (name := _ELECTRODE.fullmatch(site))}
    if len(sides) < 2:
        return None
    left, right = epochs[sides[1]], epochs[sides[0]]
    return LeftRight(
        left=sides[1],
        right=sides[0],
        r=Chromophores.of(list(map(_correlation, left.T, right.T))),
        groups=_by_level(left - right, moved, stages, _GROUPS),
    )
