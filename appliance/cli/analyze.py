"""`somnobox analyze`: a night's tables and report, from one file or from a cohort."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import msgspec

from appliance.analysis.registry import AnalysisSettings
from appliance.cli import input_options, options
from appliance.cli.progress import Progress
from appliance.cli.summary_text import describe_results
from appliance.config import load_config
from appliance.report.results import Results
from appliance.results.analyze import ALL_PARTS, BeatTable, analyze
from appliance.results.build import stored_settings
from appliance.signals import InputError, Recording
from appliance.storage.night import Night
from appliance.storage.recordings import night_folder

EXAMPLE = "somnobox analyze night.edf --out results"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE|NIGHT",
        help="EDF, BDF, SNIRF, OpenBCI text, a table of beat times or a night's folder",
    )
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="where the results go; of several files, each gets a folder there",
    )
    parser.add_argument(
        "--only",
        type=lambda text: [part.strip().lower() for part in text.split(",") if part.strip()],
        default=ALL_PARTS,
        metavar="PART,...",
        help=f"some of {', '.join(ALL_PARTS)}",
    )
    options.add_config(parser)
    light = parser.add_argument_group("hemoglobin")
    light.add_argument("--dpf", type=options.number, metavar="X", help="the path-length factor")
    light.add_argument("--age", type=options.number, metavar="YEARS", help="gives that factor")
    light.add_argument("--extinction", choices=("prahl", "cope"), help="the table of spectra")
    cohort = parser.add_argument_group("several files")
    cohort.add_argument("--jobs", type=int, metavar="N", help="how many to analyze at once")
    cohort.add_argument(
        "--force",
        action="store_true",
        help="analyze finished ones again, and overwrite another recording's results",
    )
    input_options.add_reading_arguments(parser)
    input_options.add_hypnogram_arguments(parser)
    parser.add_argument("--scorer", default="", metavar="NAME", help="who scored the --hypnogram")


def run(arguments: argparse.Namespace) -> int:
    if unknown := sorted(set(arguments.only) - set(ALL_PARTS)) or ([] if arguments.only else [""]):
        raise InputError(f"--only: there is no part {unknown[0]!r}; use {', '.join(ALL_PARTS)}")
    _settings(arguments, None)
    if len(arguments.files) > 1 or arguments.jobs is not None:
        from appliance.cli.cohort import run_cohort

        return run_cohort(arguments, analyze_file)
    with Progress("Analyzing") as progress:
        results = analyze_file(arguments.files[0], arguments.out, arguments, progress)
    for warning in results.summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(describe_results(results.summary, arguments.out))
    return 0


def analyze_file(
    path: Path,
    out: Path,
    arguments: argparse.Namespace,
    progress: Callable[[float], None] | None = None,
) -> Results:
    folder = night_folder(path)
    _check_out(path, out)
    recording = _open(path, arguments)
    is_table = isinstance(recording, BeatTable)
    try:
        return analyze(
            recording,
            out,
            name=(folder.resolve() if folder else path).name.encode(errors="replace").decode(),
            settings=_settings(arguments, Night(folder) if folder else None),
            parts=arguments.only,
            hypnogram=input_options.hypnogram_from_arguments(
                arguments, None if is_table else recording
            ),
            progress=progress,
            scorer=arguments.scorer,
            force=arguments.force,
        )
    except InputError as error:
        named = (path, arguments.hypnogram, out)
        if any(str(error).startswith(str(file)) for file in named if file):
            raise
        raise InputError(f"{path}: {error}") from None


def _check_out(path: Path, out: Path) -> None:
    if path.name == "beats.csv" and out.exists() and out.samefile(path.parent):
        raise InputError(f"{path}: the results would replace it; choose another --out")


def _open(path: Path, arguments: argparse.Namespace) -> Recording:
    if path.suffix.lower() in _TABLE_SUFFIXES and path.is_file():
        from appliance.storage.beat_tables import read_beats
        from appliance.storage.recordings import is_signal_file

        if not is_signal_file(path):
            return BeatTable(read_beats(path))
    return input_options.open_from_arguments(path, arguments)


def _settings(arguments: argparse.Namespace, night: Night | None) -> AnalysisSettings:
    if night and not arguments.config:
        settings = stored_settings(night)
    else:
        settings = load_config(arguments.config).analysis
    given = {"dpf": arguments.dpf, "age_years": arguments.age, "extinction": arguments.extinction}
    changes = {name: value for name, value in given.items() if value is not None}
    if "age_years" in changes:
        changes.setdefault("dpf", None)
    try:
        nirs = type(settings.nirs)(**msgspec.structs.asdict(settings.nirs) | changes)
    except ValueError as error:
        raise InputError(str(error)) from None
    return msgspec.structs.replace(settings, nirs=nirs)
