"""Raw continuous-wave light from a SNIRF file, read a stretch at a time."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from appliance.signals import (
    Block,
    Floats,
    InputError,
    Light,
    LightChannel,
    LightChannelWithDpf,
    Mark,
    Optics,
    Setup,
    sample_at,
)
from appliance.storage import bids_dataset, limits
from appliance.storage.recording_base import OpenRecording, RecordingBase
from appliance.storage.snirf_arrays import (
    LONGEST_S,
    MOST_FRAMES,
    FrameClock,
    SnirfError,
    check_claim,
    checked,
    numbers,
    read_clock,
    text,
)

_RAW_INTENSITY = 1
_WAVELENGTHS_NM = (650, 950)
_MM_PER_UNIT = {"m": 1000.0, "cm": 10.0, "mm": 1.0, "um": 0.001}
_SECONDS_PER_UNIT = {"s": 1.0, "ms": 0.001, "us": 1e-6, "unknown": 1.0, "": 1.0}
_TYPICAL_DISTANCE_MM = (7.0, 70.0)
"""The shortest channels in use are 7 or 8 mm, and past 70 mm no light comes back."""
_POSSIBLE_DISTANCE_MM = (2.0, 150.0)
_MOST_CHANNELS = 20_000
_MOST_COORDINATES = 4
_MOST_VALUES = 4_000_000
"""Read at once; also the most in all tables of marks together."""
_DEAD_LIGHT = re.compile(r"BAD_ACQ_SKIP|BAD_[a-z_]+ (S\d+_D\d+)")
_DISTANCE_REMEDY = "give the distance with --distance-mm"


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    path.open("rb").close()  # A missing file or a folder is reported as what it is.
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except SnirfError as refusal:
        raise InputError(f"{path}: {refusal}") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(
            f"{path}: not a readable SNIRF file ({cause}); export or copy it again"
        ) from None


@dataclass(frozen=True, repr=False)
class _Snirf(RecordingBase):
    setup: Setup
    duration_s: float
    start: datetime | None
    marks: list[Mark]
    notes: list[str]
    _path: Path
    _dataset: str
    _columns: list[int]
    _clock: FrameClock
    _dead: list[tuple[list[int], Any]]
    _is_transposed: bool

    @property
    def name(self) -> str:
        return self._path.name

    def read(self, start_s: float, stop_s: float) -> Block:
        clock = self._clock
        first, last = (
            sample_at(min(max(time_s, 0.0), self.duration_s), clock.rate_hz)
            for time_s in (start_s, max(start_s, stop_s))
        )
        lit = np.full((len(self._columns), last - first), np.nan)
        stop_row = clock.row_at(last)
        with _opened(self._path) as file:
            series = file[self._dataset]
            # The columns that are left out are read too.
            step = _MOST_VALUES // series.shape[not self._is_transposed]
            for row in range(clock.row_at(first), stop_row, step):
                stop = min(row + step, stop_row)
                piece = series[:, row:stop] if self._is_transposed else series[row:stop].T
                lit[:, clock.frames_of(row, stop) - first] = piece[self._columns]
        for rows, spans in self._dead:
            for start, stop in spans[(spans[:, 0] < last) & (spans[:, 1] > first)] - first:
                lit[rows, max(start, 0) : stop] = np.nan
        return Block(light=Light(np.where(np.isfinite(lit), lit, np.nan)))


def open_snirf(
    path: str | Path, distance_mm: float | None = None, length_unit: str | None = None
) -> OpenRecording:
    """Opens a SNIRF file. `distance_mm` replaces every distance, `length_unit` the file's unit."""
    path, notes = Path(path), list[str]()
    if distance_mm is not None and not 0 < distance_mm <= _POSSIBLE_DISTANCE_MM[1]:
        raise InputError(f"{path}: a distance of {distance_mm:g} mm cannot be; give one like 30")
    try:
        with _opened(path) as file:
            nirs, data, measurements = _raw_data(file, notes)
            pairs = _pairs(nirs["probe"], measurements, notes)
            shape = data["dataTimeSeries"].shape
            is_transposed = shape[1] != len(measurements)
            distances = _distances(
                nirs, list(pairs), distance_mm, length_unit, is_transposed, notes
            )
            seconds_per_unit = _time_unit(nirs)
            clock = read_clock(data, shape[is_transposed], seconds_per_unit, notes)
            checked(data["dataTimeSeries"], MOST_FRAMES * _MOST_CHANNELS)
            per_s = round(clock.rate_hz * len(measurements))
            check_claim(per_s, limits.MAX_SAMPLES_PER_S, "samples a second in all")
            marks = _marks(nirs, seconds_per_unit, clock, notes)
            start, dataset = _start(nirs, clock.first_s), data["dataTimeSeries"].name
            factors = text(nirs.get("metaDataTags", {}), "PathLengthFactors")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    channels = {
        column: LightChannel("S{}_D{}".format(*pair), wavelength_nm, distance)
        for pair, distance in distances.items()
        for wavelength_nm, column in sorted(pairs[pair].items())
    }
    optics = Optics(tuple(channels.values()), clock.rate_hz)
    if factors and distance_mm is None:
        optics = _with_factors(optics, factors, notes)
    if bids_dataset.is_data_file(path):
        optics = bids_dataset.with_site_names(path, optics)
    dead = _dead_spans(marks, list(channels.values()), clock)
    return _Snirf(
        Setup(optics=optics),
        clock.duration_s,
        start,
        marks,
        notes,
        path,
        dataset,
        list(channels),
        clock,
        dead,
        is_transposed,
    )


def _with_factors(optics: Optics, tag: str, notes: list[str]) -> Optics:
    """Our export's tag has each site's factors by rising wavelength: `S1_D1=6.1 5.2, S2_D2=…`."""
    entries = re.findall(r"(S\d+_D\d+)=((?:\d+\.\d+ ?)+)", tag)
    stated = [(site, float(dpf)) for site, factors in entries for dpf in factors.split()]
    is_whole = [site for site, _ in stated] == [channel.site for channel in optics.channels]
    if not (is_whole and all(0 < dpf <= 100 for _, dpf in stated)):
        notes.append("Its PathLengthFactors do not fit its channels, and are not used.")
        return optics
    channels = (
        LightChannelWithDpf(channel.site, channel.wavelength_nm, channel.distance_mm, dpf)
        for channel, (_, dpf) in zip(optics.channels, stated, strict=True)
    )
    return Optics(tuple(channels), optics.rate_hz)


def _dead_spans(
    marks: list[Mark], channels: list[LightChannel], clock: FrameClock
) -> list[tuple[list[int], Any]]:
    """Rows, and the first and stop frames, that our own export filled in for lack of light."""
    rows: dict[str | None, list[int]] = {None: list(range(len(channels)))}
    for row, channel in enumerate(channels):
        rows.setdefault(channel.site, []).append(row)
    spans_s: dict[str | None, list[tuple[float, float]]] = {}
    for mark in marks:
        if (found := _DEAD_LIGHT.fullmatch(mark.text)) and found[1] in rows:
            spans_s.setdefault(found[1], []).append((mark.onset_s, mark.onset_s + mark.duration_s))
    return [
        (rows[site], np.rint(np.clip(spans, 0, clock.duration_s) * clock.rate_hz).astype(int))
        for site, spans in spans_s.items()
    ]


def _numbered(group: Any, stem: str) -> list[Any]:
    """The members `stem`, `stem1`, `stem2`… in the order of their numbers."""
    names = [name for name in group if re.fullmatch(rf"{stem}\d*", name)]
    return [group[name] for name in sorted(names, key=lambda name: int(name[len(stem) :] or 0))]


def _measurements(data: Any) -> Any:
    """For each column of the data: type, source, detector and wavelength index."""
    names = ("dataType", "sourceIndex", "detectorIndex", "wavelengthIndex")
    if "measurementLists" in data:
        lists = [np.ravel(checked(data["measurementLists"][n], _MOST_CHANNELS)) for n in names]
        return np.column_stack(lists).astype(int)
    entries = _numbered(data, "measurementList")
    if len(entries) > _MOST_CHANNELS:
        raise SnirfError(f"has {len(entries)} channels; export {_MOST_CHANNELS} or fewer")
    # Processed data may have no wavelength.
    rows = [
        [np.append(numbers(entry, n, _MOST_CHANNELS), 0)[0] for n in names] for entry in entries
    ]
    return np.array(rows, dtype=int).reshape(-1, len(names))


def _raw_data(file: Any, notes: list[str]) -> tuple[Any, Any, Any]:
    found = [(nirs, data) for nirs in _numbered(file, "nirs") for data in _numbered(nirs, "data")]
    if not found:
        raise SnirfError("holds no /nirs/data group, so it is not SNIRF; export it as SNIRF")
    for nirs, data in found:
        measurements = _measurements(data)
        if not (measurements[:, 0] == _RAW_INTENSITY).any():
            continue
        series = data["dataTimeSeries"]
        if (
            series.ndim != 2
            or len(measurements) not in series.shape
            or series.dtype.kind not in "fiu"
        ):
            raise SnirfError(
                f"lists {len(measurements)} channels, but its data are {series.dtype} "
                f"of shape {series.shape}; export it again"
            )
        if len(found) > 1:
            notes.append(f"The file has {len(found)} blocks of data; {data.name} is used.")
        return nirs, data, measurements
    raise SnirfError(
        "holds no raw intensities (data type 1), only processed or other data; "
        "export the recording before its conversion to optical density or hemoglobin"
    )


def _pairs(probe: Any, measurements: Any, notes: list[str]) -> dict[Any, dict[float, int]]:
    """For each source and detector with two wavelengths or more, the column of each."""
    wavelengths_nm = np.ravel(checked(probe["wavelengths"], _MOST_CHANNELS)).astype(float).tolist()
    pairs: dict[Any, dict[float, int]] = {}
    for column, (kind, source, detector, index) in enumerate(measurements.tolist()):
        if kind != _RAW_INTENSITY:
            continue
        if not 1 <= index <= len(wavelengths_nm) or min(source, detector) < 1:
            raise SnirfError(
                f"channel {column + 1} has an index outside the probe; export it again"
            )
        pairs.setdefault((source, detector), {}).setdefault(wavelengths_nm[index - 1], column)
    used = sorted({nm for columns in pairs.values() for nm in columns})
    listed = ", ".join(f"{nm:g}" for nm in used)
    if max(map(len, pairs.values())) < 2:
        raise SnirfError(f"has one wavelength ({listed} nm) at each site; hemoglobin needs two")
    low, high = _WAVELENGTHS_NM
    covered = {
        pair: {nm: column for nm, column in columns.items() if low <= nm <= high}
        for pair, columns in pairs.items()
    }
    kept = {pair: columns for pair, columns in covered.items() if len(columns) >= 2}
    if not kept:
        raise SnirfError(f"has light of {listed} nm; hemoglobin needs two from {low} to {high} nm")
    if left_out := len(measurements) - sum(map(len, kept.values())):
        notes.append(
            f"{left_out} channels are left out: they are not raw light from {low} to {high} nm "
            "with a second wavelength beside it."
        )
    return kept


def _positions(tables: list[Floats], counts: list[int], axes: int, flipped: bool) -> list[Floats]:
    """A row for each optode. MATLAB stores columns, which a square table does not show."""

    def fit(table: Floats, count: int) -> tuple[bool, bool, bool]:
        rows, columns = table.shape
        return rows >= count and columns in (2, 3), rows == count, columns == axes

    fits = [(fit(table, n), fit(table.T, n)) for table, n in zip(tables, counts, strict=True)]
    pairs = list(zip(tables, fits, strict=True))
    flipped = flipped or any(b > a and min(table.shape) > 1 for table, (a, b) in pairs)
    return [table.T if b > a or (b == a and flipped) else table for table, (a, b) in pairs]


def _separations(probe: Any, pairs: list[Any], is_transposed: bool) -> Floats:
    """In the file's unit, from the first layout that is filled in."""
    sources, detectors = np.array(pairs).T - 1
    for layout in ("Pos3D", "Pos2D"):
        names = ("source" + layout, "detector" + layout)
        ends = [np.atleast_2d(numbers(probe, name, 3 * _MOST_CHANNELS)) for name in names]
        if ends[0].size and ends[1].size:
            if any(end.ndim > 2 for end in ends):
                raise SnirfError(f"has positions that are no table; {_DISTANCE_REMEDY}")
            counts = [sources.max() + 1, detectors.max() + 1]
            ends = _positions(ends, counts, int(layout[3]), is_transposed)
            coordinates = max(end[0].size for end in ends)
            check_claim(coordinates, _MOST_COORDINATES, "coordinates for one position")
            separations = np.linalg.norm(ends[0][sources] - ends[1][detectors], axis=1)
            if (separations > 0).any():
                return np.asarray(separations, dtype=float)
    raise SnirfError(f"has no source-detector distances; {_DISTANCE_REMEDY}")


def _distances(
    nirs: Any,
    pairs: list[Any],
    given_mm: float | None,
    given_unit: str | None,
    is_transposed: bool,
    notes: list[str],
) -> dict[Any, float]:
    if given_mm is not None:
        notes.append(f"Every source-detector distance is taken as {given_mm:g} mm.")
        return dict.fromkeys(pairs, float(given_mm))
    separations = _separations(nirs["probe"], pairs, is_transposed)
    unit = (given_unit or text(nirs.get("metaDataTags", {}), "LengthUnit")).lower()
    typical = float(np.median(separations[separations > 0]))
    low, high = _TYPICAL_DISTANCE_MM
    fitting = [name for name, mm in _MM_PER_UNIT.items() if low <= typical * mm <= high]
    if unit not in fitting:
        remedy = _DISTANCE_REMEDY
        if fitting:
            remedy = (
                f"if the positions are in {fitting[0]}, add --length-unit {fitting[0]}, or {remedy}"
            )
        raise SnirfError(
            f"a source-detector distance of {typical:.3g} {unit or '(no unit)'} is implausible "
            f"({low:g} to {high:g} mm is usual); {remedy}"
        )
    low, high = _POSSIBLE_DISTANCE_MM
    distances = zip(pairs, (separations * _MM_PER_UNIT[unit]).tolist(), strict=True)
    kept = {pair: distance for pair, distance in distances if low <= distance <= high}
    if len(kept) < len(pairs):
        notes.append(f"{len(pairs) - len(kept)} sites with an implausible distance are left out.")
    return kept


def _time_unit(nirs: Any) -> float:
    unit = text(nirs.get("metaDataTags", {}), "TimeUnit").lower()
    if unit.startswith("sec"):
        return 1.0
    if unit not in _SECONDS_PER_UNIT:
        raise SnirfError(f"has the time unit {unit!r}; export it with s or ms")
    return _SECONDS_PER_UNIT[unit]


def _marks(nirs: Any, seconds_per_unit: float, clock: FrameClock, notes: list[str]) -> list[Mark]:
    """Each mark once: Homer3 can store a condition as both `stim1` and `stim01`."""
    found: set[tuple[float, str, float]] = set()
    values = count = text_bytes = 0
    for stim in _numbered(nirs, "stim"):
        rows = np.atleast_2d(numbers(stim, "data", _MOST_VALUES))
        name = text(stim, "name")
        values, count = values + rows.size, count + len(rows)
        text_bytes += len(rows) * len(name)
        check_claim(values, _MOST_VALUES, "values in its stim tables")
        check_claim(count, limits.MAX_ANNOTATIONS, "marks in its stim tables")
        check_claim(text_bytes, limits.MAX_ANNOTATION_BYTES, "bytes of names of marks")
        if _is_by_column(rows):
            rows = rows.T
            check_claim(count := count + len(rows) - 3, limits.MAX_ANNOTATIONS, "marks")
        for onset, duration in rows[:, :2].tolist() if rows.shape[1] > 1 else ():
            if math.isfinite(onset):
                found.add((onset, name, duration if 0 < duration < math.inf else 0.0))

    def inside(unit_s: float) -> int:
        return sum(
            -1 <= onset * unit_s - clock.first_s <= clock.duration_s >= duration * unit_s
            for onset, _, duration in found
        )

    # The format has marks in seconds whatever its TimeUnit, but not every writer has.
    unit_s = seconds_per_unit if inside(1.0) <= len(found) / 2 < inside(seconds_per_unit) else 1.0
    if unit_s != 1:
        notes.append("Its marks fit the recording only in its TimeUnit, and are read in that.")
    return [
        Mark(onset * unit_s - clock.first_s, name, duration * unit_s)
        for onset, name, duration in sorted(found)
    ]


def _is_by_column(rows: Floats) -> bool:
    """Whether three rows are the onsets, the durations and the values, as MATLAB stores them."""
    if rows.ndim != 2 or len(rows) != 3 or not rows.size:
        return False
    is_steady = not np.ptp(rows[1]) or not np.ptp(rows[2])
    return rows.shape[1] == 1 or bool(is_steady and (np.diff(rows[0]) > 0).all())


def _start(nirs: Any, first_s: float) -> datetime | None:
    """The time of the first frame. Times that begin weeks from zero are a device's own."""
    tags = nirs.get("metaDataTags", {})
    try:
        return datetime.fromisoformat(
            f"{text(tags, 'MeasurementDate')}T{text(tags, 'MeasurementTime')}"
        ) + timedelta(seconds=first_s if abs(first_s) < LONGEST_S else 0)
    except (ValueError, OverflowError):
        return None
