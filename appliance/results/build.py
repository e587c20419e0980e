"""From the analyzers' findings to the tables, the summary and the report."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from appliance import __version__
from appliance.analysis.base import AnalyzerOutput, ScoredRecording, event_table
from appliance.analysis.registry import ANALYZERS, AnalysisSettings, AnalyzerSpec
from appliance.config.stored import join_settings, night_settings, split_settings
from appliance.report.results import Results
from appliance.results import missing_signal
from appliance.schema.base import to_json
from appliance.signals import Event, InputError, Recording, Stage
from appliance.storage import atomic
from appliance.storage.night import Night, journal, scoring
from appliance.storage.night.derived import results_lock
from appliance.storage.night.description import (
    DESCRIPTION_FILE,
    FORMAT_VERSION,
    REPORT_FILE,
    SUMMARY_FILE,
)
from appliance.storage.night.summary_file import Contribution, damage_error
from appliance.storage.recordings import breaks_of, night_of

NO_CHANNEL = "The recording has no channel for the parts that were asked for."


def stored_settings(night: Night) -> AnalysisSettings:
    """The settings that a night was recorded with."""
    try:
        return night_settings(night.description)
    except ValueError as error:
        raise InputError(
            f"{night.path}: its stored settings are damaged ({error}); analyze it with --config"
        ) from None


def gather(
    name: str,
    recording: Recording,
    findings: Mapping[AnalyzerSpec, AnalyzerOutput],
    settings: AnalysisSettings,
    warnings: Sequence[str] = (),
) -> Results:
    """Everything that does not depend on whose stages are used."""
    night = night_of(recording)
    first_settings, newer_settings = split_settings(settings)
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "software": f"somnobox {__version__}",
        "name": name,
        "source": night.acquisition.source if night else "file",
        "start": recording.start.isoformat() if recording.start else None,
        "duration_s": recording.duration_s,
        "channels": [channel.label for channel in recording.setup.channels],
        "marks": msgspec.to_builtins(list(recording.marks)),
        "notes": list(recording.notes),
        "warnings": list(warnings),
        "analyzers": [entry.name for entry in findings],
        "settings": first_settings,
        **({"newer_settings": newer_settings} if newer_settings else {}),
    }
    results = Results(summary, night=night)
    pieces = {"recording": _recording_findings(night)} if night else {}
    if not night and (breaks := breaks_of(recording)) is not None:
        pieces["recording"] = _gap_findings([Event(g.onset_s, g.duration_s, "gap") for g in breaks])
    for source, found in (pieces | {e.name: found for e, found in findings.items()}).items():
        _merge(results, found)
        results.integrity.contributions[source] = _contribution(found)
    if not findings and not warnings:
        summary["warnings"].append(NO_CHANNEL)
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
            night = Night(results.night.path)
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
        results.save_tables(out, list(results.tables))
        _conclude(results, out, report)


def refresh(folder: Path, *, report: bool = True) -> Results:
    """Bring a night's summary, and its report, up to date with a person's corrections."""
    with results_lock(folder):
        if (folder / DESCRIPTION_FILE).exists():
            scoring.restore_scoring(folder)
        results = Results.load(folder)
        figures = msgspec.json.decode(to_json(results.summary))
        if results.night:
            results.integrity.scoring = results.night.scoring_entries
        results.drop_stage_figures()
        changed = sorted({"epochs", *_summarize(results)} & set(results.tables))
        # A kill from here on leaves results that are known to be stale, not damaged.
        unwritten = [REPORT_FILE, *(f"{name}.csv" for name in changed)]
        replace(results, summary=figures).save_summary(folder, unwritten=unwritten)
        results.save_tables(folder, changed)
        _conclude(results, folder, report)
        return results


def _named_as(given: journal.Scoring, latest: journal.Scoring | None) -> journal.Scoring:
    """Giving the same stages again without a name does not take the name away."""
    return journal.Scoring(given.scorer or (latest.scorer if latest else ""), given.stages)


def _recording_findings(night: Night) -> AnalyzerOutput:
    failed = missing_signal.failed_records(night)
    gaps = missing_signal.gap_events(night, failed)
    figures = {
        "board": night.acquisition.board,
        "measured_rate_hz": night.measured_rate_hz,
        "end_reason": night.end.reason if night.end else None,
    }
    faults = [entry.text for entry in night.journal if isinstance(entry, journal.Fault)]
    warnings = [*dict.fromkeys(faults), *missing_signal.loss_warnings(night, failed)]
    findings = _gap_findings(gaps)
    return AnalyzerOutput(
        findings.tables, {"recording": figures | findings.summary["recording"]}, warnings
    )


def _gap_findings(gaps: Sequence[Event]) -> AnalyzerOutput:
    figures = {"gaps": len(gaps), "gap_s": round(sum(gap.duration_s for gap in gaps), 3)}
    return AnalyzerOutput({"events": event_table(gaps)}, {"recording": figures})


def _contribution(findings: AnalyzerOutput) -> Contribution:
    tables = findings.tables
    return Contribution(
        tables=sorted(set(tables) - {"epochs", "events"}),
        epoch_columns=[name for name in tables.get("epochs", ()) if name != "onset_s"],
        event_kinds=sorted(set(map(str, tables.get("events", {}).get("kind", ())))),
        figures={section: list(figures) for section, figures in findings.summary.items()},
        warnings=list(findings.warnings),
    )


def _merge(results: Results, findings: AnalyzerOutput) -> None:
    for name, table in findings.tables.items():
        results.add_table(name, table)
    # As they will read back, so that a fresh summary and a loaded one look alike.
    for section, figures in msgspec.json.decode(to_json(findings.summary)).items():
        results.summary.setdefault(section, {}).update(figures)
    results.summary["warnings"] += findings.warnings


def _summarize(results: Results) -> Collection[str]:
    """Add what depends on the stages, and note what that was. Gives the names of its tables."""
    results.set_scoring(results.integrity.scoring)
    summary, epochs = results.summary, results.tables.get("epochs", {})
    corrections = scoring.corrections_in(results.integrity.scoring)
    summary["scored_by"] = "scorer" if "scorer_stage" in epochs else "somnobox"
    summary["corrected_epochs"] = len(corrections)
    if latest := scoring.scoring_in(results.integrity.scoring):
        summary["scorer"] = latest.scorer
    try:
        settings = join_settings(summary["settings"], summary.get("newer_settings", {}))
    except (ValueError, AttributeError):
        raise damage_error(Path(summary["name"]), f"{SUMMARY_FILE} is damaged") from None
    scored = ScoredRecording(
        results.stages, results.tables, summary, results.marks, results.duration_s
    )
    by_person = bool(corrections) or "scorer_stage" in epochs
    made: dict[str, Any] = {"tables": [], "figures": {}, "warnings": []}
    for entry in ANALYZERS:
        if entry.name in summary["analyzers"] or (by_person and "stages" in entry.parts):
            findings = _add_figures(results, entry, scored, settings)
            made["tables"] += sorted(set(findings.tables) - {"epochs", "events"})
            made["warnings"] += findings.warnings
            for section, figures in findings.summary.items():
                made["figures"].setdefault(section, []).extend(figures)
    summary["tables"], summary["from_stages"] = sorted(results.tables), made
    return list(made["tables"])


def _add_figures(
    results: Results, entry: AnalyzerSpec, scored: ScoredRecording, settings: AnalysisSettings
) -> AnalyzerOutput:
    try:
        _merge(results, findings := entry.summarize(scored, settings))
    except Exception as error:  # One part's fault must not cost the others' results.
        findings = AnalyzerOutput(warnings=[f"The {entry.name} figures failed ({error!r})."])
        _merge(results, findings)
    return findings


def _conclude(results: Results, out: Path, report: bool) -> None:
    if report:
        try:
            from appliance.report.html import render

            page = render(results)
        except Exception as error:  # The tables and figures are worth having without it.
            results.summary["warnings"].append(f"The report failed ({error!r}).")
            (out / REPORT_FILE).unlink(missing_ok=True)
        else:
            atomic.write_bytes(out / REPORT_FILE, page.encode(errors="replace"))
    results.save_summary(out)
