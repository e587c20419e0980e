"""A message on the wire: a topic frame, a JSON frame and, for an array, a float32 frame."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from appliance.dsp.gaps import runs
from appliance.schema.base import TopicMessage, to_json
from appliance.schema.catalog import BASE64_FIELD
from appliance.signals import InputError, LiveResult

_Kind = TypeVar("_Kind", bound=TopicMessage)
_WIRE_TYPE = np.dtype("<f4")


class Payload(msgspec.Struct, frozen=True, array_like=True):
    """A result, encoded where it was computed. The publisher only adds the envelope."""

    topic: str
    time_s: float
    fields: bytes
    array: bytes | None = None


def encode(result: LiveResult) -> Payload:
    fields = {"time_s": result.time_s, **result.fields}
    if result.array is None:
        return Payload(result.topic, float(result.time_s), to_json(fields))
    values = result.array.astype(_WIRE_TYPE, order="C")
    fields["shape"], fields["missing"] = values.shape, []
    unknown = ~np.isfinite(values)
    if unknown.any():
        # One NaN would ruin a subscriber's filter for good, so the holes are listed instead.
        values[unknown] = 0
        fields["missing"] = runs(unknown.ravel())
    return Payload(result.topic, float(result.time_s), to_json(fields), values.tobytes())


def as_json(header: bytes, array: bytes | None) -> bytes:
    if array is None:
        return header
    return b'%s,"%s":"%s"}' % (header[:-1], BASE64_FIELD.encode(), base64.b64encode(array))


@dataclass(frozen=True)
class Message:
    """A message as a subscriber gets it. `message["stage"]` reads a field of the JSON."""

    topic: str
    fields: dict[str, Any]
    array: NDArray[np.float32] | None = None
    """NaN where there is no value."""
    caught_up: bool = False
    """True if the message had been missed, and was fetched afterwards."""

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    def decode(self, kind: type[_Kind]) -> _Kind | None:
        """The fields as a declared struct, or None if the message is of another topic or kind."""
        if self.topic != kind.topic.name or any(
            self.fields.get(k) != v for k, v in kind.tag().items()
        ):
            return None
        try:
            return msgspec.convert(self.fields, kind)
        except msgspec.ValidationError as error:
            raise InputError(
                f"a message on {self.topic} is malformed ({error}); update the client"
            ) from None

    @property
    def night(self) -> str | None:
        night: str | None = self.fields["night"]
        return night

    @property
    def run(self) -> str:
        return str(self.fields["run"])

    @property
    def seq(self) -> int:
        return int(self.fields["seq"])

    @property
    def time_s(self) -> float:
        return float(self.fields["time_s"])

    @classmethod
    def from_frames(cls, frames: Sequence[bytes]) -> Message:
        fields = msgspec.json.decode(frames[1], type=dict[str, Any])
        array = _array(fields, frames[2]) if len(frames) > 2 else None
        return cls(frames[0].decode(), fields, array)

    @classmethod
    def from_history(cls, topic: str, fields: dict[str, Any]) -> Message:
        text = fields.pop(BASE64_FIELD, None)
        array = None if text is None else _array(fields, base64.b64decode(text))
        return cls(topic, fields, array, caught_up=True)


def _array(fields: dict[str, Any], raw: bytes) -> NDArray[np.float32]:
    values = np.frombuffer(raw, _WIRE_TYPE).astype(np.float32)
    for first, stop in fields["missing"]:
        values[first:stop] = np.nan
    return values.reshape(fields["shape"])
