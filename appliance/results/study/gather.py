"""One night's results as a study's rows, less what quality control leaves out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from appliance.results.study.columns import FIGURES, LONG_TABLES
from appliance.schema import study
from appliance.schema.apnea import ApneaResponseColumns, ApneaSection, BreathingSensorsSection
from appliance.schema.base import Columns
from appliance.schema.events import MicrostructureColumns
from appliance.schema.heart import HeartSection, HeartSleepSection
from appliance.schema.hemoglobin import (
    ALL_SITES,
    ALL_STAGES,
    EventResponseColumns,
    HemoglobinSection,
    HemoglobinSleepSection,
)
from appliance.schema.quality import QualitySection
from appliance.schema.sleep import SleepSection
from appliance.schema.spectrum import SpectrumColumns
from appliance.schema.study import Exclusion, Measure
from appliance.schema.summary import Summary
from appliance.signals import EPOCH_S, Stage, Table
from appliance.storage.night.scoring import stages_that_count
from appliance.storage.tables import read_table

_Columns = TypeVar("_Columns", bound=Columns)
_MOST_ARTIFACT_PCT = 50
_BANDS = ("delta", "theta", "alpha", "sigma", "beta")
_WAKE = ("W", "wake")
_ONE_LEAD_FIGURES = ("spindle_density_per_min", "slow_wave_activity_uv2")
_COMPARED_FIGURES = (
    *("sleep_time_min", "efficiency_pct", "sleep_latency_min", "waso_min", "rem_latency_min"),
    *("deep_pct", "stage_R_pct", "arousal_index", *_ONE_LEAD_FIGURES),
    *("heart_mean_bpm", "heart_median_rmssd_ms", "breath_rate_per_min", "apnea_events_per_h"),
    *("apnea_ahi", "apnea_heart_disturbed_share", "apnea_oximetry_odi3_per_h"),
)
_COMPARED_COLUMNS: dict[type[Columns], tuple[str, ...]] = {
    study.StageHemoglobinColumns: ("change_um",),
    EventResponseColumns: ("response_um",),
    study.StageBandColumns: ("power_db",),
    MicrostructureColumns: ("density_per_min",),
    study.StageHeartColumns: ("mean_ms", "rmssd_ms", "lf_hf"),
    study.StageBreathingColumns: ("events_per_h",),
    ApneaResponseColumns: ("change",),
}


class Rules(msgspec.Struct, frozen=True, kw_only=True):
    """The limits of quality control."""

    min_minutes: float = 10.0
    min_sleep_minutes: float = 0.0
    max_unscored_pct: float = 50.0
    min_usable_pct: float = 50.0
    min_epochs: int = 4


@dataclass
class NightRows:
    """What one night adds to the study."""

    figures: dict[str, Any]
    exclusions: list[Exclusion]
    tables: list[Columns] = field(default_factory=list)


def gather(folder: Path, summary: dict[str, Any], rules: Rules, named: Sequence[str]) -> NightRows:
    """From a folder of results. `named` are the leads and sites that the user leaves out."""
    figures = {column.name: column.figure(summary) for column in FIGURES}
    if exclusion := _night_exclusion(summary, rules):
        return NightRows(figures, [exclusion])
    exclusions = list(_part_exclusions(summary, rules, named))
    leads, sites = ({e.name for e in exclusions if e.part == part} for part in ("lead", "site"))
    has_heart = all(each.part != "heart" for each in exclusions)
    blank = {name for name in figures if "heart_" in name and not has_heart}
    blank |= {*_ONE_LEAD_FIGURES} if figures["spindle_channel"] in leads else set()
    breathing = ApneaSection.read(summary)
    if leads & {*_breathing_sensors(summary)}:
        breathing = None
        blank |= {n for n in figures if n.startswith(("apnea", "breath")) and "heart_" not in n}
    shown = _sites_shown(summary, sites)
    if sites and all(name != ALL_SITES for _, name in shown):
        reason = "The mean of the sites includes one that is left out."
        exclusions.append(Exclusion("site", ALL_SITES, "follows", reason))
    waves = _read(folder, MicrostructureColumns)
    tables = [
        _by_site(_hemoglobin(summary), shown),
        _by_site(_read(folder, EventResponseColumns), shown),
        *_spectra(folder, leads),
        waves.select(np.array([channel not in leads for channel in waves.channel], bool)),
    ]
    if has_heart:
        tables.append(_heart(summary))
    if breathing:
        rows = ((stage, *msgspec.structs.astuple(s)) for stage, s in breathing.by_stage.items())
        responses = _read(folder, ApneaResponseColumns)
        lost = {*(("hbo_um", "hbr_um") if sites else ()), *(() if has_heart else ["heart_bpm"])}
        kept = np.array([series not in lost for series in responses.series], bool)
        tables += [_table(study.StageBreathingColumns, rows), responses.select(kept)]
    return NightRows(figures | dict.fromkeys(blank), exclusions, tables)


def measures(rows: NightRows, rules: Rules) -> Iterator[tuple[Measure, float]]:
    """The night's values for the group results."""
    for name in _COMPARED_FIGURES:
        if rows.figures[name] is not None:
            yield Measure("nights", name), rows.figures[name]
    for columns in rows.tables:
        names = _COMPARED_COLUMNS.get(type(columns), ())
        table = {name: values.tolist() for name, values in columns.to_table().items()}
        for cells in zip(*table.values(), strict=True) if names else ():
            row = dict(zip(table, cells, strict=True))
            if not _is_comparable(row, rules):
                continue
            where = (
                row.get("site") or row.get("channel", ""),
                row.get("quantity") or row.get("band") or row.get("series", ""),
                *(row.get("kind", ""), row["stage"], row.get("time_s")),
            )
            for name in (name for name in names if math.isfinite(row[name])):
                yield Measure(LONG_TABLES[type(columns)], name, *where), row[name]


def _is_comparable(row: dict[str, Any], rules: Rules) -> bool:
    if "time_s" in row:
        return bool(row["stage"] == ALL_STAGES and row.get("site", ALL_SITES) == ALL_SITES)
    # A change from another stage than wake is another quantity.
    if "reference" in row and (row["reference"] not in _WAKE or row["stage"] in _WAKE):
        return False
    minutes = row.get("time_min", 60 * row.get("hours", 0))
    return bool(row.get("epochs", round(minutes * 60 / EPOCH_S)) >= rules.min_epochs)


def _night_exclusion(summary: dict[str, Any], rules: Rules) -> Exclusion | None:
    minutes, sleep = Summary.read(summary).duration_s / 60, SleepSection.read(summary)
    asleep_min = (sleep.sleep_time_min if sleep else None) or 0.0
    unscored_pct = 100 * sleep.unscored_min / (sleep.recording_time_min or 1) if sleep else 0.0
    checks = (
        (minutes < rules.min_minutes, "min_minutes", f"It lasts {minutes:.1f} min"),
        (
            unscored_pct > rules.max_unscored_pct,
            "max_unscored_pct",
            f"{unscored_pct:.0f} % of it has no stage",
        ),
        (
            asleep_min < rules.min_sleep_minutes,
            "min_sleep_minutes",
            f"It has {asleep_min:g} min of sleep",
        ),
    )
    for fails, rule, words in checks:
        if fails:
            reason = f"{words}; the limit is {getattr(rules, rule):g}."
            return Exclusion("night", "", rule.replace("_", "-"), reason)
    return None


def usable_shares(summary: dict[str, Any]) -> dict[tuple[str, str], float]:
    """The usable percentage of each lead, each site and the heartbeats, by part and name."""
    quality, light = QualitySection.read(summary), HemoglobinSection.read(summary)
    shares = {("lead", c.channel): c.usable_pct for c in (quality.channels if quality else ())}
    for site, found in light.quality.items() if light else ():
        shares["site", site] = 100 * found.usable_share
    if (heart := HeartSection.read(summary)) and heart.used_share is not None:
        shares["heart", "heart"] = 100 * heart.used_share
    return shares


def _part_exclusions(
    summary: dict[str, Any], rules: Rules, named: Sequence[str]
) -> Iterator[Exclusion]:
    for (part, name), usable_pct in usable_shares(summary).items():
        if name.casefold() in named:
            yield Exclusion(part, name, "exclude", "It was left out by name.")
        elif usable_pct < rules.min_usable_pct:
            reason = f"{usable_pct:.0f} % is usable; the limit is {rules.min_usable_pct:g}."
            yield Exclusion(part, name, "min-usable-pct", reason)


def _breathing_sensors(summary: dict[str, Any]) -> list[str]:
    sensors = BreathingSensorsSection.read(summary)
    return [*sensors.airflow, *sensors.belts, sensors.oximeter or ""] if sensors else []


def _sites_shown(summary: dict[str, Any], left_out: set[str]) -> list[tuple[str, str]]:
    """The stored sites that are kept, each with its name in the study."""
    light = HemoglobinSection.read(summary)
    if not light:
        return []
    kept = [site for site in light.quality if site not in left_out]
    if kept and not any(light.quality[site].usable_share for site in left_out):
        pooled = [ALL_SITES]
    else:  # The mean of one site is that site.
        pooled = kept if len(kept) == 1 and not light.short_channels else []
    return [*((site, ALL_SITES) for site in pooled), *((site, site) for site in kept)]


def _by_site(columns: Columns, shown: Iterable[tuple[str, str]]) -> Columns:
    table = columns.to_table()
    rows = [(at, name) for site, name in shown for at in np.flatnonzero(table["site"] == site)]
    chosen = columns.select(np.array([at for at, _ in rows], np.intp))
    return msgspec.structs.replace(chosen, site=np.array([name for _, name in rows], object))


def _hemoglobin(summary: dict[str, Any]) -> Columns:
    section = HemoglobinSleepSection.read(summary)
    rows = (
        (site, quantity, scheme, stage, s.epochs, s.mean_um, effect.reference or "", *change)
        for site, found in (section.sites.items() if section else ())
        for scheme, effects in (("stages", found.stages), ("groups", found.groups))
        for quantity, effect in zip(("hbo", "hbr", "hbt"), effects.values(), strict=True)
        for stage, s in effect.levels.items()
        if s.epochs
        for change in [(s.change_um, s.low_um, s.high_um)]
    )
    return _table(study.StageHemoglobinColumns, rows)


def _spectra(folder: Path, left_out: set[str]) -> tuple[Columns, Columns]:
    spectrum = _read(folder, SpectrumColumns)
    stages = np.array([*stages_that_count(_stored(folder, "epochs")), Stage.UNKNOWN], object)
    at_rows = stages[np.minimum(spectrum.onset_s // EPOCH_S, len(stages) - 1).astype(int)]
    usable = (spectrum.artifact_pct <= _MOST_ARTIFACT_PCT) & (spectrum.total_power_uv2 > 0)
    powers = {band: getattr(spectrum, f"{band}_uv2") for band in _BANDS} | spectrum.extra_uv2
    densities, bands = [], []
    for channel in (name for name in dict.fromkeys(spectrum.channel) if name not in left_out):
        for stage in (stage for stage in Stage if stage is not Stage.UNKNOWN):
            rows = usable & (spectrum.channel == channel) & (at_rows == stage)
            if not (count := int(rows.sum())):
                continue
            for hertz, values_db in spectrum.density_db.items():
                density = float(np.mean(10 ** (values_db[rows] / 10)))
                densities.append((channel, stage.value, float(hertz), count, _db(density)))
            for band, values in powers.items():
                power = float(values[rows].mean())
                bands.append((channel, stage.value, band, count, power, _db(power)))
    return _table(study.StageSpectrumColumns, densities), _table(study.StageBandColumns, bands)


def _db(power: float) -> float:
    return round(10 * math.log10(power), 3) if power > 0 else math.nan


def _heart(summary: dict[str, Any]) -> Columns:
    section, names = HeartSleepSection.read(summary), study.StageHeartColumns.__struct_fields__[2:]
    rows = (
        (stage, found.epochs, *(getattr(getattr(found, name), "mean", None) for name in names))
        for stage, found in (section.by_stage.items() if section else ())
        if found.epochs
    )
    return _table(study.StageHeartColumns, rows)


def _table(kind: type[_Columns], rows: Iterable[Sequence[object]]) -> _Columns:
    cells = (np.array(column, object) for column in zip(*rows, strict=True))
    return kind.from_table(dict(zip(kind.__struct_fields__, cells, strict=False)))


def _stored(folder: Path, name: str) -> Table:
    return read_table(path) if (path := folder / f"{name}.csv").is_file() else {}


def _read(folder: Path, kind: type[_Columns]) -> _Columns:
    return kind.from_table(_stored(folder, kind.table))
