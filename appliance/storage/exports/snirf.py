"""A night's light as SNIRF 1.1: raw intensities, less the ambient reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from appliance.signals import Event, Floats
from appliance.storage.atomic import replacing
from appliance.storage.edf.annotations import GAP_TEXT
from appliance.storage.edf.writer import ascii_text
from appliance.storage.exports.gaps import GAP_JOIN_S, Hold, Spans
from appliance.storage.exports.probe import ProbeGeometry
from appliance.storage.exports.source import ExportSource

_CONTINUOUS_WAVE = 1
_SEARCH_S = 120
_AUXILIARIES = {"ambient": "V", "LED current": "mA"}


def has_light(contents: ExportSource) -> bool:
    return _first_light(contents) is not None


def write_snirf(path: Path, contents: ExportSource) -> tuple[ProbeGeometry, list[Event]]:
    """Returns the probe and the events as they were written."""
    import h5py

    optics, first_light = contents.night.setup.optics, _first_light(contents)
    assert optics and first_light is not None
    probe = ProbeGeometry(optics)
    # Through a Python file, a full disk is an OSError like any other.
    with (
        replacing(path, ".part") as draft,
        draft.open("w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        _put(file, {"formatVersion": "1.1"})
        nirs = file.create_group("nirs")
        _put(nirs.create_group("metaDataTags"), _tags(contents, probe))
        _put(nirs.create_group("probe"), _probe_fields(probe))
        gaps = _write_series(nirs, contents, probe, Hold(first_light))
        events = [*contents.events(), *gaps]
        _write_stimuli(nirs, events)
    return probe, events


def _readings(contents: ExportSource, first_s: int, stop_s: int) -> Floats | None:
    """The intensities, then each auxiliary in turn, as rows by frames."""
    light = contents.night.read(first_s, stop_s).light
    if light is None or light.ambient is None or light.current_ma is None:
        return None
    return np.concatenate([light.lit - light.ambient, light.ambient, light.current_ma])


def _first_light(contents: ExportSource) -> Floats | None:
    for first_s in range(0, contents.seconds, _SEARCH_S):
        readings = _readings(contents, first_s, min(first_s + _SEARCH_S, contents.seconds))
        if readings is None:
            break
        if len(lit := np.flatnonzero(np.isfinite(readings[0]))):
            return readings[:, lit[0]]
    return None


def _put(group: Any, fields: Mapping[str, Any]) -> None:
    """The format wants strings of variable length, 32-bit integers and true scalars."""
    import h5py

    for name, value in fields.items():
        sample = value[0] if isinstance(value, list) else value
        types = {str: h5py.string_dtype(), int: np.int32}
        group.create_dataset(name, data=value, dtype=types.get(type(sample), np.float64))


def _ascii(text: str) -> str:
    """The format's own library fails on anything else. Escapes keep different notes apart."""
    return ascii_text(text, "backslashreplace")


def _tags(contents: ExportSource, probe: ProbeGeometry) -> dict[str, str]:
    start = contents.start
    date, _, time = start.isoformat(timespec="milliseconds").partition("T") if start else [""] * 3
    return {
        "SubjectID": _ascii(contents.name) or "X",
        "MeasurementDate": date or "unknown",
        "MeasurementTime": time or "unknown",
        "LengthUnit": "mm",
        "TimeUnit": "s",
        "FrequencyUnit": "Hz",
        "ManufacturerName": "Somnobox",
        "SignalSource": contents.source,
        "Sites": ", ".join(f"S{n}_D{n}={_ascii(site)}" for n, site in enumerate(probe.sites, 1)),
        "SampleClock": f"{contents.measured_rate} for a nominal 250 Hz",
    }


def _probe_fields(probe: ProbeGeometry) -> dict[str, Any]:
    numbers = range(1, len(probe.sites) + 1)
    return {
        "wavelengths": np.array(probe.wavelengths_nm, float),
        "sourcePos3D": probe.sources_mm,
        "detectorPos3D": probe.detectors_mm,
        "sourceLabels": [f"S{number}" for number in numbers],
        "detectorLabels": [f"D{number}" for number in numbers],
    }


def _write_series(
    nirs: Any, contents: ExportSource, probe: ProbeGeometry, hold: Hold
) -> list[Event]:
    """Returns the gaps. They are filled, since one NaN spoils a whole channel in MNE and Homer3."""
    rate_hz, count = round(probe.rate_hz), len(probe.columns)
    frames = contents.seconds * rate_hz
    data = nirs.create_group("data1")
    series = data.create_dataset("dataTimeSeries", (frames, count), np.float64)
    times = data.create_dataset("time", (frames,), np.float64)
    for number, column in enumerate(probe.columns, 1):
        fields = {"sourceIndex": column.site, "detectorIndex": column.site}
        fields |= {"wavelengthIndex": column.wavelength, "dataType": _CONTINUOUS_WAVE}
        _put(data.create_group(f"measurementList{number}"), {**fields, "dataTypeIndex": 1})
    auxiliaries: dict[int, Any] = {}
    for block, (name, unit) in enumerate(_AUXILIARIES.items(), 1):
        for column in probe.columns:
            aux = nirs.create_group(f"aux{len(auxiliaries) + 1}")
            _put(aux, {"name": f"{name} {column.name}", "dataUnit": unit})
            aux["time"] = times
            values = aux.create_dataset("dataTimeSeries", (frames, 1), np.float32)
            auxiliaries[block * count + column.row] = values

    gaps = Spans(rate_hz, GAP_JOIN_S)
    for first_s, stop_s in contents.stretches():
        readings = _readings(contents, first_s, stop_s)
        assert readings is not None
        missing = np.isnan(readings[0])
        gaps.add(missing)
        readings = hold.fill(readings, missing)
        span = slice(first_s * rate_hz, stop_s * rate_hz)
        series[span] = readings[[column.row for column in probe.columns]].T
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
