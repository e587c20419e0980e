"""Joining, cutting and scaling a board's frames."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from appliance.signals import (
    SAMPLE_RATE_HZ,
    Acquisition,
    Block,
    Frames,
    Light,
    LightFlag,
    SampleFlag,
)

_PER_SAMPLE = ("codes", "flags", "lead_off", "drdy_ns")
_PER_OPTICAL_FRAME = ("lit_sums", "ambient_sums", "current_ua", "light_flags")


def join(pieces: Sequence[Frames]) -> Frames:
    if len(pieces) == 1:
        return pieces[0]
    return Frames(
        **{
            name: np.concatenate([getattr(piece, name) for piece in pieces], axis=-1)
            for name in _PER_SAMPLE + _PER_OPTICAL_FRAME
        }
    )


def cut(frames: Frames, first: int, stop: int) -> Frames:
    """The samples from `first` to `stop`, and the optical frames that begin among them."""
    samples, optical = max(len(frames.flags), 1), len(frames.light_flags)
    light = slice(-(-first * optical // samples), -(-stop * optical // samples))
    return Frames(
        **{name: getattr(frames, name)[..., first:stop] for name in _PER_SAMPLE},
        **{name: getattr(frames, name)[..., light] for name in _PER_OPTICAL_FRAME},
    )


class FrameBuffer:
    """Holds frames back until their second is complete.

    It is `dsp.windowing.WholeSeconds` for `Frames`, which are several arrays at two rates.
    """

    def __init__(self) -> None:
        self.held: list[Frames] = []
        """The pieces of the incomplete second."""

    def push(self, frames: Frames) -> Frames | None:
        """Add frames, and give the whole seconds that they complete, if any."""
        self.held.append(frames)
        count = sum(len(piece.flags) for piece in self.held)
        if count < SAMPLE_RATE_HZ:
            return None
        joined, whole = join(self.held), count - count % SAMPLE_RATE_HZ
        if whole == count:
            self.held = []
            return joined
        self.held = [cut(joined, whole, count)]
        return cut(joined, 0, whole)


def padding(acquisition: Acquisition, samples: int) -> Frames:
    """Frames for a time when nothing was sampled."""
    optics = acquisition.setup.optics
    rows = len(optics.channels) if optics else 0
    optical = round(samples * optics.rate_hz / SAMPLE_RATE_HZ) if optics else 0
    return Frames(
        codes=np.zeros((len(acquisition.setup.channels), samples), np.int32),
        flags=np.full(samples, SampleFlag.GAP, np.int32),
        lead_off=np.zeros(samples, np.int32),
        drdy_ns=np.zeros(samples, np.int64),
        lit_sums=np.zeros((rows, optical), np.int32),
        ambient_sums=np.zeros((rows, optical), np.int32),
        current_ua=np.zeros((rows, optical), np.int32),
        light_flags=np.full(optical, LightFlag.LOST, np.int32),
    )


def to_block(acquisition: Acquisition, frames: Frames) -> Block:
    """Frames as a `Block` of microvolts and volts, with NaN for whatever is flagged."""
    bits = 1 << np.arange(len(frames.codes), dtype=np.int32)
    detached = (frames.lead_off & bits[:, None]) != 0
    signals = frames.codes * np.array(acquisition.uv_per_code)[:, None]
    np.copyto(signals, np.nan, where=detached | ((frames.flags & SampleFlag.NO_SIGNAL) != 0))
    light = None
    if acquisition.setup.optics:
        volts = np.where(frames.light_flags == 0, acquisition.volts_per_light_sum, np.nan)
        light = Light(volts * frames.lit_sums, volts * frames.ambient_sums, frames.current_ua / 1e3)
    return Block(tuple(signals), light, tuple(detached))
