"""Publishes the `signals` and `optics` topics."""

from __future__ import annotations

import numpy as np

from appliance.feed.publisher import Publisher
from appliance.hardware.source import Peek
from appliance.schema.base import TopicMessage
from appliance.schema.raw import OpticsMessage, SignalsMessage
from appliance.signals import SAMPLE_RATE_HZ, Frames, Optics
from appliance.storage.night import frames as framing
from appliance.supervisor.acquisition import SecondBuffer
from appliance.supervisor.clock import SystemClock

_SIGNALS, _OPTICS = SignalsMessage.topic.name, OpticsMessage.topic.name


class RawTopics:
    """One source's samples on the feed. A message has a second at most, which bounds the queues."""

    def __init__(self, publisher: Publisher, buffer: SecondBuffer, clock: SystemClock) -> None:
        self._publisher, self._buffer, self._clock = publisher, buffer, clock
        self._setup = buffer.acquisition.setup
        self._sends_signals, self._wall_offset_ns = False, 0
        self._optics: Optics | None = None

    @property
    def is_wanted(self) -> bool:
        return self._publisher.wants(_SIGNALS) or self._publisher.wants(_OPTICS)

    def prepare(self) -> bool:
        """Note the wanted topics and the wall clock, for the next messages. False if none is."""
        self._sends_signals = self._publisher.wants(_SIGNALS)
        self._optics = self._setup.optics if self._publisher.wants(_OPTICS) else None
        if is_wanted := self._sends_signals or bool(self._optics):
            self._wall_offset_ns = self._clock.wall_offset_ns()
        return is_wanted

    def publish(self, frames: Frames, time_s: float, skip: int) -> None:
        """Publish frames that begin at `time_s`, but for the first `skip` samples."""
        for first in range(skip, len(frames.flags), SAMPLE_RATE_HZ):
            piece = framing.cut(frames, first, min(first + SAMPLE_RATE_HZ, len(frames.flags)))
            block = framing.to_block(self._buffer.acquisition, piece)
            at_s = round(time_s + first / SAMPLE_RATE_HZ, 3)
            stamps = self._stamps(int(piece.drdy_ns[0]))
            if self._sends_signals:
                array = np.array(block.signals)
                self._publisher.publish(SignalsMessage(SAMPLE_RATE_HZ, *stamps).at(at_s, array))
            if self._optics and (light := block.light):
                rows = [r for r in (light.lit, light.ambient, light.current_ma) if r is not None]
                message = OpticsMessage(self._optics.rate_hz, *stamps)
                self._publisher.publish(message.at(at_s, np.vstack(rows)))

    def publish_peek(self, peek: Peek, time_s: float) -> None:
        stamps = self._stamps(peek.drdy_ns)
        if self._sends_signals:
            send = self._send_with_nan if peek.signals_missing else self._publisher.send_samples
            shape = len(self._setup.channels), peek.samples
            send(SignalsMessage(SAMPLE_RATE_HZ, *stamps), time_s, shape, peek.signals)
        if optics := self._optics:
            send = self._send_with_nan if peek.light_missing else self._publisher.send_samples
            shape = 3 * len(optics.channels), round(peek.samples * optics.rate_hz / SAMPLE_RATE_HZ)
            send(OpticsMessage(optics.rate_hz, *stamps), time_s, shape, peek.light)

    def _send_with_nan(
        self, message: TopicMessage, time_s: float, shape: tuple[int, int], values: bytes
    ) -> None:
        array = np.frombuffer(values, np.float32).reshape(shape)
        self._publisher.publish(message.at(round(time_s, 3), array))

    def _stamps(self, drdy_ns: int) -> tuple[float, float]:
        """A sample's monotonic and wall time, to the nearest microsecond."""
        monotonic_ns = drdy_ns + self._buffer.clock_shift_ns + 500
        return monotonic_ns // 1000 / 1e6, (monotonic_ns + self._wall_offset_ns) // 1000 / 1e6
