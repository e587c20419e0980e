"""A folder of results: the tables and `summary.json`, in memory."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from appliance.analysis.base import ScoredRecording
from appliance.schema.apnea import HYPOPNEA, REDUCTION, BreathingEventColumns, hypopnea_rows
from appliance.schema.base import to_json, unknown_column
from appliance.schema.events import EventColumns, EventStageColumns
from appliance.schema.sleep import AasmStageColumns, aasm_stage
from appliance.schema.summary import Contents, Summary, TopLevel
from appliance.signals import EPOCH_S, InputError, Mark, Stage, Table
from appliance.storage.night import Night, dating, derived, scoring
from appliance.storage.night.description import DESCRIPTION_FILE, REPORT_FILE, SUMMARY_FILE
from appliance.storage.night.summary_file import (
    Contribution,
    Integrity,
    damage_error,
    file_check,
    read_summary_file,
    write_summary,
)
from appliance.storage.tables import Tables, read_table, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EPOCH_COLUMNS = {
    "onset_s": float,
    "stage": object,
    "live_stage": object,
    **dict.fromkeys(("p_W", "p_N1", "p_N2", "p_N3", "p_R"), float),
    "rule_stage": object,
    "heart_stage": object,
}
"""Always in `epochs.csv`, whichever analyzers ran."""
_STALE = "The figures do not yet go by the latest corrections or scoring."


class _StoredStart(msgspec.Struct):
    """Of `Summary`, without the marks: the report asks for hundreds of times."""

    start: str | None


class _StoredLength(TopLevel):
    """Of `Summary`, without the marks, of which a long recording can have thousands."""

    duration_s: float


@dataclass(repr=False)
class Results:
    """A recording's analysis: `summary` as in `summary.json`, and `tables` by name."""

    summary: dict[str, Any]
    tables: dict[str, Table] = field(default_factory=Tables)
    night: Night | None = None
    """The night that they came from, for its clock."""
    integrity: Integrity = field(default_factory=Integrity, repr=False, compare=False)

    def __post_init__(self) -> None:
        self.tables = Tables(self.tables)

    def __repr__(self) -> str:
        name, length = Summary.read(self.summary).name, timedelta(seconds=round(self.duration_s))
        return f"<Results {name[:60]}: {length}; {', '.join(sorted(self.tables))[:100]}>"

    @classmethod
    def load(cls, folder: Path | str) -> Results:
        """Read results back. Damaged ones are refused."""
        folder = Path(folder)
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder; give the one with {SUMMARY_FILE}")
        stored = read_summary_file(folder)
        if not (folder / SUMMARY_FILE).exists():
            raise InputError(f"{folder}: it has no results yet; run 'somnobox analyze' on it")
        for damage in derived.damaged_results(folder):
            if not damage.startswith(REPORT_FILE):
                raise damage_error(folder, damage.removesuffix("."))
        summary = stored.figures
        contents = Contents.read(summary)
        types = contents.column_types or {}
        paths = [folder / f"{Path(name).name}.csv" for name in contents.tables]
        tables = {p.stem: read_table(p, types.get(p.stem)) for p in paths if p.is_file()}
        night = Night(folder) if (folder / DESCRIPTION_FILE).exists() else None
        integrity = stored.integrity or Integrity(scoring=scoring.lost_entries(folder))
        results = cls(summary, tables, night, integrity)
        if night and derived.is_stale(night):
            results.set_scoring(night.scoring_entries)
            results.set_start(night)
            results.warn(_STALE, from_stages=True)
        return results

    @property
    def duration_s(self) -> float:
        return _StoredLength.read(self.summary).duration_s

    @property
    def marks(self) -> list[Mark]:
        return Summary.read(self.summary).marks

    @property
    def stages(self) -> list[Stage]:
        """The stages to go by: a correction, else the scorer's, else ours."""
        return scoring.stages_that_count(self.tables.get("epochs", {}))

    def local_time(self, time_s: float) -> datetime | None:
        if self.night:
            return self.night.local_time(time_s)
        start = msgspec.convert(self.summary, _StoredStart).start
        return datetime.fromisoformat(start) + timedelta(seconds=time_s) if start else None

    def plot(self) -> Figure:
        """Draw the hypnogram, spectrogram, hemoglobin and heart rate, as far as there are any.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from appliance.report.figures.night import night_figure

        name = Summary.read(self.summary).name
        return night_figure(name, self.duration_s, self.stages, self.tables)

    def scored(self) -> ScoredRecording:
        """The results as an analyzer's `summarize` takes them."""
        return ScoredRecording(self.stages, self.tables, self.summary, self.marks, self.duration_s)

    def warn(self, *texts: str, from_stages: bool = False) -> None:
        """Add warnings. Those `from_stages` go when the stage figures are computed again."""
        if not texts:
            return
        summary = Summary.read(self.summary)
        summary.warnings += texts
        summary.write(self.summary)
        if from_stages:
            contents = Contents.read(self.summary)
            contents.from_stages.warnings += texts
            contents.write(self.summary)

    def add_table(self, name: str, table: Table) -> None:
        """`epochs` are joined on their onset and `events` pooled. Any other table is replaced."""
        if name == "epochs":
            self.tables[name] = self._with_epoch_columns(table)
        elif name == "events" and name in self.tables:
            self.tables[name] = _pooled(self.tables[name], table)
        else:
            self.tables[name] = table
        if name == BreathingEventColumns.table:
            self._name_hypopneas(HYPOPNEA)

    def _name_hypopneas(self, kind: str) -> None:
        """An analyzer finds reductions. Which are hypopneas is known only with the arousals."""
        if events := self.tables.get("events"):
            found = EventColumns.from_table(events)
            rows = hypopnea_rows(found, BreathingEventColumns.read(self.tables))
            self.tables["events"] = events | {"kind": np.where(rows, kind, found.kind)}

    def drop(self, contribution: Contribution) -> None:
        """Take out what an analyzer put in."""
        if BreathingEventColumns.table in contribution.tables:
            self._name_hypopneas(REDUCTION)
        for name in contribution.tables:
            self.tables.pop(name, None)
        if epochs := self.tables.get("epochs"):
            dropped = contribution.epoch_columns
            self.tables["epochs"] = {name: v for name, v in epochs.items() if name not in dropped}
        if events := self.tables.get("events"):
            kinds = EventColumns.from_table(events).kind
            kept = np.array([kind not in contribution.event_kinds for kind in kinds], bool)
            self.tables["events"] = {name: values[kept] for name, values in events.items()}
        for section, keys in contribution.figures.items():
            figures = self.summary.pop(section, None) or {}
            rest = {key: value for key, value in figures.items() if key not in keys}
            self.summary |= {section: rest} if rest else {}
        summary = Summary.read(self.summary)
        summary.warnings = [text for text in summary.warnings if text not in contribution.warnings]
        summary.write(self.summary)

    def drop_stage_figures(self) -> None:
        """Take out what depends on the stages."""
        made = Contents.read(self.summary).from_stages
        del self.summary["from_stages"]
        self.drop(Contribution(made.tables, figures=made.figures, warnings=made.warnings))

    def set_start(self, night: Night) -> None:
        """Go by a night's start as it is now known."""
        summary = Summary.read(self.summary)
        summary.start = night.start.isoformat() if night.start else None
        summary.start_unsure = night.start_unsure
        others = [note for note in summary.notes if not note.startswith(dating.NOTES)]
        summary.notes = others + night.date_notes
        summary.write(self.summary)

    def set_stages(self, column: str, stages: Mapping[int, Stage]) -> None:
        onsets_s = np.array(list(stages), float) * EPOCH_S
        texts = np.array([stage.value for stage in stages.values()], object)
        self.add_table("epochs", {"onset_s": onsets_s, column: texts})

    def set_scoring(self, entries: Sequence[scoring.ScoringEntry]) -> None:
        """Fill a person's columns of the epochs, and those that go by the stage that counts."""
        for column, stages in scoring.stage_columns(entries).items():
            if stages or column in self.tables.get("epochs", {}):
                self.set_stages(column, stages)
        self._label_stages()

    def _label_stages(self) -> None:
        """Give each event the stage that counts, and each epoch that among the AASM's five."""
        six = np.array([*(stage.value for stage in self.stages), Stage.UNKNOWN.value], object)
        five = np.array([aasm_stage(Stage(stage)).value for stage in six], object)
        if "epochs" in self.tables:
            onsets_s = np.arange(len(six) - 1, dtype=np.float64) * EPOCH_S
            self.add_table("epochs", AasmStageColumns(onsets_s, five[:-1]).to_table())
        if events := self.tables.get("events"):
            at = (EventColumns.from_table(events).onset_s // EPOCH_S).clip(0, len(six) - 1)
            columns = EventStageColumns(six[at.astype(int)], five[at.astype(int)])
            self.tables["events"] = events | columns.to_table()

    def save_tables(self, folder: Path, names: Sequence[str]) -> None:
        for name in names:
            write_table(folder / f"{name}.csv", self.tables[name])

    def save_summary(self, folder: Path, *, unwritten: Collection[str] = ()) -> None:
        """The last file to be written: with it, a folder counts as finished.

        With the names of `unwritten` files, it marks the results as stale instead.
        """
        names = [*(f"{name}.csv" for name in Contents.read(self.summary).tables), REPORT_FILE]
        paths = [folder / name for name in names if name not in unwritten]
        self.integrity.files = {path.name: file_check(path) for path in paths if path.is_file()}
        self.integrity.is_refreshing = bool(unwritten)
        write_summary(folder, msgspec.json.decode(to_json(self.summary)), self.integrity)

    def _with_epoch_columns(self, table: Table) -> Table:
        count = math.floor(self.duration_s / EPOCH_S + 1e-9)
        epochs = self.tables.get("epochs")
        if epochs is None:
            epochs = {name: _unknown(count, kind) for name, kind in EPOCH_COLUMNS.items()}
            epochs["onset_s"] = np.arange(count) * float(EPOCH_S)
            epochs["stage"][:] = epochs["live_stage"][:] = Stage.UNKNOWN.value
        rows = np.rint(np.asarray(table["onset_s"]) / EPOCH_S).astype(int)
        inside = (rows >= 0) & (rows < count)
        for name, values in table.items():
            if name != "onset_s":
                is_flag = name == "review" and values.dtype == bool
                epochs[name] = np.zeros(count, bool) if is_flag else _unknown(count, values.dtype)
                epochs[name][rows[inside]] = values[inside]
        return epochs


def _unknown(count: int, kind: Any) -> np.ndarray[Any, Any]:
    """Text, or floats: in the joined tables, any number can be unknown."""
    return unknown_column(count, np.dtype(object if np.dtype(kind).kind in "OU" else float))


def _pooled(*tables: Table) -> Table:
    kinds = {name: values.dtype for table in tables for name, values in table.items()}
    order = np.argsort(np.concatenate([table["onset_s"] for table in tables]), kind="stable")

    def pooled(name: str) -> np.ndarray[Any, Any]:
        pieces = [
            t[name] if name in t else _unknown(len(t["onset_s"]), kinds[name]) for t in tables
        ]
        return np.concatenate(pieces)[order]

    return {name: pooled(name) for name in kinds}
