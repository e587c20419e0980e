"""The results that a folder already holds: guarding them, and keeping those of other parts."""

from __future__ import annotations

import itertools
import logging
import zlib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np

from appliance.analysis.base import AnalyzerOutput
from appliance.analysis.registry import installed_analyzers, installed_parts
from appliance.analysis.staging.network_weights import change_warnings
from appliance.config.loading import leaves, nested
from appliance.report.results import EPOCH_COLUMNS, Results
from appliance.results.build import NO_CHANNEL
from appliance.schema.catalog import RECORDER_KEYS
from appliance.schema.staging import StagingSection
from appliance.schema.summary import StoredSettings, Summary
from appliance.signals import EPOCH_S, InputError, Recording
from appliance.storage.night import derived
from appliance.storage.night.description import DESCRIPTION_FILE, JOURNAL_FILE, SUMMARY_FILE
from appliance.storage.night.journal import Scoring
from appliance.storage.night.summary_file import Contribution, SummaryFile
from appliance.storage.recordings import night_of

log = logging.getLogger("somnobox")


def is_night_folder(folder: Path) -> bool:
    return any((folder / name).exists() for name in (DESCRIPTION_FILE, JOURNAL_FILE))


def check_night_folder(recording: Recording, out: Path) -> None:
    """Refuse to write into a night's folder, unless it is this night's and has ended."""
    if not is_night_folder(out):
        return
    night = night_of(recording)
    if night is None or not out.samefile(night.path):
        raise InputError(f"{out}: this is another night's folder; choose another --out")
    if night.is_recording:
        raise InputError(f"{out}: this night is being recorded; choose another --out")


def samples_crc32(recording: Recording) -> dict[str, int]:
    """A checksum of each channel's middle epoch."""
    start_s = recording.duration_s // 2
    block = recording.read(start_s, min(start_s + EPOCH_S, recording.duration_s))
    labels = [channel.label for channel in recording.setup.channels]
    rows = dict(zip(labels, block.signals, strict=False))
    if block.light is not None:
        rows["light"] = block.light.lit
    return {
        label: zlib.crc32(np.nan_to_num(row).astype("<f4").tobytes()) for label, row in rows.items()
    }


def is_same_recording(
    stored: SummaryFile, recording: Recording, name: str, samples: Mapping[str, int]
) -> bool:
    """Whether results are of this recording: by start, length, and samples or else name."""
    start = recording.start.isoformat() if recording.start else None
    try:
        summary = Summary.read(stored.figures)
    except InputError:
        return False
    night = night_of(recording)
    is_redated = bool(night and night.was_dated_afterward)
    if summary.duration_s != recording.duration_s or (summary.start != start and not is_redated):
        return False
    known = stored.integrity.samples_crc32 if stored.integrity else {}
    if shared := known.keys() & samples.keys():
        return all(known[label] == samples[label] for label in shared)
    return summary.name == name


def note_changed_models(
    outputs: Iterable[AnalyzerOutput], recording: Recording, stored: SummaryFile | None
) -> None:
    """Warns where the stages come from other models than when recorded, or last analyzed."""
    night, last = night_of(recording), stored.figures.get("staging") if stored else None
    before = [night.description.model_hash] if night else []
    before += [str(last.get("model", ""))] if isinstance(last, dict) else []
    for output in outputs:
        if (staging := StagingSection.read(output.summary)) and staging.model:
            for model in dict.fromkeys(before):
                output.warnings += change_warnings(model, staging.model)


def set_aside(out: Path) -> None:
    """Move a folder's results into a new folder within it."""
    folders = (out / f"replaced-{number}" for number in itertools.count(1))
    aside = next(folder for folder in folders if not folder.exists())
    aside.mkdir()
    for name in (*derived.result_files(out), SUMMARY_FILE):
        if (out / name).exists():
            (out / name).rename(aside / name)
    log.warning("%s held another recording's results; they are now in %s", out, aside)


def parts_of(stored: SummaryFile) -> set[str]:
    """The parts that were asked for, or else all those of the analyzers that ran."""
    if stored.integrity and stored.integrity.parts is not None:
        return set(stored.integrity.parts)
    ran = stored.figures.get("analyzers", ())
    return {part for spec in installed_analyzers() if spec.name in ran for part in spec.parts}


def with_sibling_parts(parts: Collection[str], done: Collection[str]) -> set[str]:
    """The parts, plus their analyzers' earlier ones: results are replaced as a whole."""
    asked = [spec for spec in installed_analyzers() if set(spec.parts) & set(parts)]
    return {*parts, *(part for spec in asked for part in spec.parts if part in done)}


def keep_other_parts(results: Results, earlier: Results) -> None:
    """Add to fresh results what the analyzers that did not run this time found before."""
    if NO_CHANNEL in Summary.read(results.summary).warnings:
        log.warning(NO_CHANNEL)  # It is true of this run, and not of the results that are kept.
    for each in (results, earlier) if Summary.read(earlier.summary).analyzers else (earlier,):
        each.drop(Contribution(warnings=[NO_CHANNEL]))
    earlier.drop_stage_figures()
    columns = list(earlier.tables.get("epochs", ()))
    fresh, before = results.integrity.contributions, earlier.integrity.contributions
    for name, contribution in fresh.items():
        # Results of release 0.1.0 do not say whose each piece is, and the fresh ones do.
        earlier.drop(before.get(name, Contribution()))
        earlier.drop(contribution)
    _keep_tables(results, earlier)
    if epochs := results.tables.get("epochs"):
        results.tables["epochs"] = {c: epochs[c] for c in columns if c in epochs} | epochs
    for name, figures in earlier.summary.items():
        if isinstance(figures, dict) and (name not in RECORDER_KEYS or name == "recording"):
            results.summary[name] = figures | results.summary.get(name, {})
    summary = _joined(Summary.read(results.summary), Summary.read(earlier.summary))
    summary.write(results.summary)
    integrity = results.integrity
    integrity.contributions = before | fresh
    integrity.samples_crc32 = earlier.integrity.samples_crc32 | integrity.samples_crc32
    done = {*parts_of(SummaryFile(earlier.summary, earlier.integrity)), *(integrity.parts or ())}
    integrity.parts = [part for part in installed_parts() if part in done]
    if not earlier.night:
        integrity.scoring = [e for e in earlier.integrity.scoring if isinstance(e, Scoring)]


def _joined(fresh: Summary, old: Summary) -> Summary:
    """The fresh summary, with the names and the settings of the analyzers that are kept."""
    kept = [name for name in old.analyzers if name not in fresh.analyzers]
    fresh.settings = _with_settings_of(kept, fresh.settings, old.settings)
    if newer := _with_settings_of(kept, fresh.newer_settings or {}, old.newer_settings or {}):
        fresh.newer_settings = newer
    elif fresh.newer_settings:
        fresh.newer_settings = {}
    order = dict.fromkeys([*(spec.name for spec in installed_analyzers()), *kept])
    fresh.analyzers = [name for name in order if name in (*kept, *fresh.analyzers)]
    fresh.channels = list(dict.fromkeys(old.channels + fresh.channels))
    fresh.notes = list(dict.fromkeys(old.notes + fresh.notes))
    fresh.warnings = list(dict.fromkeys(old.warnings + fresh.warnings))
    return fresh


def _with_settings_of(
    names: Collection[str], fresh: StoredSettings, old: StoredSettings
) -> StoredSettings:
    """The fresh settings, but the old ones for these analyzers."""

    def owner(key: tuple[str, ...]) -> str:
        return key[1] if key[0] == "plugins" and len(key) > 1 else key[0]

    values = {key: value for key, value in leaves(fresh).items() if owner(key) not in names}
    joined = nested(values | {key: v for key, v in leaves(old).items() if owner(key) in names})
    return {name: joined[name] for name in fresh if name in joined} | joined


def _keep_tables(results: Results, earlier: Results) -> None:
    given = {c for found in results.integrity.contributions.values() for c in found.epoch_columns}
    for name, table in earlier.tables.items():
        if name == "epochs":
            fresh = results.tables.pop(name, {})
            # The usual columns are there even if no analyzer filled them.
            blank = set(EPOCH_COLUMNS) - given - {"onset_s"}
            results.add_table(name, table)
            if fresh:
                results.add_table(name, {c: v for c, v in fresh.items() if c not in blank})
        elif name == "events" or name not in results.tables:
            results.add_table(name, table)
