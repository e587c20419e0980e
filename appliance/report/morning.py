"""From the analyzers' findings to the tables, the summary and the report."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from appliance import __version__
from appliance.analysis.analyzer import Findings, Scored, event_table
from appliance.analysis.catalog import ANALYZERS, AnalysisSettings, Entry
from appliance.feed.messages import to_json
from appliance.report.results import Results
from appliance.signals import Event, Recording, Stage
from appliance.storage import atomic
from appliance.storage.night import Night, journal, scoring
from appliance.storage.night.description import FORMAT_VERSION, REPORT_FILE, SUMMARY_FILE
from appliance.storage.recordings import breaks_of


def stored_settings(night: Night) -> AnalysisSettings:
    """The settings that a night was recorded with."""
    return msgspec.convert(night.description.analysis_settings, AnalysisSettings)


def gather(
    name: str,
    recording: Recording,
    findings: Mapping[Entry, Findings],
    settings: AnalysisSettings,
    warnings: Sequence[str] = (),
) -> Results:
    """Everything that does not depend on whose stages are used."""
    night = recording if isinstance(recording, Night) else None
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
        "settings": msgspec.json.decode(to_json(settings)),
    }
    results = Results(summary, night=night)
    if night:
        _add_journal(results, night)
    elif (breaks := breaks_of(recording)) is not None:
        _add_gaps(results, breaks)
    for found in findings.values():
        _merge(results, found)
    if not findings and not warnings:
        summary["warnings"].append(
            "The recording has no channel for the parts that were asked for."
        )
    return results


def save(
    results: Results,
    out: Path,
    *,
    hypnogram: Sequence[Stage] | None = None,
    report: bool = True,
) -> None:
    """Write the results. A scorer's `hypnogram` takes the place of our stages in the figures."""
    if night := results.night:
        if out.samefile(night.path):
            scoring.restore_scoring(out)
        results.integrity.scoring = Night(night.path).scoring_entries
    if hypnogram is not None:
        results.integrity.scoring.append(journal.Scoring("", tuple(hypnogram)))
    (out / SUMMARY_FILE).unlink(missing_ok=True)
    _summarize(results)
    results.save_tables(out, list(results.tables))
    _conclude(results, out, report)


def refresh(folder: Path, *, report: bool = True) -> Results:
    """Bring a night's summary, and its report, up to date with a person's corrections."""
    scoring.restore_scoring(folder)
    results = Results.load(folder)
    if results.night:
        results.integrity.scoring = results.night.scoring_entries
    made = results.summary.pop("from_stages")
    for name in made["tables"]:
        results.tables.pop(name, None)
    for section, keys in made["figures"].items():
        kept = {
            key: value for key, value in results.summary.pop(section).items() if key not in keys
        }
        results.summary |= {section: kept} if kept else {}
    results.summary["warnings"] = [
        warning for warning in results.summary["warnings"] if warning not in made["warnings"]
    ]
    changed = _summarize(results)
    results.save_tables(folder, sorted({"epochs", *changed} & set(results.tables)))
    _conclude(results, folder, report)
    return results


def _add_journal(results: Results, night: Night) -> None:
    results.summary["recording"] = {
        "board": night.acquisition.board,
        "measured_rate_hz": night.measured_rate_hz,
        "end_reason": night.end.reason if night.end else None,
    }
    _add_gaps(results, night.breaks)
    faults = [entry.text for entry in night.journal if isinstance(entry, journal.Fault)]
    results.summary["warnings"] += dict.fromkeys(faults)


def _add_gaps(results: Results, breaks: Sequence[journal.Gap]) -> None:
    gaps = [Event(gap.onset_s, gap.duration_s, "gap") for gap in breaks]
    results.add_table("events", event_table(gaps))
    gap_s = round(sum(gap.duration_s for gap in gaps), 3)
    results.summary.setdefault("recording", {}).update(gaps=len(gaps), gap_s=gap_s)


def _merge(results: Results, findings: Findings) -> None:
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
    settings = msgspec.convert(summary["settings"], AnalysisSettings)
    scored = Scored(results.stages, results.tables, summary, results.marks, results.duration_s)
    by_person = bool(corrections) or "scorer_stage" in epochs
    made: dict[str, Any] = {"tables": [], "figures": {}, "warnings": []}
    for entry in ANALYZERS:
        if entry.name in summary["analyzers"] or (by_person and "stages" in entry.parts):
            findings = _guarded_summary(entry, scored, settings)
            _merge(results, findings)
            made["tables"] += sorted(set(findings.tables) - {"epochs", "events"})
            made["warnings"] += findings.warnings
            for section, figures in findings.summary.items():
                made["figures"].setdefault(section, []).extend(figures)
    summary["tables"], summary["from_stages"] = sorted(results.tables), made
    return list(made["tables"])


def _guarded_summary(entry: Entry, scored: Scored, settings: AnalysisSettings) -> Findings:
    try:
        return entry.summarize(scored, settings)
    except Exception as error:  # One part's fault must not cost the others' results.
        return Findings(warnings=[f"The {entry.name} figures failed ({error!r})."])


def _conclude(results: Results, out: Path, report: bool) -> None:
    if report:
        try:
            from appliance.report.page import render

            page = render(results)
        except Exception as error:  # The tables and figures are worth having without it.
            results.summary["warnings"].append(f"The report failed ({error!r}).")
            (out / REPORT_FILE).unlink(missing_ok=True)
        else:
            atomic.write_bytes(out / REPORT_FILE, page.encode(errors="replace"))
    results.save_summary(out)
