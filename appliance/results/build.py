"""Builds the tables, the summary and the report from the analyzers' outputs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
from msgspec import UNSET

from appliance import __version__
from appliance.analysis.base import AnalyzerOutput, ScoredRecording
from appliance.analysis.pipeline import describe
from appliance.analysis.registry import AnalysisSettings, AnalyzerSpec, installed_analyzers
from appliance.config.stored import night_settings, split_settings, summary_settings, with_age
from appliance.dsp.heap import release_free_memory
from appliance.report.results import Results
from appliance.results import missing_signal
from appliance.results.hypnogram_shift import shift_warnings
from appliance.schema import catalog
from appliance.schema.base import to_json
from appliance.schema.events import EventColumns
from appliance.schema.summary import Contents, FromStages, RecordingSection, StageSource, Summary
from appliance.signals import Event, InputError, Recording, Stage
from appliance.storage import atomic
from appliance.storage.edf.header import DAMAGE_NOTES
from appliance.storage.night import Night, dating, journal, scoring
from appliance.storage.night.derived import results_lock
from appliance.storage.night.description import (
    DESCRIPTION_FILE,
    FORMAT_VERSION,
    REPORT_FILE,
    SUMMARY_FILE,
)
from appliance.storage.night.summary_file import Contribution, damage_error
from appliance.storage.recordings import breaks_of, night_of
from appliance.storage.tables import column_type

NO_CHANNEL = "The recording has no channel for the parts that were asked for."


def stored_settings(night: Night) -> AnalysisSettings:
    """The settings that a night was recorded with, and its sleeper's age."""
    try:
        return with_age(night_settings(night.description), night.identity.age_years)
    except ValueError as error:
        raise InputError(
            f"{night.path}: its stored settings are damaged ({error}); analyze it with --config"
        ) from None


def gather(
    name: str,
    recording: Recording,
    outputs: Mapping[AnalyzerSpec, AnalyzerOutput],
    settings: AnalysisSettings,
    warnings: Sequence[str] = (),
) -> Results:
    """Join the analyzers' outputs into results that do not yet depend on the stages."""
    night = night_of(recording)
    first_settings, newer_settings = split_settings(settings)
    plugins = [spec for spec in outputs if spec.package]
    results = Results({}, night=night)
    Summary(
        format_version=FORMAT_VERSION,
        software=f"somnobox {__version__}",
        name=name,
        source=night.acquisition.source if night else "file",
        start=recording.start.isoformat() if recording.start else None,
        start_unsure=night.start_unsure if night else dating.is_unsure(recording) or UNSET,
        duration_s=recording.duration_s,
        channels=[channel.label for channel in recording.setup.channels],
        marks=list(recording.marks),
        notes=[*recording.notes, *(f"The plug-in {p.name} is from {p.package}." for p in plugins)],
        warnings=[*warnings, *_absent_plugins(settings)],
        analyzers=[spec.name for spec in outputs],
        settings=first_settings,
        newer_settings=newer_settings or UNSET,
    ).write(results.summary)
    pieces = {"recording": _recording_output(night)} if night else {}
    if night and any(isinstance(entry, journal.SoundSetup) for entry in night.journal):
        pieces["sound"] = _cue_output(night)
    if not night and (breaks := breaks_of(recording)) is not None:
        gaps = [Event(gap.onset_s, gap.duration_s, "gap") for gap in breaks]
        pieces["recording"] = _gap_output(gaps, RecordingSection())
    if damage := [note for note in recording.notes if note.startswith(DAMAGE_NOTES)]:
        pieces.setdefault("recording", AnalyzerOutput()).warnings += damage
    for source, output in (pieces | {spec.name: each for spec, each in outputs.items()}).items():
        _merge(results, output)
        results.integrity.contributions[source] = _contribution(output)
    if not outputs and not warnings:
        results.warn(NO_CHANNEL)
    release_free_memory()
    return results


def save(
    results: Results,
    out: Path,
    *,
    hypnogram: Sequence[Stage] | None = None,
    scorer: str = "",
    report: bool = True,
) -> None:
    """Write the results. A scorer's `hypnogram` takes the place of our stages in the figures."""
    with results_lock(out):
        given = None if hypnogram is None else journal.Scoring(scorer, tuple(map(Stage, hypnogram)))
        entries = [*results.integrity.scoring, *([given] if given else [])]
        if results.night:
            night = results.night = Night(results.night.path)
            if out.samefile(night.path):
                scoring.restore_scoring(out)
                latest = scoring.scoring_in(night.scoring_entries)
                if given and latest != _named_as(given, latest):
                    night.add_scoring(given)
                entries = []
            entries = night.scoring_entries + entries
        results.integrity.scoring = entries
        (out / SUMMARY_FILE).unlink(missing_ok=True)
        _summarize(results)
        release_free_memory()
        results.save_tables(out, list(results.tables))
        _write_report_and_summary(results, out, report)


def refresh(folder: Path, *, report: bool = True) -> Results:
    """Bring a night's summary, and its report, up to date with a person's corrections."""
    with results_lock(folder):
        if (folder / DESCRIPTION_FILE).exists():
            scoring.restore_scoring(folder)
        results = Results.load(folder)
        figures = msgspec.json.decode(to_json(results.summary))
        if results.night:
            results.integrity.scoring = results.night.scoring_entries
        if results.night and results.night.has_changed_marks:
            summary = Summary.read(results.summary)
            summary.marks = results.night.marks
            summary.write(results.summary)
        results.drop_stage_figures()
        changed = sorted({"epochs", "events", *_summarize(results)} & set(results.tables))
        # A kill from here on leaves results that are known to be stale, not damaged.
        unwritten = [REPORT_FILE, *(f"{name}.csv" for name in changed)]
        replace(results, summary=figures).save_summary(folder, unwritten=unwritten)
        results.save_tables(folder, changed)
        _write_report_and_summary(results, folder, report)
        return results


def _named_as(given: journal.Scoring, latest: journal.Scoring | None) -> journal.Scoring:
    """The given scoring, under the latest scorer's name if it has none."""
    return journal.Scoring(given.scorer or (latest.scorer if latest else ""), given.stages)


def _absent_plugins(settings: AnalysisSettings) -> list[str]:
    wanted = {name for name in settings.plugins if settings.plugin_options(name).enabled}
    installed = [spec.name for spec in installed_analyzers() if spec.package] if wanted else []
    return [
        f"[plugins.{name}] is set, but no such plug-in is installed "
        f"(installed: {', '.join(installed) or 'none'})."
        for name in sorted(wanted.difference(installed))
    ]


def _recording_output(night: Night) -> AnalyzerOutput:
    failed = missing_signal.failed_records(night)
    section = RecordingSection(
        board=night.acquisition.board,
        measured_rate_hz=night.measured_rate_hz,
        end_reason=night.end.reason if night.end else None,
    )
    faults = [entry.text for entry in night.journal if isinstance(entry, journal.Fault)]
    output = _gap_output(missing_signal.gap_events(night, failed), section)
    output.warnings = [*dict.fromkeys(faults), *missing_signal.loss_warnings(night, failed)]
    return output


def _cue_output(night: Night) -> AnalyzerOutput:
    try:
        from appliance.results.cues import night_cues

        return night_cues(night)
    except Exception as error:  # It must not cost the night's results.
        return AnalyzerOutput(warnings=[f"The cues were not tabulated ({describe(error)})."])


def _gap_output(gaps: Sequence[Event], section: RecordingSection) -> AnalyzerOutput:
    section.gaps, section.gap_s = len(gaps), round(sum(gap.duration_s for gap in gaps), 3)
    return AnalyzerOutput.of(EventColumns.from_rows(gaps), section)


def _contribution(output: AnalyzerOutput) -> Contribution:
    tables = output.tables
    return Contribution(
        tables=sorted(set(tables) - {"epochs", "events"}),
        epoch_columns=[name for name in tables.get("epochs", ()) if name != "onset_s"],
        event_kinds=sorted(set(map(str, EventColumns.read(tables).kind))),
        figures={section: list(figures) for section, figures in output.summary.items()},
        warnings=list(output.warnings),
    )


def _merge(results: Results, output: AnalyzerOutput) -> None:
    for name, table in output.tables.items():
        results.add_table(name, table)
    for section, figures in output.summary.items():
        results.summary.setdefault(section, {}).update(figures)
    results.warn(*output.warnings)


def _summarize(results: Results) -> Collection[str]:
    """Add what depends on the stages, and note what that was. Gives the names of its tables."""
    results.set_scoring(results.integrity.scoring)
    if results.night:
        results.set_start(results.night)
    has_scorer = "scorer_stage" in results.tables.get("epochs", {})
    corrections = scoring.corrections_in(results.integrity.scoring)
    latest = scoring.scoring_in(results.integrity.scoring)
    StageSource(
        scored_by="scorer" if has_scorer else "somnobox",
        corrected_epochs=len(corrections),
        scorer=latest.scorer if latest else UNSET,
    ).write(results.summary)
    summary = Summary.read(results.summary)
    try:
        settings = summary_settings(summary)
    except (ValueError, AttributeError):
        raise damage_error(Path(summary.name), f"{SUMMARY_FILE} is damaged") from None
    scored, specs, made = results.scored(), installed_analyzers(), FromStages([], {}, [])
    by_person = bool(corrections) or has_scorer
    for spec in specs:
        if spec.name in summary.analyzers or (by_person and "stages" in spec.parts):
            release_free_memory()
            output = _add_figures(results, spec, scored, settings)
            made.tables += sorted(set(output.tables) - {"epochs", "events"})
            made.warnings += output.warnings
            for section, figures in output.summary.items():
                made.figures.setdefault(section, []).extend(figures)
    for section, figures in _add_protocols(results, scored).summary.items():
        made.figures[section] = list(figures)
    for name in sorted(set(summary.analyzers) - {spec.name for spec in specs}):
        made.warnings.append(f"The plug-in {name} is not installed: its stage figures are missing.")
        results.warn(made.warnings[-1])
    if has_scorer:
        epochs = results.tables["epochs"]
        shifted = shift_warnings(list(epochs["scorer_stage"]), list(epochs.get("stage", ())))
        made.warnings += shifted
        results.warn(*shifted)
    types = {
        name: {column: column_type(values.dtype) for column, values in table.items()}
        for name, table in results.tables.items()
        if name not in catalog.TABLES
    }
    contents = Contents(
        tables=sorted(results.tables), from_stages=made, column_types=types or UNSET
    )
    contents.write(results.summary)
    return list(made.tables)


def _add_figures(
    results: Results, spec: AnalyzerSpec, scored: ScoredRecording, settings: AnalysisSettings
) -> AnalyzerOutput:
    try:
        output = spec.summarize(scored, settings)
        if spec.package and (again := _given_before(results, output)):
            raise ValueError(f"finish has given {again} already; use another name")
        _merge(results, output)
    except Exception as error:  # One part's fault must not cost the others' results.
        output = AnalyzerOutput(warnings=[f"The {spec.name} figures failed ({describe(error)})."])
        _merge(results, output)
    return output


def _add_protocols(results: Results, scored: ScoredRecording) -> AnalyzerOutput:
    try:
        from appliance.analysis.protocols.runs import summarize

        output = summarize(scored, results.local_time)
    except Exception as error:  # It must not cost the night's results.
        output = AnalyzerOutput(warnings=[f"The protocols were not judged ({describe(error)})."])
    _merge(results, output)
    return output


def _given_before(results: Results, output: AnalyzerOutput) -> str | None:
    """The name of a table or section in `output` that the results already have, if any."""
    twice = (output.tables.keys() & results.tables) | (output.summary.keys() & results.summary)
    return min(twice, default=None)


def _write_report_and_summary(results: Results, out: Path, report: bool) -> None:
    if report:
        try:
            from appliance.report.html import render

            page = render(results)
        except Exception as error:  # The tables and figures are worth having without it.
            results.warn(f"The report failed ({error!r}).")
            (out / REPORT_FILE).unlink(missing_ok=True)
        else:
            atomic.write_bytes(out / REPORT_FILE, page.encode(errors="replace"))
    results.save_summary(out)
