"""`somnobox qeeg`: the quantitative EEG of a recording, as tidy tables and figures."""

from __future__ import annotations

import argparse
import dataclasses
import itertools
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from appliance.analysis.eeg import electrodes, references
from appliance.analysis.eeg.settings import Estimator
from appliance.cli import eeg_options
from appliance.cli.progress import Progress
from appliance.signals import InputError
from appliance.storage.atomic import replacing
from appliance.storage.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from appliance.analysis.eeg.segment import Segment

EXAMPLE = "somnobox qeeg night.edf --stage N2 --hypnogram night.txt --out results"

_PARTS = ("tables", "figures", "csa", "cdsa")
_CHANNELS_A_PAGE = 8
_MOST_UNASKED = 16
_OVERVIEW = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
"""What the figures show of a larger montage."""


def _parts(text: str) -> list[str]:
    parts = [part.strip().lower() for part in text.split(",")]
    if not set(parts) <= set(_PARTS):
        raise argparse.ArgumentTypeError(f"{text!r} is no part; give {', '.join(_PARTS)}")
    return parts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE|NIGHT")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--only", type=_parts, default=_PARTS, metavar="PART,...", help=", ".join(_PARTS))
    add("--format", type=str.lower, choices=("png", "svg", "pdf"), default="png")
    add("--show", metavar="A,B,...", help="the channels in the figures, or all (default: up to 16)")
    add("--pair", action="append", metavar="A,B", help="two channels to correlate; may be repeated")
    add("--estimator", choices=typing.get_args(Estimator), help="for the CSA and the CDSA")
    add("--order", type=int, help="of the AR models (default: 8)")
    add("--frame-s", type=eeg_options.number, metavar="S", help="of the CSA (default: 1.33)")
    eeg_options.add_arguments(parser, references.REFERENCES)


def run(arguments: argparse.Namespace) -> int:
    from appliance.report.figures.style import styled

    path = arguments.file
    excerpt = eeg_options.open_excerpt(path, arguments, eeg_options.settings_from(arguments))
    rows = range(len(excerpt.labels))
    excerpt = eeg_options.rereferenced(path, excerpt, arguments.reference, rows)
    pairs = arguments.pair and [_pair(path, excerpt.labels, text) for text in arguments.pair]
    _require_length(path, excerpt)
    pages = _pages(path, excerpt.labels, arguments)
    title = f"{path.resolve().name}: {eeg_options.describe(excerpt, arguments)}"
    arguments.out.mkdir(parents=True, exist_ok=True)
    figures = itertools.chain(
        _measures(excerpt, pairs, pages, arguments, title),
        _arrays(excerpt, pages, arguments, title),
    )
    with styled():
        for name, figure in figures:
            target = arguments.out / f"{name}.{arguments.format}"
            with replacing(target) as draft:
                figure.savefig(draft)
            print(target)
    return 0


def _pages(path: Path, labels: list[str], arguments: argparse.Namespace) -> dict[str, list[int]]:
    """The rows on each page of figures, by what that page adds to a file's name."""
    rows = list(range(len(labels)))
    if arguments.show and arguments.show.lower() != "all":
        rows = _named_rows(labels, arguments.show)
        if not rows:
            raise InputError(
                f"{path}: --show {arguments.show!r} does not name its channels; "
                f"give all, or some of: {', '.join(labels)}"
            )
    elif not arguments.show and len(rows) > _MOST_UNASKED:
        rows = _named_rows(labels, ",".join(_OVERVIEW)) or rows[:_MOST_UNASKED]
        if set(arguments.only) != {"tables"}:
            eeg_options.tell(f"The figures show {len(rows)} channels; choose others with --show.")
    starts = range(0, len(rows), _CHANNELS_A_PAGE)
    return {
        f"-{page}" if page > 1 else "": rows[start : start + _CHANNELS_A_PAGE]
        for page, start in enumerate(starts, 1)
    }


def _require_length(path: Path, excerpt: Segment) -> None:
    from appliance.analysis.eeg.coupling import WINDOW_S

    least_s = max(WINDOW_S, excerpt.settings.frame_s + 1)
    if excerpt.duration_s < least_s:
        raise InputError(
            f"{path}: {excerpt.duration_s:g} s are too short for a spectrum; "
            f"give at least {least_s:g} s"
        )


def _pair(path: Path, labels: list[str], text: str) -> references.Pair:
    rows = _named_rows(labels, text)
    if len(rows) != 2:
        raise InputError(
            f"{path}: --pair {text!r} does not name two channels; "
            f"give two, with a comma between, of: {', '.join(labels)}"
        )
    return rows[0], rows[1]


def _named_rows(labels: list[str], text: str) -> list[int]:
    """The channels in a list with commas; none if any name is unknown."""
    rows = dict.fromkeys(_row(labels, name.strip()) for name in text.split(","))
    return [row for row in rows if row is not None and None not in rows]


def _row(labels: list[str], name: str) -> int | None:
    """The one channel that a label, or else an electrode's name, stands for."""
    rows = [row for row, label in enumerate(labels) if label.lower() == name.lower()]
    first, second = electrodes.electrode_name(name), electrodes.scalp_reference(name)
    rows = rows or [
        row
        for row, label in enumerate(labels)
        if first and electrodes.electrode_name(label) == first
        if second in (None, electrodes.scalp_reference(label))
    ]
    return rows[0] if len(rows) == 1 else None


def _measures(
    excerpt: Segment,
    pairs: list[references.Pair] | None,
    pages: dict[str, list[int]],
    arguments: argparse.Namespace,
    title: str,
) -> Iterator[tuple[str, Figure]]:
    """Writes the tables, and gives their figures."""
    from appliance.analysis.eeg.qeeg import QeegMeasures
    from appliance.report.figures.qeeg import FIGURES
    from appliance.report.figures.style import with_empty_panels_named

    if not {"tables", "figures"} & set(arguments.only):
        return
    survey = QeegMeasures(
        excerpt.labels, excerpt.rate_hz, excerpt.duration_s, excerpt.settings, pairs
    )
    with Progress("Measuring") as progress:
        for signals in excerpt.stretches(progress):
            survey.add(signals)
    tables = survey.tables()
    for label, used_s in survey.used_s.items():
        if used_s < excerpt.duration_s / 2:
            eeg_options.tell(
                f"Warning: only {used_s:.0f} of {excerpt.duration_s:.0f} s of {label} are free of "
                "artifact; the rest is left out."
            )
    if "tables" in arguments.only:
        for name, table in tables.items():
            write_table(arguments.out / f"{name}.csv", table)
            print(arguments.out / f"{name}.csv")
    if "figures" in arguments.only:
        for (name, draw), (page, rows) in itertools.product(FIGURES.items(), pages.items()):
            figure = draw(tables, [excerpt.labels[row] for row in rows], title)
            yield name + page, with_empty_panels_named(figure)


def _arrays(
    excerpt: Segment, pages: dict[str, list[int]], arguments: argparse.Namespace, title: str
) -> Iterator[tuple[str, Figure]]:
    from appliance.analysis.eeg.trend import trend
    from appliance.report.figures.spectral_arrays import cdsa, csa

    wanted = [draw for draw in (csa, cdsa) if draw.__name__ in arguments.only]
    if not wanted:
        return
    with Progress("Spectra") as progress, eeg_options.refusing(arguments.file):
        found = trend(excerpt, progress)
    for draw, (page, rows) in itertools.product(wanted, pages.items()):
        labels = [found.labels[row] for row in rows]
        shown = dataclasses.replace(found, labels=labels, density=found.density[rows])
        yield draw.__name__ + page, draw(shown, title)
