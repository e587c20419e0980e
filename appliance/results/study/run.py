"""Running a study: analyze what is due, gather night by night, then the groups and the report."""

from __future__ import annotations

import contextlib
import csv
import os
import platform
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import astuple

from appliance import __version__
from appliance.config.loading import leaves
from appliance.report.html.study import render_study
from appliance.results import cohort
from appliance.results.analyze_file import DEFAULT_OPTIONS, FileOptions
from appliance.results.cohort import CohortFile
from appliance.results.hypnogram_shift import SHIFT_WARNING
from appliance.results.inputs import DEFAULT_OBSERVER, Observer
from appliance.results.study import groups
from appliance.results.study.cluster import analyze_on_cluster
from appliance.results.study.columns import FILES, LONG_TABLES
from appliance.results.study.gather import NightRows, Rules, gather, measures, usable_shares
from appliance.results.study.leads import LeadNames, lead_key
from appliance.results.study.nights import StudyNight, find_nights
from appliance.schema.hemoglobin import HemoglobinSection
from appliance.schema.staging import StagingSection
from appliance.schema.study import Exclusion, NightFacts, NightKey, StudyResults
from appliance.schema.summary import StageSource, Summary
from appliance.signals import InputError
from appliance.storage import atomic
from appliance.storage.datasets import hypnograms_of
from appliance.storage.night import Night, derived
from appliance.storage.night.description import REPORT_FILE, SUMMARY_FILE, is_night
from appliance.storage.night.summary_file import read_summary, read_summary_file
from appliance.storage.tables import row_cells, table_cells

RESULTS_FOLDER = "results"
_BY_STAGE = "hemoglobin_by_stage"
_MOST_NAMED = 5
_Write = Callable[[str, Iterable[Iterable[str]]], None]


class StudyOptions(msgspec.Struct, frozen=True, kw_only=True):
    """Everything besides the nights that decides a study's results, and where it runs."""

    sheet: Path | None = None
    rules: Rules = Rules()
    exclude: Sequence[str] = ()
    """Each is a subject, a night, or one of them or `all` with `:LEAD`."""
    reference: str | None = None
    analysis: FileOptions = DEFAULT_OPTIONS
    force: bool = False
    jobs: int | None = None
    scheduler: str | None = None


def run_study(
    folders: Iterable[Path], out: Path, options: StudyOptions, observer: Observer = DEFAULT_OBSERVER
) -> StudyResults:
    """Write a study's tables and report into `out`. The nights' own folders are only read."""
    if is_night(out) or (out / SUMMARY_FILE).exists():
        raise InputError(f"{out}: this folder holds one night's results; choose another --out")
    warnings: list[str] = []
    nights = find_nights(folders, options.sheet, out, warnings)
    if options.sheet and options.sheet.resolve() in [out.resolve() / f"{n}.csv" for n in FILES]:
        raise InputError(f"{options.sheet}: the study would write over it; choose another --out")
    reference = _reference(nights, options.reference)
    named = _exclude(nights, options.exclude)
    (out / RESULTS_FOLDER).mkdir(parents=True, exist_ok=True)
    folders_of = _analyze(nights, out.absolute() / RESULTS_FOLDER, options, observer)
    study = _Gathering(options.rules, {lead for leads in named.values() for lead in leads})
    with contextlib.ExitStack() as stack, observer.progress("Gathering") as progress:
        write = _open_tables(stack, out)
        for done, night in enumerate(nights, 1):
            study.add(night, folders_of.get(night.name), named.get(night.name, []), write)
            progress(done / len(nights))
        if study.unmet:
            raise InputError(f"--exclude: no such night has a lead or site {min(study.unmet)!r}")
        results = study.results(reference, warnings)
        people = ((measure, each) for measure, means in results.people.items() for each in means)
        for name, rows in (
            ("exclusions", results.exclusions),
            ("people", people),
            ("group_means", results.means),
            ("group_differences", results.differences),
        ):
            write(name, (row_cells([*astuple(a), *astuple(b)]) for a, b in rows))
    atomic.write_bytes(out / REPORT_FILE, render_study(results).encode(errors="replace"))
    return results


def _reference(nights: Sequence[StudyNight], wanted: str | None) -> str | None:
    known = {night.identity.condition.casefold(): night.identity.condition for night in nights}
    if wanted and wanted.casefold() not in known:
        names = ", ".join(sorted(filter(None, known.values()))) or "none"
        raise InputError(f"--reference: there is no condition {wanted!r}; there are: {names}")
    return known[wanted.casefold()] if wanted else None


def _exclude(nights: Sequence[StudyNight], words: Sequence[str]) -> dict[str, list[str]]:
    """Leave out the named nights. Gives the named leads, by night."""
    leads: dict[str, list[str]] = {}
    for word in words:
        name, _, lead = (part.strip() for part in word.casefold().partition(":"))
        chosen = [
            night
            for night in nights
            if name in map(str.casefold, (night.name, night.path.name, night.identity.subject))
            or (lead and name == "all")
        ]
        if not (name and chosen):
            raise InputError(f"--exclude {word}: there is no such night or subject")
        for night in chosen:
            if lead:
                leads.setdefault(night.name, []).append(lead)
            else:
                night.left_out = ("exclude", "It was left out by name.")
    return leads


def _analyze(
    nights: Sequence[StudyNight], out: Path, options: StudyOptions, observer: Observer
) -> dict[str, Path]:
    """Gives each night's folder of results. One that fails is marked as left out."""
    folders, due, each = {}, [], options.analysis
    hypnograms = hypnograms_of([night.path for night in nights if night.path.is_file()])
    for night in (night for night in nights if not night.left_out):
        if not options.force and each == DEFAULT_OPTIONS and _has_own_results(night):
            folders[night.name] = night.path
            continue
        file = CohortFile(night.path.absolute(), out / night.name)
        file.age_years = night.identity.age_years
        if night.path.is_file():
            file.hypnograms = tuple(p.absolute() for p in hypnograms.get(night.path, (night.path,)))
        folders[night.name] = file.out
        if options.force or not cohort.is_finished(file, each):
            due.append((night, file))
    observer.inform(f"{len(due)} of {len(nights)} nights are to be analyzed.")
    files = [file for _, file in due]
    with observer.progress("Analyzing") as bar:

        def progress(done: int, total: int) -> None:
            bar(done / total)

        if options.scheduler:
            address = options.scheduler
            analyze_on_cluster(address, files, each, options.force, progress, observer.inform)
        else:
            jobs = (os.cpu_count() or 1) if options.jobs is None else options.jobs
            cohort.run_files(files, jobs, each, options.force, lambda file: None, progress)
    for night, file in due:
        if file.error:
            night.left_out = ("failed", file.error)
    return folders


def _has_own_results(night: StudyNight) -> bool:
    """Whether its folder has every part's results, by this release and for this age."""
    if not night.path.is_dir():
        return False
    with contextlib.suppress(InputError, OSError):
        summary = read_summary_file(night.path)
        parts = summary.integrity and (summary.integrity.parts or DEFAULT_OPTIONS.parts)
        return (
            summary.figures.get("software") == f"somnobox {__version__}"
            and {*DEFAULT_OPTIONS.parts} <= {*(parts or ()), "report"}
            and derived.goes_by_age(summary, night.identity.age_years)
            and derived.is_analyzed(opened := Night(night.path))
            and summary.figures.get("start_unsure", False) == opened.start_unsure
        )
    return False


def _open_tables(stack: contextlib.ExitStack, out: Path) -> _Write:
    """Each file replaces its earlier one only if the whole study is gathered."""
    writers = {}
    for name in (*FILES, "dictionary"):
        draft = stack.enter_context(atomic.replacing(out / f"{name}.csv"))
        file = stack.enter_context(draft.open("w", encoding="utf-8", errors="replace", newline=""))
        writers[name] = csv.writer(file, lineterminator="\n")
    writers["dictionary"].writerow(("table", "column", "type", "unit", "meaning"))
    for name, columns in FILES.items():
        writers[name].writerow(column.name for column in columns)
        writers["dictionary"].writerows(
            (name, c.name, "text" if c.is_text else "number", c.unit, c.meaning) for c in columns
        )
    return lambda name, rows: writers[name].writerows(rows)


class _Gathering:
    """Writes each night's rows, and keeps only what the groups and the report need."""

    def __init__(self, rules: Rules, named_leads: set[str]) -> None:
        self._rules, self.unmet = rules, named_leads
        self._people = groups.People()
        self._nights: list[tuple[NightKey, NightFacts]] = []
        self._exclusions: list[tuple[NightKey, Exclusion]] = []
        self._settings: dict[str, set[str]] = {}
        self._faults: list[str] = []
        self._leads = LeadNames()
        self._main_leads: dict[str, str] = {}
        self._copies: dict[str, list[str]] = {}

    def add(self, night: StudyNight, folder: Path | None, leads: list[str], write: _Write) -> None:
        who, key = night.identity, night.key
        facts = NightFacts(who.box, who.age_years, who.sex, str(night.path))
        rows = NightRows({}, [Exclusion("night", "", *night.left_out)] if night.left_out else [])
        summary: dict[str, Any] = {}
        if folder and not night.left_out:
            try:
                _describe(facts, summary := read_summary(folder))
                rows = gather(folder, summary, self._rules, leads)
                self.unmet -= {name.casefold() for _, name in usable_shares(summary)}
            except (InputError, OSError) as error:
                rows.exclusions = [Exclusion("night", "", "failed", str(error))]
        facts.reason = " ".join(each.reason for each in rows.exclusions if each.part == "night")
        facts.included = not facts.reason
        if folder and facts.included:
            self._note_settings(summary)
            if faults := " ".join(_recording_faults(folder)):
                self._faults.append(f"{night.name} is included despite this: {faults}")
            if night.fingerprint:
                self._copies.setdefault(night.fingerprint, []).append(night.name)
            if key.subject:
                values = self._leads.unified(list(measures(rows, self._rules)))
                self._people.add(key, values)
                if lead := rows.figures["spindle_channel"]:
                    self._main_leads.setdefault(lead_key(lead), lead)
                if facts.dpf_source and all(measure.table != _BY_STAGE for measure, _ in values):
                    reason = "It has too little wake or sleep in usable light to fit a change."
                    rows.exclusions.append(Exclusion("group results", _BY_STAGE, "fit", reason))
            else:
                reason = "It has no subject; give one with --sheet or 'somnobox nights set'."
                rows.exclusions.append(Exclusion("group results", "", "subject", reason))
        self._nights.append((key, facts))
        self._exclusions += [(key, each) for each in rows.exclusions]
        cells = row_cells([*astuple(key), *astuple(facts), *rows.figures.values()])
        write("nights", [cells + [""] * (len(FILES["nights"]) - len(cells))])
        first = row_cells(astuple(key))
        for table in rows.tables:
            write(LONG_TABLES[type(table)], ([*first, *r] for r in table_cells(table.to_table())))

    def results(self, reference: str | None, warnings: list[str]) -> StudyResults:
        people = self._people.means()
        settings = {name: ", ".join(sorted(values)) for name, values in self._settings.items()}
        return StudyResults(
            nights=self._nights,
            exclusions=self._exclusions,
            people=people,
            means=groups.group_means(people),
            differences=groups.group_differences(people, reference),
            warnings=list(dict.fromkeys([*warnings, *self._faults, *self._doubts()])),
            methods=self._methods(),
            settings=settings,
        )

    def _note_settings(self, summary: dict[str, Any]) -> None:
        found, staging = Summary.read(summary), StagingSection.read(summary)
        values = leaves(found.settings) | leaves(found.newer_settings or {})
        if staging and staging.model:
            values["staging model",] = staging.model
        for key, value in values.items():
            self._settings.setdefault(".".join(key), set()).add(str(value))

    def _doubts(self) -> Iterable[str]:
        used = [(key, facts) for key, facts in self._nights if facts.included]
        if count := sum(not key.subject for key, _ in used):
            yield f"{count} of the nights have no subject, and are in no group result."
        if 0 < (count := sum(not key.condition for key, _ in used)) < len(used):
            yield f"{count} of the nights have no condition, and are in no comparison."
        if count := sum(facts.source == "simulated" for _, facts in used):
            yield f"{count} of the nights are simulated."
        for names in (names for names in self._copies.values() if names[1:]):
            yield f"{' and '.join(names)} are the same recording, and each is included."
        if len(kinds := {facts.dpf_source for _, facts in used} - {""}) > 1:
            yield f"The nights' path-length factors differ in origin: {', '.join(sorted(kinds))}."
        automatic = [key.night for key, facts in used if facts.scored_by == "somnobox"]
        if 0 < len(automatic) < len(used):
            names = automatic[:_MOST_NAMED] + ["…"] * (len(automatic) > _MOST_NAMED)
            yield f"Some nights have a scorer's stages, but these have ours: {', '.join(names)}."
        for label, first in self._leads.renamed.items():
            yield f"In the group results, the lead {label} is taken to be {first}."
        if len(self._main_leads) > 1:
            yield (
                "The nights' spindle density and slow-wave activity come from different leads: "
                f"{', '.join(sorted(self._main_leads.values()))}."
            )
        for name, values in self._settings.items():
            if len(values) > 1 and name != "nirs.age_years":
                yield f"The nights were analyzed with different {name}; --config makes them alike."
        lengths_s = [facts.duration_s or 0 for _, facts in used]
        if lengths_s and min(lengths_s) < max(lengths_s) / 3:
            yield "Some nights last under a third of the longest; --min-minutes can leave them out."
        if count := sum(bool(facts.warnings) for _, facts in used):
            yield f"{count} of the nights have warnings of their own, which the report lists."

    def _methods(self) -> str:
        used, rules = [(k, facts) for k, facts in self._nights if facts.included], self._rules
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy"))
        origins = Counter(facts.dpf_source for _, facts in used)
        factors = ", ".join(f"{name}: {count}" for name, count in origins.items() if name)
        scored = sum(facts.scored_by == "scorer" for _, facts in used)
        light = (
            "Hemoglobin changes came from the modified Beer-Lambert law (nights by the origin of "
            f"the path-length factor, {factors}). Each stage's change from wake was fitted within "
            "each night by generalized least squares with drift terms, after motion correction. "
        )
        return (
            f"{len(used)} of {len(self._nights)} nights, of "
            f"{len({key.subject for key, _ in used} - {''})} people, were included. They were "
            f"analyzed with Somnobox {__version__} (Python {platform.python_version()}, "
            f"{versions}) and the settings below. Sleep was staged in epochs of 30 s, by a "
            f"scorer in {scored} of the nights and automatically in {len(used) - scored}. "
            f"{light if factors else ''}"
            f"A night was left out if it lasted under {rules.min_minutes:g} min, had under "
            f"{rules.min_sleep_minutes:g} min of sleep, or over {rules.max_unscored_pct:g} % of it "
            "had no stage. A lead, an optical site or the heartbeats were left out if under "
            f"{rules.min_usable_pct:g} % was usable, and a stage if it had under "
            f"{rules.min_epochs} epochs. Each person's nights were averaged within a condition. "
            "Means across people have 95 % intervals from Student's t. Conditions were compared "
            "by two-sided t tests: paired for the same people, and Welch's for different ones. "
            "Holm's method corrected p within each table and comparison."
        )


def _recording_faults(folder: Path) -> list[str]:
    """The box's faults, damage, and a hypnogram that does not fit; not the analyzers' warnings."""
    stored = read_summary_file(folder)
    parts = stored.integrity.contributions if stored.integrity else {}
    faults = [
        w for name in ("recording", "hypnogram") if name in parts for w in parts[name].warnings
    ]
    return faults + [w for w in stored.figures.get("warnings", ()) if w.startswith(SHIFT_WARNING)]


def _describe(facts: NightFacts, summary: dict[str, Any]) -> None:
    found, light = Summary.read(summary), HemoglobinSection.read(summary)
    facts.source, facts.start, facts.duration_s = found.source, found.start, found.duration_s
    facts.start_unsure = found.start_unsure is True
    facts.software, facts.warnings = found.software, " ".join(found.warnings)
    facts.scored_by = StageSource.read(summary).scored_by
    sites = light.constants.sites if light else []
    facts.dpf_source = " ".join(sorted({site.dpf_source for site in sites}))
