"""`somnobox evaluate`: our stages against experts', over a folder of recordings."""

import json
import sys
from argparse import ArgumentTypeError
from pathlib import Path
from typing import Annotated

import msgspec

from appliance.cli.flags import Flag, not_negative
from appliance.cli.input_options import HypnogramFormatFlags, ReadingFlags
from appliance.cli.options import ConfigFlag
from appliance.cli.terminal import TERMINAL
from appliance.config import load_config
from appliance.results.evaluate import ByStager, Evaluation, evaluate_folder

EXAMPLE = "somnobox evaluate sleep-edfx/sleep-cassette --trim-wake 30"


def _minutes(text: str) -> float:
    if not 0 <= (minutes := not_negative(text)) <= 24 * 60:
        raise ArgumentTypeError(f"{text!r} is not from 0 to 1440 minutes")
    return minutes


class Options(msgspec.Struct, kw_only=True):
    folder: Annotated[
        Path,
        Flag(
            "NAME.edf beside NAME.hypnogram.txt, or Sleep-EDF or HMC as downloaded", positional=True
        ),
    ]
    trim_wake: Annotated[
        float | None,
        Flag(
            "count only this much before the expert's first sleep and after the last",
            "MINUTES",
            _minutes,
        ),
    ] = None
    json: Annotated[bool, Flag("print the figures as JSON")] = False
    config: ConfigFlag = None
    reading: ReadingFlags
    hypnogram_format: HypnogramFormatFlags


def run(options: Options) -> int:
    """Exits 1 if some recording could not be scored, and 2 if none could."""
    found = evaluate_folder(
        options.folder,
        trim_wake_min=options.trim_wake,
        settings=load_config(options.config).analysis,
        reading=options.reading.options(),
        hypnogram_format=options.hypnogram_format.options(),
        observer=TERMINAL,
    )
    unscored = (f"{name}: it has no hypnogram" for name in found.without_hypnogram)
    for line in (*unscored, *found.failed.values()):
        print(f"left out: {line}", file=sys.stderr)
    print(_as_json(found) if options.json else _describe(found))
    return 1 if found.failed else 0


def _as_json(found: Evaluation) -> str:
    report = {
        "stages": list(found.pooled.final.f1),
        **found.pooled._asdict(),
        "calibration": found.calibration,
        "models": found.models,
        "nights": {name: night._asdict() for name, night in found.nights.items()},
        "without_hypnogram": found.without_hypnogram,
        "failed": found.failed,
    }
    return json.dumps(report, indent=2, default=msgspec.structs.asdict)


def _describe(found: Evaluation) -> str:
    count, stages = len(found.nights), list(found.pooled.final.f1)
    by_night: list[list[object]] = [["Kappa by night", "epochs", *ByStager._fields]]
    by_night += [
        [name, night.final.epochs, *(agreement.kappa for agreement in night)]
        for name, night in found.nights.items()
    ]
    heading = f"{count} night{'s' * (count != 1)}, {found.pooled.final.epochs} epochs"
    pooled: list[list[object]] = [
        [heading, "accuracy", "kappa", "median night", *(f"F1 {name}" for name in stages)]
    ]
    matrices: list[list[list[object]]] = []
    for stager, whole in zip(ByStager._fields, found.pooled, strict=True):
        pooled.append(
            [stager, whole.accuracy, whole.kappa, whole.median_night_kappa, *whole.f1.values()]
        )
        matrices.append([[f"Confusion: expert down, {stager} across", *stages, "?"]])
        matrices[-1] += [[name, *row] for name, row in zip(stages, whole.confusion, strict=True)]
    tables = (by_night, pooled, _intervals(found), _calibration(found), *matrices)
    return "\n\n".join([*map(_aligned, tables), f"Staged by {' and '.join(found.models)}."])


def _intervals(found: Evaluation) -> list[list[object]]:
    if len(found.nights) == 1:
        return [["One night gives no interval, and says little about the next."]]
    rows: list[list[object]] = [["95 % interval over nights", "accuracy", "kappa"]]
    for stager, whole in zip(ByStager._fields, found.pooled, strict=True):
        spans = (whole.accuracy_interval, whole.kappa_interval)
        rows.append([stager, *(span and f"{span[0]:.3f} to {span[1]:.3f}" for span in spans)])
    return rows


def _calibration(found: Evaluation) -> list[list[object]]:
    if not (figures := found.calibration):
        return [["No epoch has a confidence."]]
    return [
        ["Calibration error of the final stages", figures.error],
        ["Share flagged for review", figures.review_share],
        ["Kappa with those corrected", figures.kappa_after_review],
        ["Kappa with the least confident tenth corrected", figures.kappa_after_tenth],
    ]


def _aligned(rows: list[list[object]]) -> str:
    cells = [[_cell(value) for value in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}"
    return "-" if value is None else "".join(c if c.isprintable() else "?" for c in str(value))
