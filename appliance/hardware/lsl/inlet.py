"""Finding streams, and receiving one on a thread through its sender's restarts."""

from __future__ import annotations

import contextlib
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.hardware.lsl.metadata import StreamMetadata, parse_metadata, printable
from appliance.signals import Floats, InputError

try:
    import pylsl
except ModuleNotFoundError:
    raise InputError("pylsl is not installed; run: pip install pylsl") from None
except RuntimeError:
    raise InputError("pylsl finds no liblsl; install it, and name it in PYLSL_LIB") from None

_LOOK_S = 0.5
_ANSWER_S = 5.0
_TURN_S = 0.01
_LOOK_AGAIN_AFTER_S = 3.0
_CONNECT_AGAIN_AFTER_S = 60.0
"""A connection can die unseen while the network is down."""
_LIBLSL_BUFFER_S = 1800
_MOST_QUEUED_BYTES = 128 << 20
_CHUNK_VALUES = 1 << 15
_CHUNK_BYTES = 500
"""What a chunk takes beside its values."""
_TYPES = {"float32": "f4", "double64": "f8", "int8": "i1", "int16": "i2", "int32": "i4"}


@dataclass(frozen=True)
class StampedSamples:
    """Samples by channels, their time stamps on this computer's clock, and when they came."""

    values: NDArray[Any]
    stamps_s: Floats
    arrived_s: float


def clock_s() -> float:
    """This computer's LSL clock."""
    return float(pylsl.local_clock())


def visible_streams(wait_s: float = 2.0) -> list[Any]:
    """The `StreamInfo` of each stream on the network, in order of name."""
    return sorted(pylsl.resolve_streams(wait_s), key=lambda found: (found.name(), found.uid()))


def find_streams(names: Sequence[str], wait_s: float) -> list[Any]:
    """The one stream that each name, or source id, stands for."""
    deadline = time.monotonic() + wait_s
    while True:
        seen = visible_streams(2 * _LOOK_S)
        hits = [_named(seen, name) for name in names]
        if all(hits) or time.monotonic() > deadline:
            break
    for name, found in zip(names, hits, strict=True):
        if not found:
            others = ", ".join(printable(each.name()) for each in seen[:20])
            remedy = f"choose from: {others}" if seen else "start its sender, on this network"
            raise InputError(f"there is no LSL stream {name!r}; {remedy}")
        if len(found) > 1:
            ids = ", ".join(f"{each.source_id()!r} on {each.hostname()!r}" for each in found)
            raise InputError(f"{len(found)} LSL streams are {name!r}; give one's source id: {ids}")
    return [found[0] for found in hits]


def _named(seen: Sequence[Any], name: str) -> list[Any]:
    return [each for each in seen if name in (each.name(), each.source_id())] or [
        each for each in seen if each.name().strip().casefold() == name.casefold()
    ]


def read_metadata(found: Any) -> StreamMetadata:
    try:
        return parse_metadata(pylsl.StreamInlet(found, 1, recover=False).info(_ANSWER_S).as_xml())
    except RuntimeError:
        raise InputError(f"{found.name()!r} does not answer; check the firewall") from None
    except UnicodeDecodeError:
        raise InputError("a stream's metadata is not UTF-8; mend its sender") from None


class Receiver:
    """Keeps one stream's chunks until they are taken. Only its own thread ever waits."""

    def __init__(self, found: Any, asked_for: str) -> None:
        self.metadata = read_metadata(found)
        self.chunks: deque[StampedSamples] = deque()
        self.heard_s = clock_s()
        self.trouble = ""
        """Why the stream cannot be received now, as a sentence."""
        self.has_new_id = False
        self._found, self._asked_for = found, asked_for
        self._put_bytes = self._taken_bytes = 0
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._run, name="LSL inlet", daemon=True)

    def start(self) -> None:
        self.heard_s = clock_s()
        self._thread.start()

    def stop(self) -> None:
        self._over.set()

    def take(self) -> StampedSamples:
        chunk = self.chunks.popleft()
        self._taken_bytes += _size(chunk)
        return chunk

    def _run(self) -> None:
        found = self._found
        while not self._over.is_set():
            # pylsl's errors for a lost or silent sender are RuntimeErrors.
            with contextlib.suppress(RuntimeError, UnicodeDecodeError):
                if found:
                    self._receive(found)
            found = None
            with contextlib.suppress(RuntimeError, UnicodeDecodeError, InputError):
                found = self._look()
            self._over.wait(_TURN_S)

    def _look(self) -> Any:
        """The same sender's stream, if it is on offer with the same channels."""
        ours = self.metadata
        seen = [each for each in visible_streams(_LOOK_S) if printable(each.name()) == ours.name]
        same = [each for each in seen if ours.source_id and each.source_id() == ours.source_id]
        if not same and self._asked_for != ours.source_id:
            same = [each for each in seen if each.hostname() == ours.host]
        if len(same) != 1:
            return None
        if same[0].uid() != self._found.uid() and read_metadata(same[0]) != ours:
            self.trouble = (
                f"{ours.name} is back with other channels or another rate, and is not recorded. "
                "Set its sender as before, or start Somnobox again."
            )
            return None
        return same[0]

    def _receive(self, found: Any) -> None:
        """Until the stream is lost. liblsl's own recovery would not notice another montage."""
        inlet = pylsl.StreamInlet(found, _LIBLSL_BUFFER_S, recover=False)
        inlet.open_stream(_ANSWER_S)
        self._found, self.trouble = found, ""
        self.has_new_id = printable(found.source_id()) != self.metadata.source_id
        is_markers = self.metadata.role == "markers"
        count = self.metadata.channel_count
        buffer = np.empty(
            (_CHUNK_VALUES // count + 1, count), _TYPES.get(self.metadata.format, "i8")
        )
        correction_s, patience_s = 0.0, _ANSWER_S
        looked_s = connected_s = clock_s()
        while not self._over.is_set():
            with contextlib.suppress(RuntimeError):
                correction_s = inlet.time_correction(patience_s)
            patience_s = 0.0
            if self._put_bytes - self._taken_bytes > _MOST_QUEUED_BYTES:
                self._over.wait(_TURN_S)
                continue
            values, stamps = _pull_marker(inlet) if is_markers else _pull(inlet, buffer)
            now_s = clock_s()
            if len(stamps):
                chunk = StampedSamples(values, np.array(stamps) + correction_s, now_s)
                self._put_bytes += _size(chunk)
                self.heard_s = looked_s = now_s
                self.chunks.append(chunk)
                continue
            if now_s - looked_s > (_CONNECT_AGAIN_AFTER_S if is_markers else _LOOK_AGAIN_AFTER_S):
                is_stale = now_s - max(self.heard_s, connected_s) > _CONNECT_AGAIN_AFTER_S
                with contextlib.suppress(InputError):
                    other = self._look()
                    is_new = other and other.uid() != found.uid()
                    if (is_new or (is_stale and not is_markers)) and not inlet.samples_available():
                        return
                looked_s = clock_s()
            self._over.wait(_TURN_S)


def _size(chunk: StampedSamples) -> int:
    return chunk.values.nbytes + chunk.stamps_s.nbytes + _CHUNK_BYTES


def _pull(inlet: Any, buffer: NDArray[Any]) -> tuple[NDArray[Any], list[float]]:
    _, stamps = inlet.pull_chunk(0.0, len(buffer), buffer)
    return buffer[: len(stamps)].copy(), stamps


def _pull_marker(inlet: Any) -> tuple[NDArray[Any], list[float]]:
    inlet.as_numpy = True  # A pylsl that knows this gives text undecoded.
    sample, stamp = inlet.pull_sample(0.0)
    if stamp is None:
        return np.empty(0), []
    return np.array([" ".join(map(_text, sample))]), [stamp]


def _text(value: Any) -> str:
    if not isinstance(value, bytes):
        return value if isinstance(value, str) else str(value).removesuffix(".0")
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", "replace")
