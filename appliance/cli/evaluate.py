"""`somnobox evaluate`: our stages against experts', over a folder of recordings."""

from __future__ import annotations

import argparse
import json
import math
import statistics
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from appliance.analysis.pipeline import Pipeline
from appliance.analysis.registry import AnalysisSettings
from appliance.analysis.staging import agreement
from appliance.analysis.staging.agreement import Confusion
from appliance.analysis.staging.gbdt import CLASSES
from appliance.cli import input_options, options
from appliance.cli.progress import Progress
from appliance.config import load_config
from appliance.signals import EPOCH_S, InputError, Kind, Recording, Stage, Table
from appliance.storage.datasets import Pair, find_pairs

EXAMPLE = "somnobox evaluate sleep-edfx/sleep-cassette --trim-wake 30"
_COLUMNS = {"live": "live_stage", "final": "stage", "rule": "rule_stage"}
_NO_SLEEP = (Stage.W, Stage.UNKNOWN)
# Wake is easy. With hours of it around the night, the figures flatter any stager.
_LONG_WAKE_EPOCHS = 4 * 3600 // EPOCH_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        help="NAME.edf beside NAME.hypnogram.txt, or Sleep-EDF or HMC as downloaded",
    )
    parser.add_argument(
        "--trim-wake",
        type=_minutes,
        metavar="MINUTES",
        help="count only this much before the expert's first sleep and after the last",
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    options.add_config(parser)
    input_options.add_reading_arguments(parser)
    input_options.add_hypnogram_arguments(parser, with_file=False)


def run(arguments: argparse.Namespace) -> int:
    """Exits 1 if some recording could not be scored, and 2 if none could."""
    settings = load_config(arguments.config).analysis
    pairs = find_pairs(arguments.folder)
    nights: dict[str, dict[str, Confusion]] = {}
    unscored: list[str] = []
    failed: dict[str, str] = {}
    for number, pair in enumerate(pairs, 1):
        name = str(pair.recording.relative_to(arguments.folder))
        try:
            with Progress(f"Night {number} of {len(pairs)}") as progress:
                night = _score(pair, arguments, settings, progress)
        except InputError as error:
            failed[name] = str(error)
            continue
        if night:
            nights[name] = night
        else:
            unscored.append(name)
    if not nights:
        raise InputError(
            next(iter(failed.values()), None)
            or f"{arguments.folder}: no recording here has a hypnogram; put NAME.hypnogram.txt "
            "beside each NAME.edf, or give a Sleep-EDF or HMC folder"
        )
    for line in (*(f"{name}: it has no hypnogram" for name in unscored), *failed.values()):
        print(f"left out: {line}", file=sys.stderr)
    report = _report(nights) | {"without_hypnogram": unscored, "failed": failed}
    print(json.dumps(report, indent=2) if arguments.json else _describe(report))
    return 1 if failed else 0


def _minutes(text: str) -> float:
    if not 0 <= (minutes := options.number(text)) <= 24 * 60:
        raise argparse.ArgumentTypeError(f"{text!r} is not from 0 to 1440 minutes")
    return minutes


def _score(
    pair: Pair,
    arguments: argparse.Namespace,
    settings: AnalysisSettings,
    progress: Callable[[float], None],
) -> dict[str, Confusion] | None:
    """None for a recording with no hypnogram, beside it or in its own annotations."""
    if not pair.hypnograms and not _holds_stages(pair.recording, arguments):
        return None
    recording = input_options.open_from_arguments(pair.recording, arguments)
    if not recording.setup.indices(Kind.EEG):
        raise InputError(f"{pair.recording}: it has no EEG to stage; name a channel with --eeg")
    expert = _expert_stages(pair.hypnograms or (pair.recording,), recording, arguments)
    span = _counted_span(pair.recording, expert, arguments.trim_wake)
    epochs = _stage(pair.recording, recording, settings, progress)
    return {
        way: agreement.confusion_of(expert[span], list(epochs[column][span]))
        for way, column in _COLUMNS.items()
    }


def _holds_stages(path: Path, arguments: argparse.Namespace) -> bool:
    try:
        stages = input_options.hypnogram_from_arguments(arguments, None, path) or []
    except InputError:
        return False
    return bool(set(stages) - {Stage.UNKNOWN})


def _expert_stages(
    paths: Sequence[Path], recording: Recording, arguments: argparse.Namespace
) -> list[Stage]:
    """From the first file that can be read."""
    errors = []
    for path in paths:
        try:
            stages = input_options.hypnogram_from_arguments(arguments, recording, path) or []
        except InputError as error:
            errors.append(error)
            continue
        if set(stages) - {Stage.UNKNOWN}:
            return stages
        errors.append(InputError(f"{path}: it scores no epoch of the recording; check the pair"))
    raise errors[0]


def _counted_span(path: Path, expert: list[Stage], margin_min: float | None) -> slice:
    asleep = [epoch for epoch, stage in enumerate(expert) if stage not in _NO_SLEEP]
    if asleep and margin_min is not None:
        margin = math.ceil(margin_min * 60 / EPOCH_S)
        return slice(max(0, asleep[0] - margin), asleep[-1] + 1 + margin)
    if asleep and (expert[: asleep[0]] + expert[asleep[-1] :]).count(Stage.W) > _LONG_WAKE_EPOCHS:
        print(f"{path.name}: hours of wake are counted; papers use --trim-wake 30", file=sys.stderr)
    return slice(None)


def _stage(
    path: Path, recording: Recording, settings: AnalysisSettings, progress: Callable[[float], None]
) -> Table:
    """The whole recording is staged, as it would be with no hypnogram at hand."""
    parts, end_s = ("stages", "events"), recording.duration_s
    pipeline = Pipeline(recording.setup, settings, parts, recording.read, strict=True)
    while behind_s := pipeline.behind_s(end_s):
        progress(1 - behind_s / end_s)
        list(pipeline.step(end_s))
    findings, _ = pipeline.finish()
    if losses := pipeline.losses(findings):
        raise InputError(f"{path}: {losses[0]}")
    (found,) = findings.values()
    for warning in found.warnings:
        print(f"{path.name}: {warning}", file=sys.stderr)
    return found.tables["epochs"]


def _report(nights: dict[str, dict[str, Confusion]]) -> dict[str, Any]:
    report: dict[str, Any] = {"stages": CLASSES}
    for way in _COLUMNS:
        confusions = [night[way] for night in nights.values()]
        kappas = [kappa for kappa in map(agreement.kappa, confusions) if kappa is not None]
        report[way] = agreement.figures(np.sum(confusions, axis=0))
        report[way]["median_night_kappa"] = statistics.median(kappas) if kappas else None
    report["nights"] = {
        name: {way: agreement.figures(confusion) for way, confusion in night.items()}
        for name, night in nights.items()
    }
    return report


def _describe(report: dict[str, Any]) -> str:
    nights = report["nights"]
    by_night = [["Kappa by night", "epochs", *_COLUMNS]] + [
        [name, night["final"]["epochs"], *(night[way]["kappa"] for way in _COLUMNS)]
        for name, night in nights.items()
    ]
    heading = f"{len(nights)} night{'s' * (len(nights) != 1)}, {report['final']['epochs']} epochs"
    pooled = [[heading, "accuracy", "kappa", "median night", *(f"F1 {name}" for name in CLASSES)]]
    matrices = []
    for way in _COLUMNS:
        found = report[way]
        overall = (found[name] for name in ("accuracy", "kappa", "median_night_kappa"))
        pooled.append([way, *overall, *found["f1"].values()])
        rows = ([name, *row] for name, row in zip(CLASSES, found["confusion"], strict=True))
        matrices.append([[f"Confusion: expert down, {way} across", *CLASSES, "?"], *rows])
    return "\n\n".join(map(_aligned, (by_night, pooled, *matrices)))


def _aligned(rows: list[list[Any]]) -> str:
    cells = [[_cell(value) for value in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}"
    return "-" if value is None else "".join(c if c.isprintable() else "?" for c in str(value))
