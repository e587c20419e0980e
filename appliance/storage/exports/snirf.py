"""A night's light as SNIRF 1.1: the probe, intensities, their bad spans and the raw readings."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from appliance.dsp.gaps import ForwardFill
from appliance.schema.hemoglobin import OpticalConstants
from appliance.signals import Event, Floats, Light, Optics
from appliance.storage.atomic import replacing
from appliance.storage.edf.annotations import GAP_TEXT
from appliance.storage.edf.writer import ascii_text
from appliance.storage.exports.light import UsableLight
from appliance.storage.exports.source import GAP_JOIN_S, ExportSource, SpanFinder

# The 10-20 system's ring around an average head, seen from above. The axes run from between the
# ears to the right, to the nose and up.
_RING_CENTER_MM = np.array([0.0, 20.0, 28.0])
_RING_RADIUS_MM = 100.0
_RING_DEGREES = {"fpz": 0, "fp1": -18, "fp2": 18, "af7": -36, "af8": 36, "f7": -54, "f8": 54}
_UNPLACED_DEGREES = (72, 18)
"""Other sites go on round the ring from here, in such steps: only their distance is true."""
_CONTINUOUS_WAVE = 1
_SEARCH_S = 120
_AUXILIARIES = {"ambient": "V", "LED current": "mA", "uncorrected": "V"}


@dataclass(frozen=True)
class ProbeChannel:
    """One light channel. Sites and wavelengths count from 1."""

    row: int
    site: int
    wavelength: int
    wavelength_nm: float

    @property
    def name(self) -> str:
        """As MNE calls it."""
        return f"S{self.site}_D{self.site} {int(self.wavelength_nm)}"


class ProbeGeometry:
    """One source and one detector for each site, with a site's wavelengths side by side."""

    def __init__(self, optics: Optics) -> None:
        self.rate_hz = optics.rate_hz
        distances_mm = {channel.site: channel.distance_mm for channel in optics.channels}
        self.sites = list(distances_mm)
        self.wavelengths_nm = sorted({channel.wavelength_nm for channel in optics.channels})
        columns = (
            ProbeChannel(
                row,
                self.sites.index(channel.site) + 1,
                self.wavelengths_nm.index(channel.wavelength_nm) + 1,
                channel.wavelength_nm,
            )
            for row, channel in enumerate(optics.channels)
        )
        self.columns = sorted(columns, key=lambda column: (column.site, column.wavelength))
        ends = [_ends_mm(i, *site) for i, site in enumerate(distances_mm.items())]
        self.sources_mm, self.detectors_mm = np.swapaxes(ends, 0, 1)


def _ends_mm(index: int, site: str, distance_mm: float) -> tuple[Floats, Floats]:
    first, step = _UNPLACED_DEGREES
    angle = math.radians(_RING_DEGREES.get(site.lower(), first + step * index))
    middle = _RING_CENTER_MM + _RING_RADIUS_MM * np.array([math.sin(angle), math.cos(angle), 0])
    outward = math.copysign(distance_mm / 2, angle)
    half = outward * np.array([math.cos(angle), -math.sin(angle), 0])
    return middle - half, middle + half


def has_light(source: ExportSource) -> bool:
    return _first_light(source) is not None


def write_snirf(path: Path, source: ExportSource) -> tuple[ProbeGeometry, list[Event], list[str]]:
    """Returns the probe and the events as they were written, and each site's fault, if any."""
    import h5py

    optics, first_light = source.night.setup.optics, _first_light(source)
    assert optics and first_light is not None
    source.expect_passes(2)
    probe, light = ProbeGeometry(optics), UsableLight(source, optics)
    # Through a Python file, a full disk is an OSError like any other.
    with (
        replacing(path, ".part") as draft,
        draft.open("w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        _put(file, {"formatVersion": "1.1"})
        nirs = file.create_group("nirs")
        _put(nirs.create_group("metaDataTags"), _tags(source, probe))
        _put(nirs.create_group("probe"), _probe_fields(probe))
        gaps = _write_series(nirs, source, probe, light, ForwardFill(first_light))
        events = [*source.events(), *gaps, *light.bad_spans()]
        _write_stimuli(nirs, events)
    return probe, events, light.faults()


def _readings(light: Light | None) -> Floats | None:
    """Each auxiliary in turn, as rows by frames."""
    if light is None or light.ambient is None or light.current_ma is None:
        return None
    return np.concatenate([light.ambient, light.current_ma, light.lit - light.ambient])


def _first_light(source: ExportSource) -> Floats | None:
    for first_s in range(0, source.seconds, _SEARCH_S):
        readings = _readings(
            source.night.read(first_s, min(first_s + _SEARCH_S, source.seconds)).light
        )
        if readings is None:
            break
        if len(lit := np.flatnonzero(np.isfinite(readings[0]))):
            return readings[:, lit[0]]
    return None


def _put(group: Any, fields: Mapping[str, Any]) -> None:
    """The format wants strings of variable length, 32-bit integers and true scalars."""
    import h5py

    for name, value in fields.items():
        sample = value
        while isinstance(sample, list):
            sample = sample[0]
        types = {str: h5py.string_dtype(), int: np.int32}
        group.create_dataset(name, data=value, dtype=types.get(type(sample), np.float64))


def _ascii(text: str) -> str:
    """The format's own library fails on anything else. Escapes keep different notes apart."""
    return ascii_text(text, "backslashreplace")


def _tags(source: ExportSource, probe: ProbeGeometry) -> dict[str, str]:
    start = source.start
    date, _, time = start.isoformat(timespec="microseconds").partition("T") if start else [""] * 3
    return {
        "SubjectID": _ascii(source.name) or "X",
        "MeasurementDate": date or "unknown",
        "MeasurementTime": time or "unknown",
        **({"MeasurementDateUnsure": source.start_caveat} if source.start_caveat else {}),
        "LengthUnit": "mm",
        "TimeUnit": "s",
        "FrequencyUnit": "Hz",
        "ManufacturerName": "Somnobox",
        "SignalSource": source.origin,
        "Sites": ", ".join(f"S{n}_D{n}={_ascii(site)}" for n, site in enumerate(probe.sites, 1)),
        "SampleClock": f"{source.measured_rate} for a nominal 250 Hz",
        **_path_factors(source),
        **({"DisturbedBreathing": _ascii(source.breathing_line)} if source.breathing else {}),
    }


def _path_factors(source: ExportSource) -> dict[str, str]:
    """What another tool needs in order to give the night's own micromolar values."""
    try:
        constants = msgspec.convert(source.night.description.optical_constants, OpticalConstants)
    except msgspec.ValidationError:
        return {}
    sites = (
        f"S{number}_D{number}=" + " ".join(f"{factor:.4f}" for factor in site.dpf)
        for number, site in enumerate(constants.sites, 1)
    )
    return {"PathLengthFactors": ", ".join(sites)}


def _probe_fields(probe: ProbeGeometry) -> dict[str, Any]:
    numbers = range(1, len(probe.sites) + 1)
    return {
        "wavelengths": np.array(probe.wavelengths_nm, float),
        "sourcePos3D": probe.sources_mm,
        "detectorPos3D": probe.detectors_mm,
        "sourceLabels": [[f"S{number}"] for number in numbers],
        "detectorLabels": [f"D{number}" for number in numbers],
    }


def _write_series(
    nirs: Any, source: ExportSource, probe: ProbeGeometry, light: UsableLight, hold: ForwardFill
) -> list[Event]:
    """Returns the gaps. They are filled, since one NaN spoils a whole channel in MNE and Homer3."""
    rate_hz, count = round(probe.rate_hz), len(probe.columns)
    frames = source.seconds * rate_hz
    data = nirs.create_group("data1")
    series = data.create_dataset("dataTimeSeries", (frames, count), np.float64)
    times = data.create_dataset("time", (frames,), np.float64)
    for number, column in enumerate(probe.columns, 1):
        fields = {"sourceIndex": column.site, "detectorIndex": column.site}
        fields |= {"wavelengthIndex": column.wavelength, "dataType": _CONTINUOUS_WAVE}
        _put(data.create_group(f"measurementList{number}"), {**fields, "dataTypeIndex": 1})
    auxiliaries: dict[int, Any] = {}
    for block, (name, unit) in enumerate(_AUXILIARIES.items()):
        for column in probe.columns:
            aux = nirs.create_group(f"aux{len(auxiliaries) + 1}")
            _put(aux, {"name": f"{name} {column.name}", "dataUnit": unit})
            aux["time"] = times
            values = aux.create_dataset("dataTimeSeries", (frames, 1), np.float32)
            auxiliaries[block * count + column.row] = values

    gaps = SpanFinder(rate_hz, GAP_JOIN_S)
    for first_s, stretch, volts in light.intensities():
        readings = _readings(stretch)
        assert readings is not None
        missing = np.isnan(readings[0])
        gaps.extend(missing)
        readings = hold.fill(readings, missing)
        span = slice(first_s * rate_hz, first_s * rate_hz + len(missing))
        series[span] = volts[[column.row for column in probe.columns]].T
        times[span] = np.arange(span.start, span.stop) / rate_hz
        for row, values in auxiliaries.items():
            values[span] = readings[row, :, None].astype(np.float32)
    return gaps.events(GAP_TEXT)


def _write_stimuli(nirs: Any, events: Sequence[Event]) -> None:
    rows: dict[str, set[tuple[float, float, float]]] = {}
    for event in events:
        rows.setdefault(_ascii(event.kind), set()).add((event.onset_s, event.duration_s, 1.0))
    for number, (name, marks) in enumerate(rows.items(), 1):
        _put(nirs.create_group(f"stim{number}"), {"name": name, "data": np.array(sorted(marks))})
