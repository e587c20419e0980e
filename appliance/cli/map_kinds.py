"""From the flags of `somnobox map` to maps: of potentials, of spectra, and of comparisons."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from appliance.analysis.eeg import map_statistics, scalp, topography
from appliance.analysis.eeg.segment import Segment
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.cli import eeg_options, map_groups
from appliance.cli.map_groups import Member
from appliance.cli.progress import Progress
from appliance.report.figures.maps import Maps
from appliance.signals import Floats, InputError

_MOST_MAPS = 300
_UNMARKED_S = 0.29
"""How long a strip lasts when no --stop is given: three rows."""
_LISTED_MARKS = 12
_TAIL_WORDS = {"both": "two-sided", "greater": "one-sided, greater", "less": "one-sided, less"}


@dataclass(frozen=True)
class MapResult:
    """Maps, with what is printed beside the statistics of the strongest one."""

    maps: Maps
    facts: dict[str, Any] = field(default_factory=dict)
    p: Floats | None = None


def potentials(arguments: argparse.Namespace, settings: SpectrumSettings) -> MapResult:
    """The potential at even steps from --start, or its average around marks."""
    (path,), least = arguments.files, scalp.POTENTIAL_ELECTRODES
    excerpt, names = map_groups.open_placed(path, arguments, settings, least)
    if arguments.around:
        onsets_s = _onsets(path, excerpt, arguments.around)
        first_s, last_s = (ms / 1000 for ms in arguments.window_ms)
    else:
        onsets_s, (first_s, last_s) = [0.0], excerpt.spans[0]
        last_s = min(last_s, first_s + _UNMARKED_S) if arguments.stop is None else last_s
    count = math.floor((last_s - first_s) * 1000 / arguments.step_ms + 1e-6) + 1
    if not 0 < count <= _MOST_MAPS:
        raise InputError(
            f"{path}: that span holds {max(count, 0)} maps, and 1 to {_MOST_MAPS} can be drawn; "
            "change --start and --stop, --window-ms or --step-ms"
        )
    times_s = (first_s + np.arange(count) * arguments.step_ms / 1000).round(9)
    with Progress(path.name) as progress:
        values, trials = topography.mean_potentials(excerpt, onsets_s, times_s, progress)
    rows = map_groups.working(path, names, values, least)
    mapper = scalp.Mapper(list(rows), arguments.interpolation, arguments.neighbors)
    around = f", mean of {trials} trials around {arguments.around!r}" if arguments.around else ""
    maps = Maps(
        mapper(values[list(rows.values())].T),
        mapper.names,
        f"{path.resolve().name}: potential{around}",
        "µV",
        signed=True,
        times_s=times_s,
        caption=_caption(mapper, arguments),
    )
    return MapResult(maps, {"maps": count, "trials": trials})


def _onsets(path: Path, excerpt: Segment, text: str) -> list[float]:
    marks = excerpt.recording.marks
    onsets_s = [
        mark.onset_s
        for mark in marks
        if mark.text.strip().casefold() == text.strip().casefold()
        if any(start_s <= mark.onset_s < stop_s for start_s, stop_s in excerpt.spans)
    ]
    if not onsets_s:
        texts = list(dict.fromkeys(repr(mark.text) for mark in marks))[:_LISTED_MARKS]
        remedy = f"give one of {', '.join(texts)}" if texts else "it has none: leave --around out"
        raise InputError(f"{path}: no mark in that span says {text!r}; {remedy}")
    return onsets_s


def _caption(mapper: scalp.Mapper, arguments: argparse.Namespace) -> str:
    spline = arguments.interpolation == "spline"
    method = "spherical spline" if spline else f"{arguments.neighbors} nearest neighbors"
    return f"{len(mapper.names)} electrodes, {arguments.reference} reference, {method}."


def band_edges(text: str | None, settings: SpectrumSettings) -> tuple[str, tuple[float, float]]:
    """A band's name for a title, and its edges."""
    named = settings.bands.edges_hz | {"total": topography.WHOLE_BAND_HZ}
    name = (text or "total").strip().lower()
    if name in named:
        return f"{name} ({named[name][0]:g}–{named[name][1]:g} Hz)", named[name]
    try:
        low_hz, high_hz = map(float, name.replace("–", "-").replace(",", ".").split("-"))
    except ValueError:
        low_hz = high_hz = math.nan
    if not 0 <= low_hz <= high_hz - 0.5 <= topography.FREQUENCIES_HZ[-1] - 0.5:
        raise InputError(
            f"--band {text!r} is no band; give {', '.join(named)}, or edges up to 40 Hz "
            "and at least 0.5 Hz apart, such as 12-16"
        )
    return f"{low_hz:g}–{high_hz:g} Hz", (low_hz, high_hz)


def spectral(arguments: argparse.Namespace, settings: SpectrumSettings) -> MapResult:
    """The mean map of the files, alone or against those of --minus, --z-against or --t-against."""
    measure = topography.MEASURES[arguments.measure]
    band_name, band_hz = band_edges(arguments.band, settings)
    what = measure.title if arguments.measure == "ratio" else f"{band_name} {measure.title}"
    against = arguments.minus or arguments.z_against or arguments.t_against or []
    first = map_groups.read_members(arguments.files, arguments, settings)
    second = map_groups.read_members(against, arguments, settings)
    names = map_groups.shared_electrodes(first + second)
    density = np.array([[member.spectra[name] for name in names] for member in first + second])
    with np.errstate(divide="ignore", invalid="ignore"):
        values = measure.compute(density, band_hz, settings.bands.edges_hz)
        if measure.skewed and (arguments.z_against or arguments.t_against):
            values, what = np.log10(values), f"log {what}"
    if not np.isfinite(values).all():
        raise InputError(
            f"{arguments.files[0]}: an electrode has no power there; give another --band"
        )
    mapper = scalp.Mapper(names, arguments.interpolation, arguments.neighbors)
    ours, theirs = np.split(mapper(values), [len(first)])
    subject, caption = _called(arguments.files, first), _caption(mapper, arguments)
    if arguments.z_against or arguments.t_against:
        title = f"{subject} against {_called(against, second)}\n{what}"
        with eeg_options.refusing(against[0]):
            return _test(ours, theirs, Maps(ours, names, title, "", caption=caption), arguments)
    if against:
        difference = ours.mean(axis=0, keepdims=True) - theirs.mean(axis=0)
        title = f"{subject} minus {_called(against, second)}\n{what}"
        return MapResult(Maps(difference, names, title, measure.unit, signed=True, caption=caption))
    # A spline can undershoot, but none of these measures can.
    mean = np.maximum(ours.mean(axis=0, keepdims=True), 0)
    return MapResult(Maps(mean, names, f"{subject}\n{what}", measure.unit, caption=caption))


def _called(paths: Sequence[Path], members: Sequence[Member]) -> str:
    if len(members) == 1:
        return members[0].source
    count = f"{len(members)} recordings"
    return f"{paths[0].stem} ({count})" if len(paths) == 1 else count


def _test(ours: Floats, theirs: Floats, plain: Maps, arguments: argparse.Namespace) -> MapResult:
    if arguments.z_against and len(ours) > 1:
        raise ValueError("a z map is of one recording; give one, or use --t-against")
    z = map_statistics.z_map(ours[0], theirs) if arguments.z_against else None
    found = map_statistics.t_map(
        ours,
        theirs,
        paired=arguments.paired,
        tail=arguments.tail,
        permutations=arguments.permutations,
    )
    significant = found.p <= arguments.level
    rule = f"p ≤ {arguments.level:g} over the whole map ({_TAIL_WORDS[arguments.tail]})"
    verdict = f"Outlined: {rule}." if significant.any() else f"No pixel has {rule}."
    if found.least_p > arguments.level:
        verdict = f"Too few recordings or permutations: p cannot fall below {found.least_p:.3g}."
        eeg_options.tell(verdict)
    maps = Maps(
        (found.t if z is None else z)[None],
        plain.electrodes,
        plain.title,
        f"{'paired ' * arguments.paired}t ({found.degrees_of_freedom} df)" if z is None else "z",
        signed=True,
        significant=significant,
        caption=f"{plain.caption}\n{verdict}",
    )
    facts = {
        "permutations": found.permutations,
        "level": arguments.level,
        "least_possible_p": found.least_p,
        "least_p": float(np.fmin.reduce(found.p, axis=None)),
        "significant_pixels": int(significant.sum()),
    }
    return MapResult(maps, facts, found.p)
