"""A recording behind the simulated board. What it lacks is a detached electrode or no probe."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from appliance.hardware.layout import BoardLayout, lay_out
from appliance.hardware.montage import LABEL_LENGTH, REFERENCE_UV, label_flaw
from appliance.hardware.profile import load_profile
from appliance.hardware.settings import GAINS, BoardSettings, LeadSettings
from appliance.signals import (
    SAMPLE_RATE_HZ,
    Acquisition,
    Channel,
    Floats,
    InputError,
    Kind,
    Light,
    Optics,
    Recording,
    read_channels,
    sample_at,
)
from appliance.simulation.resampling import SincInterpolator
from appliance.simulation.source import DETECTORS, LEDS, Chunk
from appliance.storage.channels import microvolts_per

_WIDER = {"somnobox-8": "somnobox-16"}
_SLOWEST_HZ = 0.5
_OPENING_S = 30
_BELT_SHARE = 0.5
"""A signal that is no voltage is scaled so that its limits take this much of the input's range."""
_PREFERRED = r"(?i)\b(c[34z]|f[34z]|fpz|o[12]|thor\w*|rib\w*|chest|abd\w*)\b"
"""Where there are more channels than inputs: the sites that sleep is scored from, and belts."""


class Replay:
    """A recording as a `PhysiologySource`."""

    def __init__(self, recording: Recording, settings: BoardSettings) -> None:
        self._recording = recording
        self.samples = sample_at(recording.duration_s, SAMPLE_RATE_HZ)
        self.warnings: list[str] = []
        self._time_s = 0
        channels = recording.setup.channels
        usable = [index for index, channel in enumerate(channels) if _playable(channel)]
        usable.sort(key=lambda index: not re.search(_PREFERRED, channels[index].label))
        if len(usable) > load_profile(settings.profile).inputs:
            wider = _WIDER.get(settings.profile, settings.profile)
            settings = msgspec.structs.replace(settings, profile=wider)
        self._rows = sorted(_take_turns(channels, usable)[: load_profile(settings.profile).inputs])
        self._lights = _light_rows(recording.setup.optics)
        opening = read_channels(recording, self._rows, 0, _OPENING_S)
        self._fits = [
            _fit(channels[row], values, settings.gain)
            for row, values in zip(self._rows, opening, strict=True)
        ]
        self.layout = self._lay_out(settings)
        self.idle_leads = range(len(self._rows), len(self.layout.leads))
        if not self.layout.profile.probe:
            self._lights = {}
        if not self._rows and not self._lights:
            raise InputError(
                "the recording has no channel that this board could measure; "
                "name its channels with --eeg, or use 'somnobox analyze'"
            )
        if left := [each.label for row, each in enumerate(channels) if row not in self._rows]:
            more = f" and {len(left) - 12} more" if len(left) > 12 else ""
            self.warnings.append(f"No input for {', '.join(left[:12])}{more}: not replayed.")
        self._interpolators = {
            rate_hz: SincInterpolator(rate_hz)
            for rate_hz in {channels[row].rate_hz for row in self._rows}
        }
        self._usual_light: dict[int, float] = {}

    def _lay_out(self, settings: BoardSettings) -> BoardLayout:
        """The file's channels take the first inputs, and the usual leads fill the rest."""
        usual = lay_out(msgspec.structs.replace(settings, montage=()))
        shared = usual.profile.reference == "srb1"
        leads: dict[str, LeadSettings] = {}
        for row, (_, gain) in zip(self._rows, self._fits, strict=True):
            channel = self._recording.setup.channels[row]
            label = _free_label(channel.label, list(leads))
            leads[label.lower()] = LeadSettings(
                label, channel.kind, False if shared else None, gain
            )
        played = {lead.kind for lead in leads.values()}
        for lead in sorted(usual.leads, key=lambda lead: lead.kind in played):
            if len(leads) < usual.profile.inputs:
                idle = LeadSettings(lead.label, lead.kind, False if shared else None)
                leads.setdefault(lead.label.lower(), idle)
        return lay_out(msgspec.structs.replace(settings, montage=tuple(leads.values())))

    @property
    def acquisition(self) -> Acquisition:
        """The board's, but with the file's mains frequency and probe."""
        acquisition, theirs = self.layout.acquisition("replay"), self._recording.setup
        optics = acquisition.setup.optics
        if optics and theirs.optics and self._lights:
            lights = {led: theirs.optics.channels[row] for led, row in self._lights.items()}
            idle = {
                led: replace(lights[led - led % DETECTORS], site="Unused") for led in range(LEDS)
            }
            optics = replace(optics, channels=tuple((idle | lights).values()))
        setup = replace(acquisition.setup, optics=optics, mains_hz=theirs.mains_hz)
        return replace(acquisition, setup=setup)

    def next(self, seconds: int) -> Chunk:
        setup = self._recording.setup
        chunk = Chunk.empty(len(self.layout.leads), seconds)
        reach_s = math.ceil(max((it.reach_s for it in self._interpolators.values()), default=1))
        from_s = max(0, self._time_s - reach_s)
        block = self._recording.read(from_s, self._time_s + seconds + reach_s)
        first, count = self._time_s * SAMPLE_RATE_HZ, seconds * SAMPLE_RATE_HZ
        for lead, (row, (scale, gain)) in enumerate(zip(self._rows, self._fits, strict=True)):
            channel = setup.channels[row]
            first_value = sample_at(from_s, channel.rate_hz)
            values = self._interpolators[channel.rate_hz](
                block.signals[row], first_value, first, count
            )
            chunk.microvolts[lead] = scale * values
            self._note_clipping(channel, chunk.microvolts[lead], gain)
        if self._lights and block.light and setup.optics:
            rate_hz = setup.optics.rate_hz
            frames = (first + np.arange(count)) * rate_hz / SAMPLE_RATE_HZ
            self._shine(chunk, block.light, frames - sample_at(from_s, rate_hz))
        self._time_s += seconds
        return chunk

    def _note_clipping(self, channel: Channel, microvolts: Floats, gain: int) -> None:
        warning = (
            f"{channel.label} goes beyond the ADS1299's range, and is clipped; lower board.gain."
        )
        if warning not in self.warnings and (np.abs(microvolts) > _room_uv(gain)).any():
            self.warnings.append(warning)

    def _shine(self, chunk: Chunk, light: Light, positions: Floats) -> None:
        own = light.lit if light.ambient is None else light.lit - light.ambient
        if light.current_ma is not None:
            own = own / np.where(light.current_ma > 0, light.current_ma, np.nan)
        for led, row in self._lights.items():
            good = own[row][own[row] > 0]
            if len(good):
                usual = self._usual_light.setdefault(led, float(np.median(good)))
                values = np.interp(positions, np.arange(own.shape[1]), own[row] / usual)
                chunk.transmission[led] = np.nan_to_num(values).clip(0, 100)


def _playable(channel: Channel) -> bool:
    measurable = channel.kind not in (Kind.OTHER, Kind.SPO2) or bool(microvolts_per(channel.unit))
    return measurable and channel.rate_hz >= _SLOWEST_HZ


def _room_uv(gain: int) -> float:
    """With a little over, for a file that an ADS1299 recorded at its rail."""
    return REFERENCE_UV / gain * 1.001


def _largest(values: ArrayLike) -> float:
    sizes = np.abs(values)
    return float(np.max(sizes[np.isfinite(sizes)], initial=0))


def _fit(channel: Channel, opening: Floats, gain: int) -> tuple[float, int]:
    """Microvolts for each of a channel's units, and the gain at which its offset fits."""
    scale = microvolts_per(channel.unit)
    if scale and channel.kind not in (Kind.BREATH, Kind.ABDOMEN, Kind.AIRFLOW):
        fitting = [each for each in GAINS if scale * _largest(opening) <= _room_uv(each)]
        return scale, min(gain, max(fitting, default=GAINS[0]))
    largest = _largest(channel.limits or 10 * opening) or 1.0
    if not scale or largest * scale > _room_uv(gain):
        scale = _BELT_SHARE * REFERENCE_UV / gain / largest
    return scale, gain


def _take_turns(channels: Sequence[Channel], rows: Sequence[int]) -> list[int]:
    """Two of each kind first, so that a large cap leaves room for the eyes and the chin."""
    seen: dict[Kind, int] = {}
    ranks = {}
    for row in rows:
        kind = channels[row].kind
        seen[kind] = seen.get(kind, 0) + 1
        ranks[row] = (kind is Kind.OTHER, min(seen[kind], 3), kind is not Kind.EEG)
    return sorted(rows, key=ranks.__getitem__)


def _free_label(label: str, taken: Sequence[str]) -> str:
    letters = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    label = stem = "".join(filter(str.isprintable, letters))[:LABEL_LENGTH].strip()
    number = 1
    while label.lower() in (*taken, "", "off") or label_flaw(label):
        number += 1
        label = f"{stem[: LABEL_LENGTH - 4]} #{number}".strip()
    return label


def _light_rows(optics: Optics | None) -> dict[int, int]:
    """For each LED, the file's row: the outer wavelengths of its first sites that have two."""
    by_site: dict[str, list[tuple[float, int]]] = {}
    for row, light in enumerate(optics.channels if optics else ()):
        by_site.setdefault(light.site, []).append((light.wavelength_nm, row))
    sites = [rows for rows in by_site.values() if len(rows) > 1][:DETECTORS]
    return {
        detector + DETECTORS * longer: pick(rows)[1]
        for detector, rows in enumerate(sites)
        for longer, pick in enumerate((min, max))
    }
