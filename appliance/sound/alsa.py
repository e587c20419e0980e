"""Opening a playback stream with alsa-lib, for native/sound/player.c to write to."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator
from ctypes import byref, c_char_p, c_uint, c_ulong, c_void_p
from typing import NamedTuple, TypeAlias

from appliance.hardware.native import ffi, lib
from appliance.signals import InputError

_LIBRARY = "libasound.so.2"
_PERIOD_FRAMES = 240
_Arguments: TypeAlias = dict[str, list[object]]
# From alsa/pcm.h.
_PLAYBACK, _NONBLOCK, _RW_INTERLEAVED, _S16_LE, _TSTAMP_ENABLE, _MONOTONIC = 0, 1, 3, 2, 1, 1


class Card(NamedTuple):
    """An open stream."""

    fields: dict[str, object]
    """Those of `struct card`."""
    close: Callable[[], object]


def open_device(name: str) -> Card:
    """The device as two channels of 16 bits, with writes that never wait."""
    try:
        alsa = ctypes.CDLL(_LIBRARY)
    except OSError:
        raise InputError("ALSA's library is missing; install the package libasound2") from None
    alsa.snd_strerror.restype = c_char_p
    pcm = c_void_p()
    if (error := alsa.snd_pcm_open(byref(pcm), name.encode(), _PLAYBACK, _NONBLOCK)) < 0:
        raise InputError(
            f"the sound device {name!r} cannot be opened ({alsa.snd_strerror(error).decode()}); "
            f"plug it in, or set device under [sound] to one of: {', '.join(_names(alsa))}"
        )
    frames = c_ulong(lib.QUEUE_FRAMES)
    # Exactly this format: noise in a wrong one is loud.
    shape: _Arguments = {
        "access": [_RW_INTERLEAVED],
        "format": [_S16_LE],
        "channels": [2],
        "rate": [c_uint(lib.SOUND_RATE_HZ), 0],
        "period_size_near": [byref(c_ulong(_PERIOD_FRAMES)), None],
        "buffer_size_near": [byref(frames)],
    }
    stamps: _Arguments = {"tstamp_mode": [_TSTAMP_ENABLE], "tstamp_type": [_MONOTONIC]}
    if not (_set(alsa, pcm, "hw", "any", shape) and _set(alsa, pcm, "sw", "current", stamps)):
        alsa.snd_pcm_close(pcm)
        raise InputError(
            f"the sound device {name!r} has no 16-bit stereo at {lib.SOUND_RATE_HZ} Hz; "
            "name it as plughw:"
        )
    fields: dict[str, object] = {
        "pcm": ffi.cast("void *", pcm.value),
        "buffer_frames": frames.value,
    }
    for call in ("writei", "htimestamp", "prepare"):
        address = ctypes.cast(getattr(alsa, f"snd_pcm_{call}"), c_void_p).value
        fields[call] = ffi.cast("void *", address)
    return Card(fields, lambda: alsa.snd_pcm_close(pcm))


def _set(alsa: ctypes.CDLL, pcm: c_void_p, kind: str, start: str, wanted: _Arguments) -> bool:
    """Apply the stream's `hw` or `sw` parameters. False if the device refuses one."""
    prefix = f"snd_pcm_{kind}_params"
    params = ctypes.create_string_buffer(getattr(alsa, f"{prefix}_sizeof")())
    calls = {f"_{start}": [], **{f"_set_{key}": values for key, values in wanted.items()}, "": []}
    return all(getattr(alsa, prefix + call)(pcm, params, *calls[call]) >= 0 for call in calls)


def _names(alsa: ctypes.CDLL) -> Iterator[str]:
    hints = ctypes.POINTER(c_void_p)()
    if alsa.snd_device_name_hint(-1, b"pcm", byref(hints)) < 0:
        return
    alsa.snd_device_name_get_hint.restype = c_char_p
    at = 0
    while hint := hints[at]:
        yield (alsa.snd_device_name_get_hint(c_void_p(hint), b"NAME") or b"").decode()
        at += 1
    alsa.snd_device_name_free_hint(hints)
