"""`somnobox study`: many nights into long tables, group results and one report."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import msgspec

from appliance.cli.flags import Flag, Group, not_negative
from appliance.cli.identity_flags import SheetFlag
from appliance.cli.input_options import HypnogramFormatFlags, ReadingFlags
from appliance.cli.options import ConfigFlag
from appliance.cli.sigterm import unwinding_on_sigterm
from appliance.cli.summary_text import printable
from appliance.cli.terminal import TERMINAL
from appliance.results.analyze_file import FileOptions
from appliance.results.study.gather import Rules
from appliance.results.study.run import StudyOptions, run_study
from appliance.signals import InputError
from appliance.storage.night.description import REPORT_FILE

EXAMPLE = "somnobox study nights --sheet sheet.csv --reference placebo --out study"
_RULES, _WORK, _USUAL = Group("quality control"), Group("the analysis"), Rules()


def _limit(words: str, metavar: str) -> Flag:
    return Flag(f"{words} (default: %(default)g)", metavar, not_negative, group=_RULES)


class Options(msgspec.Struct, kw_only=True):
    folders: Annotated[
        list[Path],
        Flag("with nights or recordings at any depth", "FOLDER", positional=True, nargs="+"),
    ]
    out: Annotated[Path, Flag("where the tables and the report go", "DIR")]
    sheet: SheetFlag = None
    reference: Annotated[str | None, Flag("the condition to compare with", "CONDITION")] = None
    min_minutes: Annotated[float, _limit("a night's least length", "MIN")] = _USUAL.min_minutes
    min_sleep_minutes: Annotated[float, _limit("its least sleep", "MIN")] = _USUAL.min_sleep_minutes
    max_unscored_pct: Annotated[float, _limit("the most of it with no stage", "PCT")] = (
        _USUAL.max_unscored_pct
    )
    min_usable_pct: Annotated[
        float, _limit("the least usable share of a lead, a site or the heartbeats", "PCT")
    ] = _USUAL.min_usable_pct
    min_epochs: Annotated[
        int,
        Flag(
            "the fewest epochs of a stage, for the group results (default: %(default)s)",
            "N",
            group=_RULES,
        ),
    ] = _USUAL.min_epochs
    exclude: Annotated[
        Sequence[str] | None,
        Flag("a night or a subject; NAME:LEAD or all:LEAD", "NAME", repeat="append", group=_RULES),
    ] = None
    jobs: Annotated[
        int | None, Flag("local processes (default: one a core)", "N", group=_WORK, exclusive=True)
    ] = None
    scheduler: Annotated[
        str | None, Flag("run on this Dask cluster", "ADDRESS", group=_WORK, exclusive=True)
    ] = None
    force: Annotated[bool, Flag("analyze every night again", group=_WORK)] = False
    dpf: Annotated[
        float | None, Flag("one path-length factor for all ages", "X", not_negative, group=_WORK)
    ] = None
    config: ConfigFlag = None
    reading: ReadingFlags
    hypnogram_format: HypnogramFormatFlags


def run(options: Options) -> int:
    """Exits 2 if a night could not be analyzed, after all else is written."""
    if max(options.max_unscored_pct, options.min_usable_pct) > 100:
        raise InputError("--max-unscored-pct and --min-usable-pct go from 0 to 100")
    reading = options.reading.options()
    analysis = FileOptions(
        config=options.config and options.config.absolute(),
        dpf=options.dpf,
        reading=msgspec.structs.replace(reading, channels=reading.channels or None),
        hypnogram_format=options.hypnogram_format.options(),
    )
    analysis.settings()  # A bad setting is refused once, and not for every night.
    study = StudyOptions(
        sheet=Path(options.sheet) if options.sheet else None,
        rules=Rules(**{name: getattr(options, name) for name in Rules.__struct_fields__}),
        exclude=options.exclude or (),
        reference=options.reference,
        analysis=analysis,
        force=options.force,
        jobs=options.jobs,
        scheduler=options.scheduler,
    )
    with unwinding_on_sigterm():
        results = run_study(options.folders, options.out, study, TERMINAL)
    for warning in results.warnings:
        print(printable(f"warning: {warning}"), file=sys.stderr)
    for key, each in results.exclusions:
        if each.part == "night":
            print(printable(f"{key.night} is left out: {each.reason}"), file=sys.stderr)
    count = sum(facts.included for _, facts in results.nights)
    print(f"{count} of {len(results.nights)} nights included: {options.out / REPORT_FILE}")
    return 2 if any(each.rule == "failed" for _, each in results.exclusions) else 0
