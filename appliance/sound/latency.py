"""The doctor's checks of sound: that it can be played, and how late it comes out of the cable."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import signal

from appliance.hardware import ads1299
from appliance.hardware.board import wirings
from appliance.hardware.bring_up import Check, set_up_for_a_night
from appliance.hardware.connection import Connection
from appliance.hardware.doctor.capture import capture
from appliance.hardware.sampler import Montage
from appliance.signals import SAMPLE_RATE_HZ, Floats, InputError
from appliance.sound.alsa import open_device
from appliance.sound.output import Player, play_once
from appliance.sound.settings import SoundSettings
from appliance.sound.waveforms import RATE_HZ, Sounds

_SWEEP_HZ, _SWEEP_S, _SWEEPS = (15.0, 75.0), 0.6, 5
_LEVEL_DB = -40.0
"""About 15 mV from a headphone output: far over the noise, and within the range at any gain."""
_DELAYS_S = np.arange(-0.02, 0.3, 0.0005)
_LEAST_CORRELATION = 0.7
_AGREE_MS = 5.0
_NAME = "sound latency"


def sweep(times_s: Floats) -> np.ndarray:
    """A tone that rises through what both a sound card and the ADS1299 pass, as a phasor."""
    low, high = _SWEEP_HZ
    turns = low * times_s + (high - low) * times_s**2 / (2 * _SWEEP_S)
    taper = np.sin(np.pi * np.clip(times_s / _SWEEP_S, 0, 1)) ** 2
    return np.asarray(taper * np.exp(2j * np.pi * turns))


def delay_ms(samples: Floats, times_s: Floats, played_s: float) -> float | None:
    """How long after `played_s` the sweep is in the samples, of either sign; None if it is not."""
    near = (times_s >= played_s + _DELAYS_S[0]) & (times_s < played_s + _DELAYS_S[-1] + _SWEEP_S)
    if near.sum() < _SWEEP_S * SAMPLE_RATE_HZ:
        return None
    heard = signal.detrend(samples[near])
    expected = sweep(times_s[near] - played_s - _DELAYS_S[:, None])
    match = np.abs(expected @ heard)
    best = int(match.argmax())
    most = np.linalg.norm(expected[best]) * np.linalg.norm(heard) / np.sqrt(2)
    return float(1e3 * _DELAYS_S[best]) if match[best] > _LEAST_CORRELATION * most > 0 else None


def judge(delays_ms: list[float | None], settings: SoundSettings) -> Check:
    found = [delay for delay in delays_ms if delay is not None]
    if len(found) <= len(delays_ms) / 2:
        remedy = "check the cable to that input, and the card's own volume"
        return Check(_NAME, "fail", "the test sound did not arrive", remedy)
    middle, spread = max(0.0, float(np.median(found))), float(np.ptp(found))
    finding = f"{middle:.1f} ms; {len(found)} sweeps lie within {spread:.1f} ms"
    if spread > _AGREE_MS:
        return Check(_NAME, "warn", finding, "use a wired card, named as plughw:")
    if abs(middle - settings.device_latency_ms) > _AGREE_MS / 2:
        return Check(_NAME, "warn", finding, f"set device_latency_ms = {middle:.0f} under [sound]")
    return Check(_NAME, "ok", finding)


def check_sound(
    connection: Connection, settings: SoundSettings, label: str | None
) -> Iterator[Check]:
    """Check the files and the device, and the latency if a lead has the cable."""
    try:
        Sounds(settings)
        player = Player(open_device(settings.device), min(_LEVEL_DB, settings.ceiling_db), 0.1)
        with contextlib.closing(player):
            if settings.volume_db is None:
                remedy = "choose volume_db with 'somnobox sound test'"
                yield Check("sound", "warn", "no volume is set, so nothing is played", remedy)
            else:
                yield Check("sound", "ok", f"the device {settings.device!r} opens")
            if label is not None:
                yield judge(_measure(connection, player, label), settings)
    except InputError as error:
        cause, _, remedy = str(error).partition("; ")
        yield Check("sound", "fail", cause, remedy)


def _refuse_contact(connection: Connection, cabled: int) -> None:
    """Each lead goes by its own pins: a loose reference must not hide an attached electrode."""
    layout = connection.layout
    sensed = capture(connection, ads1299.registers_for(layout), 1.0)
    if not sensed.usable:
        raise InputError("the board gives no samples; fix the failures above")
    pins_off = int(sensed.raw.lead_off[sensed.good][-1])
    if (reference := ads1299.reference_input(layout)) is not None:
        pins_off &= ~(1 << reference)
    for row, (lead, wiring) in enumerate(zip(layout.leads, wirings(layout), strict=True)):
        if row != cabled and layout.senses(lead) and not pins_off & wiring.pins:
            raise InputError(f"{lead.label} has contact; take every electrode off the person")


def _measure(connection: Connection, player: Player, label: str) -> list[float | None]:
    layout = connection.layout
    labels = [lead.label for lead in layout.leads]
    if label.casefold() not in (folded := [each.casefold() for each in labels]):
        raise InputError(f"there is no lead {label!r}; choose from {', '.join(labels)}")
    row = folded.index(label.casefold())
    sound = sweep(np.arange(round(_SWEEP_S * RATE_HZ)) / RATE_HZ).real
    try:
        _refuse_contact(connection, row)
        chips = ads1299.registers_for(layout.changed(bias=False, lead_off=False))
        with ThreadPoolExecutor(1) as pool:
            playing = pool.submit(lambda: [play_once(player, sound) for _ in range(_SWEEPS)])
            heard = capture(connection, chips, _SWEEPS * (_SWEEP_S + 0.6) + 1)
    finally:
        list(set_up_for_a_night(connection, "restored registers"))
    leads = Montage(wirings(layout)).convert(heard.raw)
    samples, times_s = leads.codes[row, heard.good], leads.drdy_ns[heard.good] / 1e9
    return [at_s and delay_ms(samples.astype(float), times_s, at_s) for at_s in playing.result()]
