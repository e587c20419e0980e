"""The sounds: a burst of pink noise, the alarm and the user's WAV files, each with a peak of 1."""

from __future__ import annotations

import math
import warnings
from pathlib import Path

import numpy as np
from scipy import fft, signal
from scipy.io import wavfile

from appliance.hardware.native import lib
from appliance.signals import Floats, InputError
from appliance.sound.settings import SoundSettings

RATE_HZ: int = lib.SOUND_RATE_HZ
BURST, ALARM = "pink noise", "alarm"
ALARM_S = 1.5
RAMP_FRAMES: int = lib.RAMP_FRAMES
"""5 ms at each end, or the sound would click."""
_PINK_HZ = (50.0, 16_000.0)
_ALARM_HZ, _BEEPS_HZ = 520.0, 2.0
_LONGEST_FILE_S, _ALL_FILES_S = 60, 300
_MOST_BYTES = 50_000_000
_LEAST_MIXED = 0.1
_FILE_RATES_HZ = (4000, 192_000)


def ramped(samples: Floats) -> Floats:
    """The samples with a ramp at each end and a peak of 1."""
    frames = np.arange(len(samples))
    shaped = samples * np.minimum(np.minimum(frames, frames[::-1]) / RAMP_FRAMES, 1)
    return np.asarray(shaped / max(np.abs(shaped).max(), 1e-12))


def pink_noise(duration_s: float) -> Floats:
    """The same burst every time."""
    count = round(duration_s * RATE_HZ)
    hz = fft.rfftfreq(count, 1 / RATE_HZ)
    gains = ((_PINK_HZ[0] <= hz) & (hz <= _PINK_HZ[1])) / np.sqrt(np.maximum(hz, 1))
    turns = np.random.default_rng(0).random(len(hz))
    return ramped(fft.irfft(gains * np.exp(2j * np.pi * turns), count))


def _alarm() -> Floats:
    angles = 2 * np.pi * np.arange(round(ALARM_S * RATE_HZ)) / RATE_HZ
    return ramped(np.sin(_ALARM_HZ * angles) * np.maximum(np.sin(_BEEPS_HZ * angles), 0))


def _is_cut_short(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(8)
    stated = int.from_bytes(head[4:], "big" if head.startswith(b"RIFX") else "little")
    # Some programs count the header in, and those that write to a pipe state a huge size.
    return path.stat().st_size < stated <= _MOST_BYTES


def read_wav(path: Path) -> Floats:
    """A WAV file as one channel at `RATE_HZ`."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; check files under [sound]")
    too_long = InputError(f"{path}: it is too long for a cue; give {_LONGEST_FILE_S} s at most")
    if path.stat().st_size > _MOST_BYTES:
        raise too_long
    try:
        with warnings.catch_warnings(action="ignore"):  # Of tags that an editor added.
            rate_hz, stored = wavfile.read(path)
    except Exception as error:  # A damaged header fails in many ways.
        raise InputError(f"{path}: it cannot be read ({error}); save it as a PCM WAV") from None
    if _is_cut_short(path):
        raise InputError(f"{path}: its end is missing; copy or save it again")
    if not _FILE_RATES_HZ[0] <= rate_hz <= _FILE_RATES_HZ[1]:
        raise InputError(f"{path}: its rate is {rate_hz} Hz; save it at {RATE_HZ} Hz")
    if len(stored) > _LONGEST_FILE_S * rate_hz:
        raise too_long
    mono = stored.astype(float) if stored.ndim == 1 else stored.mean(axis=1, dtype=float)
    if stored.ndim > 1 and len(mono) and mono.std() < _LEAST_MIXED * stored.std(0, float).max():
        # What is left is noise, and it would be raised to the full volume.
        raise InputError(f"{path}: its channels cancel when they are mixed; save it as mono")
    if len(mono) < rate_hz / 100 or not np.isfinite(mono).all() or not np.ptp(mono):
        raise InputError(f"{path}: it holds no sound; give another file")
    shared = math.gcd(RATE_HZ, rate_hz)
    return ramped(signal.resample_poly(mono - mono.mean(), RATE_HZ // shared, rate_hz // shared))


class Sounds:
    """All that the settings can play, by the name that a cue gives."""

    def __init__(self, settings: SoundSettings) -> None:
        self.by_name = {BURST: pink_noise(settings.burst_ms / 1e3), ALARM: _alarm()}
        self.files: list[tuple[str, float]] = []
        """The name and length of each of the user's, in their order."""
        paths: dict[str, Path] = {}
        for path in map(Path, settings.files if settings.mode == "stage" else ()):
            if paths.setdefault(path.name, path) != path:
                raise InputError(f"two sound files are named {path.name}; rename one")
            self.by_name[path.name] = read_wav(path)
            self.files.append((path.name, len(self.by_name[path.name]) / RATE_HZ))
            if sum(dict(self.files).values()) > _ALL_FILES_S:
                raise InputError(f"the sound files last over {_ALL_FILES_S} s in all; give fewer")
