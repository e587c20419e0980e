"""A person's stages: which stage counts, and restoring them after damage to the journal."""

from __future__ import annotations

import contextlib
import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from appliance.schema.sleep import SleepSection
from appliance.signals import EPOCH_S, InputError, Stage, Table
from appliance.storage.night import journal
from appliance.storage.night.journal import Correction, Entry, Scoring
from appliance.storage.night.summary_file import read_summary_file
from appliance.storage.tables import read_table

EPOCHS_FILE = "epochs.csv"
STAGE_COLUMNS = ("corrected_stage", "scorer_stage", "stage")
"""In their order of precedence."""
_STAGES = {stage.value: stage for stage in Stage}

ScoringEntry: TypeAlias = Correction | Scoring


def stages_that_count(epochs: Table) -> list[Stage]:
    """For each epoch a correction, else the scorer's stage, else ours."""
    columns = [epochs[name] for name in STAGE_COLUMNS if name in epochs]
    texts = [next(filter(None, cells), "?") for cells in zip(*columns, strict=True)]
    for epoch, text in enumerate(texts):
        if text not in _STAGES:
            raise InputError(
                f"{EPOCHS_FILE} has no valid stage for epoch {epoch}; run 'somnobox analyze' again"
            )
    return [_STAGES[text] for text in texts]


def agrees_with_figures(stages: Sequence[Stage], figures: Mapping[str, Any]) -> bool:
    """Whether a summary's minutes in each stage, if it has them, are those of these stages."""
    try:
        sleep = SleepSection.read(figures)
    except InputError:
        return True
    if sleep is None:
        return True
    in_bed = stages[round(sleep.lights_off_s / EPOCH_S) : round(sleep.lights_on_s / EPOCH_S)]
    return all(in_bed.count(name) * EPOCH_S == 60 * each for name, each in sleep.stage_min.items())


def scoring_entries(entries: Iterable[Entry]) -> list[ScoringEntry]:
    return [entry for entry in entries if isinstance(entry, Correction | Scoring)]


def corrections_in(entries: Iterable[Entry]) -> dict[int, Stage]:
    latest = {_epoch(entry): entry.stage for entry in entries if isinstance(entry, Correction)}
    return {epoch: stage for epoch, stage in latest.items() if stage is not None}


def scoring_in(entries: Sequence[Entry]) -> Scoring | None:
    return next((entry for entry in reversed(entries) if isinstance(entry, Scoring)), None)


def stage_columns(entries: Sequence[Entry]) -> dict[str, dict[int, Stage]]:
    """What the entries put into each of a person's columns of `epochs.csv`, by epoch."""
    scoring = scoring_in(entries)
    scored = {n: stage for n, stage in enumerate(scoring.stages if scoring else ()) if stage}
    return {"scorer_stage": scored, "corrected_stage": corrections_in(entries)}


def written_columns(folder: Path) -> dict[str, dict[int, Stage]]:
    """A person's columns as `epochs.csv` has them, from every row that can still be read."""
    columns: dict[str, dict[int, Stage]] = {"scorer_stage": {}, "corrected_stage": {}}
    with (
        contextlib.suppress(FileNotFoundError, IsADirectoryError, csv.Error),
        (folder / EPOCHS_FILE).open(encoding="utf-8-sig", errors="replace") as file,
    ):
        rows = csv.reader(file, quoting=csv.QUOTE_NONE)
        names = next(rows, [])
        places = {name: names.index(name) for name in columns if name in names}
        for row in rows if places else ():
            if len(row) == len(names) and row[0].isdecimal() and len(row[0]) < 8:
                epoch, rest_s = divmod(int(row[0]), int(EPOCH_S))
                for name, place in places.items():
                    if not rest_s and row[place] in _STAGES:
                        columns[name].setdefault(epoch, _STAGES[row[place]])
    return columns


def lost_entries(folder: Path) -> list[ScoringEntry]:
    """The scorings and corrections that the results hold and the journal lacks."""
    # The results are read first: whatever is in them had reached the journal before.
    summary = read_summary_file(folder)
    if integrity := summary.integrity:
        copy = integrity.scoring
        return _lost_from_copy(copy, scoring_entries(journal.read(folder))) if copy else []
    columns = written_columns(folder)
    if not any(columns.values()):
        return []
    kept = scoring_entries(journal.read(folder))
    lost = _lost_from_columns(columns, kept)
    if lost and kept and not _table_agrees(folder, summary.figures):
        # It is the table that was damaged, so it may fill a hole but not overrule the journal.
        return [entry for entry in lost if _subject(entry) not in set(map(_subject, kept))]
    return lost


def restore_scoring(folder: Path) -> None:
    """Copy into the journal what only the results hold. To be called before they are replaced."""
    if lost := lost_entries(folder):
        journal.append(folder, lost)


def _lost_from_copy(copy: list[ScoringEntry], kept: list[ScoringEntry]) -> list[ScoringEntry]:
    if _matched(copy, kept) == len(copy):
        return []
    if kept == copy[: len(kept)]:
        return copy[len(kept) :]
    # Entries that are newer than the copy must still have the last word.
    return copy + kept[_matched(kept, copy) :]


def _matched(wanted: Sequence[ScoringEntry], among: Sequence[ScoringEntry]) -> int:
    """How many of the first `wanted` are found in `among`, in their order."""
    rest = iter(among)
    return next((n for n, entry in enumerate(wanted) if entry not in rest), len(wanted))


def _lost_from_columns(
    columns: Mapping[str, Mapping[int, Stage]], kept: list[ScoringEntry]
) -> list[ScoringEntry]:
    """Entries for stages in `epochs.csv` that the journal never had, even as old ones."""
    lost: list[ScoringEntry] = []
    scored = columns["scorer_stage"]
    known = [stage_columns([entry])["scorer_stage"] for entry in kept if isinstance(entry, Scoring)]
    if scored and not any(scored.items() <= stages.items() for stages in known):
        lost.append(Scoring("", tuple(map(scored.get, range(max(scored) + 1)))))
    ever = {(_epoch(entry), entry.stage) for entry in kept if isinstance(entry, Correction)}
    return lost + [
        Correction(float(epoch * EPOCH_S), stage)
        for epoch, stage in columns["corrected_stage"].items()
        if (epoch, stage) not in ever
    ]


def _table_agrees(folder: Path, figures: Mapping[str, Any]) -> bool:
    try:
        return agrees_with_figures(stages_that_count(read_table(folder / EPOCHS_FILE)), figures)
    except InputError:
        return False


def _subject(entry: ScoringEntry) -> int | None:
    """The epoch that an entry is about; None for the whole night."""
    return _epoch(entry) if isinstance(entry, Correction) else None


def _epoch(correction: Correction) -> int:
    return math.floor(correction.onset_s / EPOCH_S)
