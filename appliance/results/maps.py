"""Scalp maps of recordings: of potentials, of spectra, and of comparisons between groups."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from appliance.analysis.eeg import map_statistics, scalp, topography
from appliance.analysis.eeg.segment import Segment
from appliance.analysis.eeg.settings import Interpolation, SpectrumSettings
from appliance.report.figures import maps as map_figures
from appliance.report.figures import style
from appliance.report.figures.maps import Maps
from appliance.results import map_groups
from appliance.results.inputs import DEFAULT_OBSERVER, Observer, as_input_error
from appliance.results.map_groups import Member
from appliance.results.segments import WHOLE_RECORDING, SegmentOptions
from appliance.signals import Floats, InputError
from appliance.storage.atomic import replacing

_MOST_MAPS = 300
_UNMARKED_S = 0.29
"""How long a strip lasts when no --stop is given: three rows."""
_LISTED_MARKS = 12
_TAIL_WORDS = {"both": "two-sided", "greater": "one-sided, greater", "less": "one-sided, less"}


@dataclass(frozen=True)
class Contrast:
    """What a map is set against: by subtraction, as z in a reference group, or by a t-test."""

    kind: Literal["minus", "z", "t"]
    paths: Sequence[Path | str]
    paired: bool = False
    tail: str = "both"
    level: float = 0.05
    """For the whole map."""
    permutations: int = 10_000


class Averaging(msgspec.Struct, frozen=True):
    """How many maps of potentials there are, and of how many trials each is the mean."""

    maps: int
    trials: int


class PermutationTest(msgspec.Struct, frozen=True):
    """The outcome of a test that is corrected over the whole map."""

    permutations: int
    level: float
    least_possible_p: float
    least_p: float
    significant_pixels: int


class MapStatistics(msgspec.Struct, frozen=True):
    """One map's statistics, with the electrodes nearest to its extremes. Unset: it has no pixel."""

    unit: str
    electrodes: int
    time_s: float | msgspec.UnsetType = msgspec.UNSET
    """Of potentials: the moment at which they vary most over the head."""
    pixels: int = 0
    mean: float | msgspec.UnsetType = msgspec.UNSET
    sd: float | msgspec.UnsetType = msgspec.UNSET
    min: float | msgspec.UnsetType = msgspec.UNSET
    min_near: str | msgspec.UnsetType = msgspec.UNSET
    max: float | msgspec.UnsetType = msgspec.UNSET
    max_near: str | msgspec.UnsetType = msgspec.UNSET
    left_mean: float | msgspec.UnsetType | None = msgspec.UNSET
    right_mean: float | msgspec.UnsetType | None = msgspec.UNSET
    front_mean: float | msgspec.UnsetType | None = msgspec.UNSET
    back_mean: float | msgspec.UnsetType | None = msgspec.UNSET


@dataclass(frozen=True)
class MapResult:
    """Maps, and what was found in making them."""

    maps: Maps = field(repr=False)
    averaging: Averaging | None = None
    test: PermutationTest | None = None
    p: Floats | None = field(default=None, repr=False)
    """Each pixel's corrected p-value, if there was a test."""

    def statistics(self) -> MapStatistics:
        """The statistics of the only map, or of the one that varies most over the head."""
        maps, index = self.maps, 0
        about: dict[str, object] = {"unit": maps.unit, "electrodes": len(maps.electrodes)}
        if maps.times_s is not None:
            index = int(np.nanstd(maps.values, axis=(1, 2)).argmax())
            about["time_s"] = float(maps.times_s[index])
        figures = map_statistics.describe(maps.values[index], maps.electrodes)
        return msgspec.convert(about | figures, MapStatistics)

    def save(self, path: Path | str, observer: Observer = DEFAULT_OBSERVER) -> None:
        """Write a picture, an animation (.gif) or the pixels (.csv), by the name's ending."""
        path = Path(path)
        if path.suffix.lower() == ".csv":
            _save_pixels(self.maps.values, path)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, style.styled(), observer.progress("Drawing") as progress:
            if path.suffix.lower() == ".gif":
                map_figures.save_animation(self.maps, draft, progress)
            else:
                map_figures.picture(self.maps).savefig(draft)

    def save_p(self, path: Path | str) -> None:
        """Write each pixel's corrected p-value as CSV."""
        if self.p is None:
            raise InputError(f"{path}: this map has no p-values; make it with a z or t contrast")
        _save_pixels(self.p, Path(path))


def _save_pixels(values: Floats, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        np.savetxt(draft, values.reshape(-1, scalp.SIZE), "%.7g", ",")


def potential_maps(
    path: Path | str,
    options: SegmentOptions = WHOLE_RECORDING,
    *,
    around: str | None = None,
    window_ms: Sequence[float] = (-100, 490),
    step_ms: float = 10.0,
    interpolation: Interpolation = "neighbors",
    neighbors: int = 4,
    observer: Observer = DEFAULT_OBSERVER,
) -> MapResult:
    """Map the potential at even steps from the start, or its mean `around` marks of that text."""
    path, least = Path(path), scalp.POTENTIAL_ELECTRODES
    if not step_ms >= 0.1:
        raise InputError("--step-ms is too small; give at least 0.1")
    segment, names = map_groups.open_placed(path, options, observer, least)
    if around:
        onsets_s = _onsets(path, segment, around)
        first_s, last_s = (ms / 1000 for ms in window_ms)
    else:
        onsets_s, (first_s, last_s) = [0.0], segment.spans[0]
        last_s = min(last_s, first_s + _UNMARKED_S) if options.stop_s is None else last_s
    count = math.floor((last_s - first_s) * 1000 / step_ms + 1e-6) + 1
    if not 0 < count <= _MOST_MAPS:
        raise InputError(
            f"{path}: that span holds {max(count, 0)} maps, and 1 to {_MOST_MAPS} can be drawn; "
            "change --start and --stop, --window-ms or --step-ms"
        )
    times_s = (first_s + np.arange(count) * step_ms / 1000).round(9)
    with observer.progress(path.name) as progress:
        values, trials = topography.mean_potentials(segment, onsets_s, times_s, progress)
    rows = map_groups.working_rows(path, names, values, least, observer)
    mapper = scalp.Mapper(list(rows), interpolation, neighbors)
    averaged = f", mean of {trials} trials around {around!r}" if around else ""
    maps = Maps(
        mapper(values[list(rows.values())].T),
        mapper.names,
        f"{path.resolve().name}: potential{averaged}",
        "µV",
        signed=True,
        times_s=times_s,
        caption=_caption(mapper, options.reference, interpolation, neighbors),
    )
    return MapResult(maps, Averaging(count, int(trials)))


def _onsets(path: Path, segment: Segment, text: str) -> list[float]:
    marks = segment.recording.marks
    onsets_s = [
        mark.onset_s
        for mark in marks
        if mark.text.strip().casefold() == text.strip().casefold()
        if any(start_s <= mark.onset_s < stop_s for start_s, stop_s in segment.spans)
    ]
    if not onsets_s:
        texts = list(dict.fromkeys(repr(mark.text) for mark in marks))[:_LISTED_MARKS]
        remedy = f"give one of {', '.join(texts)}" if texts else "it has none: leave --around out"
        raise InputError(f"{path}: no mark in that span says {text!r}; {remedy}")
    return onsets_s


def _caption(mapper: scalp.Mapper, reference: str, interpolation: str, neighbors: int) -> str:
    method = "spherical spline" if interpolation == "spline" else f"{neighbors} nearest neighbors"
    return f"{len(mapper.names)} electrodes, {reference} reference, {method}."


def band_edges(text: str | None, settings: SpectrumSettings) -> tuple[str, tuple[float, float]]:
    """A band's name for a title, and its edges."""
    named = settings.bands.all_edges_hz | {"total": topography.WHOLE_BAND_HZ}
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


def spectral_map(
    paths: Sequence[Path | str] | Path,
    options: SegmentOptions = WHOLE_RECORDING,
    *,
    measure: str = "power",
    band: str | None = None,
    contrast: Contrast | None = None,
    interpolation: Interpolation = "neighbors",
    neighbors: int = 4,
    observer: Observer = DEFAULT_OBSERVER,
) -> MapResult:
    """Map a band's mean over recordings or saved groups, alone or in contrast with others."""
    if measure not in topography.MEASURES:
        raise InputError(f"there is no measure {measure!r}; give {', '.join(topography.MEASURES)}")
    files, quantity = map_groups.as_paths(paths), topography.MEASURES[measure]
    against = map_groups.as_paths(contrast.paths) if contrast else []
    test = contrast if contrast and contrast.kind != "minus" else None
    band_name, band_hz = band_edges(band, options.settings)
    what = quantity.title if measure == "ratio" else f"{band_name} {quantity.title}"
    first = map_groups.read_members(files, options, observer)
    second = map_groups.read_members(against, options, observer)
    names = map_groups.shared_electrodes(first + second)
    density = np.array([[member.spectra[name] for name in names] for member in first + second])
    with np.errstate(divide="ignore", invalid="ignore"):
        values = quantity.compute(density, band_hz, options.settings.bands.edges_hz)
        if quantity.skewed and test:
            values, what = np.log10(values), f"log {what}"
    if not np.isfinite(values).all():
        raise InputError(f"{files[0]}: an electrode has no power there; give another --band")
    mapper = scalp.Mapper(names, interpolation, neighbors)
    ours, theirs = np.split(mapper(values), [len(first)])
    subject, caption = (
        _called(files, first),
        _caption(mapper, options.reference, interpolation, neighbors),
    )
    if test:
        title = f"{subject} against {_called(against, second)}\n{what}"
        with as_input_error(against[0]):
            return _test(
                ours, theirs, Maps(ours, names, title, "", caption=caption), test, observer
            )
    if against:
        difference = ours.mean(axis=0, keepdims=True) - theirs.mean(axis=0)
        title = f"{subject} minus {_called(against, second)}\n{what}"
        return MapResult(
            Maps(difference, names, title, quantity.unit, signed=True, caption=caption)
        )
    # A spline can undershoot, but none of these measures can.
    mean = np.maximum(ours.mean(axis=0, keepdims=True), 0)
    return MapResult(Maps(mean, names, f"{subject}\n{what}", quantity.unit, caption=caption))


def _called(paths: Sequence[Path], members: Sequence[Member]) -> str:
    if len(members) == 1:
        return members[0].source
    count = f"{len(members)} recordings"
    return f"{paths[0].stem} ({count})" if len(paths) == 1 else count


def _test(
    ours: Floats, theirs: Floats, plain: Maps, test: Contrast, observer: Observer
) -> MapResult:
    if test.kind == "z" and len(ours) > 1:
        raise ValueError("a z map is of one recording; give one, or use --t-against")
    z = map_statistics.z_map(ours[0], theirs) if test.kind == "z" else None
    found = map_statistics.t_map(
        ours,
        theirs,
        paired=test.paired,
        tail=test.tail,
        permutations=test.permutations,
    )
    significant = found.p <= test.level
    rule = f"p ≤ {test.level:g} over the whole map ({_TAIL_WORDS[test.tail]})"
    conclusion = f"Outlined: {rule}." if significant.any() else f"No pixel has {rule}."
    if found.least_p > test.level:
        conclusion = f"Too few recordings or permutations: p cannot fall below {found.least_p:.3g}."
        observer.warn(conclusion)
    maps = Maps(
        (found.t if z is None else z)[None],
        plain.electrodes,
        plain.title,
        f"{'paired ' * test.paired}t ({found.degrees_of_freedom} df)" if z is None else "z",
        signed=True,
        significant=significant,
        caption=f"{plain.caption}\n{conclusion}",
    )
    outcome = PermutationTest(
        permutations=found.permutations,
        level=test.level,
        least_possible_p=found.least_p,
        least_p=float(np.fmin.reduce(found.p, axis=None)),
        significant_pixels=int(significant.sum()),
    )
    return MapResult(maps, test=outcome, p=found.p)
