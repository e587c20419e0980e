"""The calls to a plug-in's process, and its replies.

Calls are pickled. Replies are MessagePack of a fixed shape, so reading one imports nothing.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from appliance.analysis.base import ScoredRecording
from appliance.signals import Block, Setup

MAX_REPLY_BYTES = 2**28
_LENGTH = struct.Struct("<Q")


@dataclass(frozen=True)
class Load:
    """The first call: import the plug-in, and check its declarations and settings."""

    name: str
    module: str
    settings: dict[str, Any]


@dataclass(frozen=True)
class Build:
    setup: Setup


@dataclass(frozen=True)
class FinishCall:
    pass


@dataclass(frozen=True)
class Summarize:
    scored: ScoredRecording


@dataclass(frozen=True)
class Render:
    scored: ScoredRecording


Call: TypeAlias = Load | Build | Block | FinishCall | Summarize | Render


class PackedArray(msgspec.Struct, array_like=True):
    dtype: str
    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, values: NDArray[Any]) -> PackedArray:
        return cls(values.dtype.str, values.shape, values.tobytes())

    def unpacked(self) -> NDArray[Any]:
        return np.frombuffer(self.data, self.dtype).reshape(self.shape).copy()


class PackedColumn(msgspec.Struct, array_like=True):
    numbers: PackedArray | None = None
    texts: list[str] = []

    def unpacked(self) -> NDArray[Any]:
        return self.numbers.unpacked() if self.numbers else np.array(self.texts, object)


class PackedResult(msgspec.Struct, array_like=True):
    time_s: float
    fields: dict[str, Any]
    array: PackedArray | None


class Reply(msgspec.Struct, omit_defaults=True):
    """What a call gave. If it failed, only `error` is set."""

    error: str = ""
    settings_error: str = ""
    has_analyzer: bool = False
    results: list[PackedResult] = []
    tables: dict[str, dict[str, PackedColumn]] = {}
    sections: dict[str, dict[str, Any]] = {}
    warnings: list[str] = []
    html: str = ""


def write_frame(pipe: IO[bytes], body: bytes) -> None:
    pipe.write(_LENGTH.pack(len(body)))
    pipe.write(body)
    pipe.flush()


def read_frame(pipe: IO[bytes], most_bytes: float = np.inf) -> bytes:
    """The next frame. Raises EOFError if the other end is gone."""
    if len(head := pipe.read(_LENGTH.size)) < _LENGTH.size:
        raise EOFError
    (length,) = _LENGTH.unpack(head)
    if length > most_bytes:
        raise ValueError(f"it gave over {most_bytes / 2**20:.0f} MB at once")
    if len(body := pipe.read(length)) < length:
        raise EOFError
    return body
