"""`somnobox analyze`: a night's tables and report, from one file or from a cohort."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from appliance.cli.flags import Flag, Group, not_negative
from appliance.cli.input_options import HypnogramFlag, HypnogramFormatFlags, NirsFlags, ReadingFlags
from appliance.cli.options import ConfigFlag
from appliance.cli.progress import Progress
from appliance.cli.sigterm import unwinding_on_sigterm
from appliance.cli.summary_text import describe_results
from appliance.cli.terminal import TERMINAL
from appliance.dsp.heap import reuse_free_memory
from appliance.results.analyze import ALL_PARTS
from appliance.results.analyze_file import FileOptions, analyze_file
from appliance.results.cohort import CohortFile, analyze_cohort, expanded
from appliance.schema.summary import Summary
from appliance.signals import InputError

EXAMPLE = "somnobox analyze night.edf --out results"
_LIGHT, _COHORT = Group("hemoglobin"), Group("several files")


def _parts(text: str) -> tuple[str, ...]:
    return tuple(part.strip().lower() for part in text.split(",") if part.strip())


class Options(msgspec.Struct, kw_only=True):
    files: Annotated[
        list[Path],
        Flag(
            "EDF, BDF, SNIRF, OpenBCI text, a table of beat times, a night's or a BIDS folder",
            "FILE|NIGHT",
            positional=True,
            nargs="+",
        ),
    ]
    out: Annotated[
        Path, Flag("where the results go; of several files, each gets a folder there", "DIR")
    ]
    only: Annotated[Sequence[str], Flag(f"some of {', '.join(ALL_PARTS)}", "PART,...", _parts)] = (
        ALL_PARTS
    )
    config: ConfigFlag = None
    dpf: Annotated[
        float | None, Flag("the path-length factor", "X", not_negative, group=_LIGHT)
    ] = None
    age: Annotated[
        float | None, Flag("the age, which gives that factor", "YEARS", not_negative, group=_LIGHT)
    ] = None
    extinction: Annotated[
        Literal["prahl", "cope"] | None, Flag("the table of spectra", group=_LIGHT)
    ] = None
    jobs: Annotated[int | None, Flag("how many to analyze at once", "N", group=_COHORT)] = None
    force: Annotated[
        bool,
        Flag(
            "analyze finished ones again, and overwrite another recording's results", group=_COHORT
        ),
    ] = False
    reading: ReadingFlags
    light: NirsFlags
    hypnogram: HypnogramFlag = None
    hypnogram_format: HypnogramFormatFlags
    scorer: Annotated[str, Flag("who scored the --hypnogram", "NAME")] = ""


def run(options: Options) -> int:
    if unknown := sorted(set(options.only) - set(ALL_PARTS)) or ([] if options.only else [""]):
        raise InputError(f"--only: there is no part {unknown[0]!r}; use {', '.join(ALL_PARTS)}")
    reuse_free_memory()
    each = FileOptions(
        parts=options.only,
        config=options.config,
        dpf=options.dpf,
        age_years=options.age,
        extinction=options.extinction,
        reading=options.light.added_to(options.reading.options()),
        hypnogram=options.hypnogram,
        hypnogram_format=options.hypnogram_format.options(),
        scorer=options.scorer,
    )
    each.settings()  # A bad setting is refused once, and not for every file.
    files = expanded(options.files)
    if len(files) == 2 and [file.suffix.lower() for file in files].count(".snirf") == 1:
        print("The two files are analyzed apart; --nirs FILE joins them.", file=sys.stderr)
    if len(files) > 1 or options.jobs is not None:
        return _run_cohort(options, each)
    with Progress("Analyzing") as progress:
        results = analyze_file(
            options.files[0],
            options.out,
            each,
            force=options.force,
            observer=TERMINAL,
            progress=progress,
        )
    summary = Summary.read(results.summary)
    for warning in summary.warnings:
        if warning not in summary.notes:  # Those were shown as the files were opened.
            print(f"warning: {warning}", file=sys.stderr)
    print(describe_results(results.summary, options.out))
    return 0


def _run_cohort(options: Options, each: FileOptions) -> int:
    """Exits 2 if any file failed, after all the others are done."""

    def show(file: CohortFile) -> None:
        progress.clear()
        for note in file.notes:
            print(note, file=sys.stderr)
        if file.was_finished:
            print(f"{file.path}: already analyzed; --force does it again", file=sys.stderr)
        if file.error:
            print(f"somnobox: {file.error}", file=sys.stderr)

    with unwinding_on_sigterm(), Progress("Analyzing") as progress:
        cohort = analyze_cohort(
            options.files,
            options.out,
            each,
            jobs=1 if options.jobs is None else options.jobs,
            force=options.force,
            on_file=show,
            progress=lambda done, total: progress(done / total, f"{done} of {total}"),
        )
    total = len(cohort.files)
    print(f"{total - len(cohort.failed)} of {total} analyzed: {cohort.table}")
    return 2 if cohort.failed else 0
