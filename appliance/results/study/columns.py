"""The columns of a study's files, with their units and meanings, from the declarations."""

from __future__ import annotations

import types
import typing
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

from appliance.schema import study
from appliance.schema.apnea import ApneaResponseColumns, ApneaSection
from appliance.schema.base import Columns
from appliance.schema.events import MicrostructureColumns
from appliance.schema.heart import HeartSection
from appliance.schema.hemoglobin import EventResponseColumns
from appliance.schema.respiration import BreathSection
from appliance.schema.sleep import SleepSection

# The longer of two endings comes first.
_UNITS = {
    "_pct_min_per_h": "%·min/h",
    "_uv_per_ma": "µV/mA",
    "um_per_db": "µM/dB",
    "_um_per_od": "µM",
    "_uv2_hz": "µV²/Hz",
    "_per_uv": "1/µV",
    "_per_min": "1/min",
    "_per_h": "1/h",
    "_uv_s": "µV/s",
    "_uv2": "µV²",
    "_ms2": "ms²",
    "_years": "years",
    "_share": "0 to 1",
    "_bpm": "1/min",
    "_deg": "degrees",
    "_pct": "%",
    "_min": "min",
    "_uv": "µV",
    "_um": "µM",
    "_ms": "ms",
    "_hz": "Hz",
    "_db": "dB",
    "_percent": "%",
    "_bytes": "bytes",
    "_kohm": "kΩ",
    "_ppm": "ppm",
    "_minutes": "min",
    "_ma": "mA",
    "_mm": "mm",
    "_nm": "nm",
    "_us": "µs",
    "_s": "s",
    "hours": "h",
    "hours_left": "h",
    "spindle_density_by_stage": "1/min",
    "slow_wave_activity_by_stage": "µV²",
    "arousal_index": "1/h",
    "ahi": "1/h",
    **dict.fromkeys(("pnn50", "hf_n", "lf_n"), "%"),
}
_SLEEP_STAGES = ("N1", "N2", "N3", "N4", "R")
_KEYS = {
    "stage_min": ("W", *_SLEEP_STAGES),
    "stage_pct": _SLEEP_STAGES,
    "latency_min": ("N1", "N2", "N3"),
}
_SECTIONS = (SleepSection, HeartSection, BreathSection, ApneaSection)
LONG_TABLES: dict[type[Columns], str] = {
    study.StageHemoglobinColumns: study.StageHemoglobinColumns.table,
    EventResponseColumns: EventResponseColumns.table,
    study.StageSpectrumColumns: study.StageSpectrumColumns.table,
    study.StageBandColumns: study.StageBandColumns.table,
    MicrostructureColumns: "events_by_stage",
    study.StageHeartColumns: study.StageHeartColumns.table,
    study.StageBreathingColumns: study.StageBreathingColumns.table,
    ApneaResponseColumns: ApneaResponseColumns.table,
}


class StudyColumn(NamedTuple):
    name: str
    is_text: bool
    meaning: str
    place: tuple[str, ...] = ()
    """For a figure, its keys in the summary."""

    @property
    def unit(self) -> str:
        return "" if self.is_text else unit_of(self.name)

    def figure(self, summary: Mapping[str, Any]) -> Any:
        value: Any = summary
        for key in self.place:
            value = value.get(key) if isinstance(value, Mapping) else None
        return value


def unit_of(name: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")


def _fields(struct: Any, place: tuple[str, ...] = (), within: str = "") -> Iterator[StudyColumn]:
    """A column for each number and text, also in nested structs."""
    for name, hint in typing.get_type_hints(struct, include_extras=True).items():
        if name not in struct.__struct_fields__:
            continue
        kind, meaning = typing.get_args(hint)[:2]
        if typing.get_origin(kind) in (types.UnionType, typing.Union):
            kind = typing.get_args(kind)[0]
        kind, here = typing.get_origin(kind) or kind, (*place, name)
        meaning = f"{within}: {meaning}" if within else meaning
        words = [word for word in place if word != SleepSection.section]
        if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
            yield from _fields(kind, here, meaning)
        elif kind is dict:
            stem, _, unit = name.rpartition("_")
            for key in _KEYS.get(name, ()):
                yield StudyColumn(f"{stem}_{key}_{unit}", False, f"{meaning}: {key}", (*here, key))
        elif kind is not list:
            yield StudyColumn("_".join([*words, name]), kind is str, meaning, here)


FIGURES = [column for section in _SECTIONS for column in _fields(section, (section.section,))]
_KEY, _MEASURE = list(_fields(study.NightKey)), list(_fields(study.Measure))
FILES: dict[str, list[StudyColumn]] = {
    "nights": [*_KEY, *_fields(study.NightFacts), *FIGURES],
    **{
        name: [*_KEY, *(StudyColumn(s.name, s.dtype.kind == "O", s.meaning) for s in kind.specs())]
        for kind, name in LONG_TABLES.items()
    },
    "exclusions": [*_KEY, *_fields(study.Exclusion)],
    "people": [*_MEASURE, *_fields(study.PersonMean)],
    "group_means": [*_MEASURE, *_fields(study.GroupMean)],
    "group_differences": [*_MEASURE, *_fields(study.GroupDifference)],
}
"""Each file's columns, by its name without `.csv`."""
