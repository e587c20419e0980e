"""The quantitative EEG of a recording, as tidy tables and figures."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from appliance.analysis.eeg import electrodes, references
from appliance.results.inputs import DEFAULT_OBSERVER, Observer, as_input_error
from appliance.results.segments import WHOLE_RECORDING, SegmentOptions, open_segment, rereferenced
from appliance.signals import InputError, Stage, Table
from appliance.storage.atomic import replacing
from appliance.storage.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from appliance.analysis.eeg.segment import Segment

PARTS = ("tables", "figures", "csa", "cdsa")
_CHANNELS_A_PAGE = 8
_MOST_UNASKED = 16
_OVERVIEW = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
"""What the figures show of a larger montage."""


@dataclasses.dataclass(frozen=True)
class QeegResult:
    """The tables that were measured, by name, and the files that were written."""

    tables: dict[str, Table] = dataclasses.field(repr=False)
    files: list[Path]


def qeeg(
    path: Path | str,
    out: Path | str,
    options: SegmentOptions = WHOLE_RECORDING,
    *,
    parts: Collection[str] = PARTS,
    figure_format: str = "png",
    show: str | None = None,
    pairs: Sequence[str] = (),
    observer: Observer = DEFAULT_OBSERVER,
) -> QeegResult:
    """Measure a recording's EEG, and write the tables and figures into `out`.

    `show` names the figures' channels, as "C3,C4" or "all". Each of `pairs` names two channels
    to correlate, in the same way.
    """
    from appliance.report.figures.style import styled

    path, out = Path(path), Path(out)
    if unknown := sorted(set(parts) - set(PARTS)):
        raise InputError(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    segment = open_segment(path, options, observer)
    segment = rereferenced(path, segment, options.reference, range(len(segment.labels)))
    paired_rows = [_pair(path, segment.labels, text) for text in pairs]
    _require_length(path, segment)
    rows = _shown_rows(path, segment.labels, show)
    if not show and len(rows) < len(segment.labels) and set(parts) != {"tables"}:
        observer.warn(f"The figures show {len(rows)} channels; choose others with --show.")
    pages, title = _pages(rows), _title(path, segment, options)
    out.mkdir(parents=True, exist_ok=True)
    is_measured = "tables" in parts or "figures" in parts
    tables = _measure(segment, paired_rows or None, observer) if is_measured else {}
    files = []
    if "tables" in parts:
        for name, table in tables.items():
            files.append(out / f"{name}.csv")
            write_table(files[-1], table)
    figures = itertools.chain(
        _table_figures(tables, segment.labels, pages, title) if "figures" in parts else (),
        _spectral_arrays(path, segment, parts, pages, title, observer),
    )
    with styled():
        for name, figure in figures:
            files.append(out / f"{name}.{figure_format}")
            with replacing(files[-1]) as draft:
                figure.savefig(draft)
    return QeegResult(tables, files)


def _title(path: Path, segment: Segment, options: SegmentOptions) -> str:
    parts = [f"{segment.spans[0][0]:.10g}–{segment.spans[-1][1]:.10g} s"]
    if options.stages:
        parts.append("stage " + "+".join(dict.fromkeys(options.stages)))
        if Stage.N3 in options.stages and Stage.N4 not in options.stages:
            parts[-1] += " (without N4)"
    return f"{path.resolve().name}: {', '.join(parts)}, {options.reference} reference"


def _shown_rows(path: Path, labels: list[str], show: str | None) -> list[int]:
    if not show and len(labels) > _MOST_UNASKED:
        return _named_rows(labels, ",".join(_OVERVIEW)) or list(range(_MOST_UNASKED))
    if not show or show.lower() == "all":
        return list(range(len(labels)))
    if rows := _named_rows(labels, show):
        return rows
    raise InputError(
        f"{path}: --show {show!r} does not name its channels; "
        f"give all, or some of: {', '.join(labels)}"
    )


def _pages(rows: list[int]) -> dict[str, list[int]]:
    """The rows on each page of figures, by what that page adds to a file's name."""
    starts = range(0, len(rows), _CHANNELS_A_PAGE)
    return {
        f"-{page}" if page > 1 else "": rows[start : start + _CHANNELS_A_PAGE]
        for page, start in enumerate(starts, 1)
    }


def _require_length(path: Path, segment: Segment) -> None:
    from appliance.analysis.eeg.coupling import WINDOW_S

    least_s = max(WINDOW_S, segment.settings.frame_s + 1)
    if segment.duration_s < least_s:
        raise InputError(
            f"{path}: {segment.duration_s:g} s are too short for a spectrum; "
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


def _measure(
    segment: Segment, pairs: list[references.Pair] | None, observer: Observer
) -> dict[str, Table]:
    from appliance.analysis.eeg.qeeg import QeegMeasures

    measures = QeegMeasures(
        segment.labels, segment.rate_hz, segment.duration_s, segment.settings, pairs
    )
    with observer.progress("Measuring") as progress:
        for signals in segment.stretches(progress):
            measures.feed(signals)
    tables = measures.tables()
    for label, used_s in measures.used_s.items():
        if used_s < segment.duration_s / 2:
            observer.warn(
                f"Warning: only {used_s:.0f} of {segment.duration_s:.0f} s of {label} are free of "
                "artifact; the rest is left out."
            )
    return tables


def _table_figures(
    tables: dict[str, Table], labels: list[str], pages: dict[str, list[int]], title: str
) -> Iterator[tuple[str, Figure]]:
    from appliance.report.figures.qeeg import FIGURES
    from appliance.report.figures.style import with_empty_panels_named

    for (name, draw), (page, rows) in itertools.product(FIGURES.items(), pages.items()):
        figure = draw(tables, [labels[row] for row in rows], title)
        yield name + page, with_empty_panels_named(figure)


def _spectral_arrays(
    path: Path,
    segment: Segment,
    parts: Collection[str],
    pages: dict[str, list[int]],
    title: str,
    observer: Observer,
) -> Iterator[tuple[str, Figure]]:
    from appliance.analysis.eeg.trend import trend
    from appliance.report.figures.spectral_arrays import cdsa, csa

    wanted = [draw for draw in (csa, cdsa) if draw.__name__ in parts]
    if not wanted:
        return
    with observer.progress("Spectra") as progress, as_input_error(path):
        found = trend(segment, progress)
    for draw, (page, rows) in itertools.product(wanted, pages.items()):
        labels = [found.labels[row] for row in rows]
        shown = dataclasses.replace(found, labels=labels, density=found.density[rows])
        yield draw.__name__ + page, draw(shown, title)
