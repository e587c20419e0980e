"""Opening named streams as a source, and telling how each stream would be used."""

from __future__ import annotations

import contextlib
import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from appliance.analysis.nirs.beer_lambert import optical_constants
from appliance.config import Config
from appliance.hardware.bring_up import Check
from appliance.hardware.lsl.inlet import (
    Receiver,
    clock_s,
    find_streams,
    read_metadata,
    visible_streams,
)
from appliance.hardware.lsl.metadata import Role, StreamMetadata, printable
from appliance.hardware.lsl.source import Input, LslSource
from appliance.results.lsl_input.leads import plan_leads
from appliance.results.lsl_input.light import plan_light
from appliance.signals import (
    ADS1299_CODE_LIMIT,
    SAMPLE_RATE_HZ,
    Acquisition,
    Channel,
    InputError,
    Kind,
    Optics,
    Setup,
)
from appliance.storage.channels import microvolts_per
from appliance.storage.montage import KIND_NAMES, FileLead, list_labels

_CODES = ADS1299_CODE_LIMIT + 1
_BIOPOTENTIALS = (Kind.EEG, Kind.EOG, Kind.EMG, Kind.ECG)
_BIOPOTENTIAL_STEP_UV = 0.05
"""Gives ±419 mV, which has room for the offsets of an amplifier that passes DC."""
_SENSOR_STEP_UV = 0.5
_STEPS = (1e-5, 1e-3, 0.1, 1.0)
"""For other units. They lie far apart, so that a restart picks the same and continues its night."""
_HEADROOM = 16
_LIGHT_RANGE_V = 10.0
_FIRST_SAMPLES_S = 10.0
log = logging.getLogger("somnobox")


def open_streams(config: Config, wait_s: float = 10.0) -> LslSource:
    """The source for `[lsl_input]`. An InputError asks for what is missing."""
    settings = config.lsl_input
    found = find_streams(settings.streams, wait_s)
    receivers = [Receiver(*pair) for pair in zip(found, settings.streams, strict=True)]
    _check_roles([each.metadata for each in receivers])
    by_role = {each.metadata.role: each for each in receivers}
    signals, light = by_role["biopotentials"], by_role.get("light")
    leads, notes = plan_leads(signals.metadata, settings)
    optics, places = _plan_light(light.metadata, config) if light else (None, [])
    with contextlib.ExitStack() as on_failure:
        for receiver in receivers:
            on_failure.callback(receiver.stop)
            receiver.start()
        steps = tuple(_step(lead, signals) for lead in leads)
        light_step = _light_range(light, places, config) / _CODES if light else 0.0
        channels = tuple(
            replace(
                lead.channel, rate_hz=float(SAMPLE_RATE_HZ), limits=(-step * _CODES, step * _CODES)
            )
            for lead, step in zip(leads, steps, strict=True)
        )
        acquisition = Acquisition(
            f"LSL stream {signals.metadata.name}",
            Setup(channels, optics, config.board.mains_hz),
            steps,
            light_step,
            "lsl",
        )
        source = LslSource(
            acquisition,
            Input(signals, tuple(lead.weights for lead in leads)),
            Input(light, tuple(((place, 1.0),) for place in places)) if light else None,
            by_role.get("markers"),
        )
        on_failure.pop_all()
    log.info("%s: %s", signals.metadata.name, " ".join([_describe_leads(leads), *notes]))
    if light and optics:
        log.info("%s: %s", light.metadata.name, _describe_light(optics))
    return source


def check_streams(config: Config) -> Iterator[Check]:
    """How each named stream would be used; with no names, each one on the network."""
    names, streams = config.lsl_input.streams, []
    try:
        for found in find_streams(names, 5.0) if names else visible_streams():
            try:
                stream = read_metadata(found)
                yield Check(stream.name, "ok", f"{_describe_stream(stream)} {_use(stream, config)}")
                streams.append(stream)
            except InputError as error:
                name = printable(found.name())
                cause, _, remedy = str(error).removeprefix(f"{name}: ").partition("; ")
                yield Check(name, "fail" if names else "warn", cause, remedy)
        if names and len(streams) == len(names):
            _check_roles(streams)
        elif not names and not any(each.role == "biopotentials" for each in streams):
            raise InputError(
                "no stream of biopotentials can be used; start a sender on this network, "
                "or give what is asked for above"
            )
    except InputError as error:
        cause, _, remedy = str(error).partition("; ")
        yield Check("streams", "fail", cause, remedy)


def _check_roles(streams: Sequence[StreamMetadata]) -> None:
    roles: list[Role] = [stream.role for stream in streams]
    if "biopotentials" not in roles or len(set(roles)) < len(roles):
        found = ", ".join(f"{stream.name} holds {stream.role}" for stream in streams)
        raise InputError(
            f"{found}; name one stream of biopotentials, and at most one each of light and markers"
        )


def _plan_light(stream: StreamMetadata, config: Config) -> tuple[Optics, list[int]]:
    optics, places = plan_light(stream, config.lsl_input)
    optical_constants(optics, config.nirs)  # It refuses wavelengths that it has no constants for.
    return optics, places


def _use(stream: StreamMetadata, config: Config) -> str:
    if stream.role == "markers":
        return "Each sample becomes a mark."
    if stream.role == "light":
        return _describe_light(_plan_light(stream, config)[0])
    leads, notes = plan_leads(stream, config.lsl_input)
    return " ".join([_describe_leads(leads), *notes])


def _describe_stream(stream: StreamMetadata) -> str:
    rate = f" at {stream.rate_hz:g} Hz" if stream.rate_hz else ""
    channels = f"{stream.channel_count} channel{'s' * (stream.channel_count != 1)}"
    return f"{stream.role.capitalize()} from {stream.host}, {channels}{rate}."


def _describe_leads(leads: Sequence[FileLead]) -> str:
    by_kind: dict[str, list[Channel]] = {}
    for lead in leads:
        by_kind.setdefault(KIND_NAMES.get(lead.channel.kind, "only stored"), []).append(
            lead.channel
        )
    uses = "; ".join(f"{name}: {list_labels(channels)}" for name, channels in by_kind.items())
    return f"Resampled to {SAMPLE_RATE_HZ} Hz. {uses}."


def _describe_light(optics: Optics) -> str:
    sites: dict[str, list[str]] = {}
    for light in optics.channels:
        site = f"{light.site} ({light.distance_mm:g} mm)"
        sites.setdefault(site, []).append(f"{light.wavelength_nm:g}")
    uses = "; ".join(f"{site}: {', '.join(nm)} nm" for site, nm in sites.items())
    return f"Resampled to {optics.rate_hz:g} Hz. {uses}."


def _step(lead: FileLead, receiver: Receiver) -> float:
    """The size of one stored code, in the lead's unit."""
    if lead.channel.unit == "uV":
        is_biopotential = lead.channel.kind in _BIOPOTENTIALS
        return _BIOPOTENTIAL_STEP_UV if is_biopotential else _SENSOR_STEP_UV
    if lead.channel.unit == "%":
        return _STEPS[1]
    peak = _first_peak(receiver, [place for place, _ in lead.weights])
    if receiver.metadata.format.startswith("int"):
        peak = max(peak, 2.0**15)
    # A sensor that is not on yet tells nothing of its range.
    return next((step for step in _STEPS if step * _CODES > _HEADROOM * (peak or 100)), _STEPS[-1])


def _light_range(receiver: Receiver, places: Sequence[int], config: Config) -> float:
    if config.lsl_input.light_range:
        return config.lsl_input.light_range
    stream, peak = receiver.metadata, _first_peak(receiver, places)
    units = {microvolts_per(each.get("unit", "")) for each in stream.channels if "unit" in each}
    if 1e6 in units and peak < _LIGHT_RANGE_V / 2:
        return _LIGHT_RANGE_V
    if not peak:
        raise InputError(
            f"{stream.name}: it sends no light, so its range is not known; start its measurement, "
            "or set light_range under [lsl_input]"
        )
    return float(4.0 ** math.ceil(math.log(_HEADROOM * peak, 4)))


def _first_peak(receiver: Receiver, places: Sequence[int]) -> float:
    """The largest of some channels' first samples; 0 if none comes. They are still recorded."""
    while not receiver.chunks and clock_s() - receiver.heard_s < _FIRST_SAMPLES_S:
        time.sleep(0.02)
    values = [np.abs(chunk.values[:, places].astype(float)) for chunk in receiver.chunks.copy()]
    return max((float(each[np.isfinite(each)].max(initial=0)) for each in values), default=0.0)
