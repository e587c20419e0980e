"""The feed as Lab Streaming Layer outlets."""

from __future__ import annotations

import logging
import time

import numpy as np
import pylsl

from appliance.feed.bridges.lsl_streams import (
    Stream,
    hemoglobin_sample,
    light_samples,
    sites_of,
    streams_of,
)
from appliance.feed.bridges.timeline import ClockMapping
from appliance.feed.messages import Message
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.info import InfoMessage
from appliance.schema.raw import OpticsMessage, SignalsMessage
from appliance.schema.staging import StageMessage
from appliance.signals import InputError, Optics

TOPICS = ("info", "status", "signals", "optics", "hemoglobin", "stage")
_LINGER_S = 2.0
"""Closing an outlet discards what it has yet to send."""
log = logging.getLogger("somnobox")


class LslBridge:
    """Offers the feed as outlets, but only while there is a box with a board behind them."""

    def __init__(self, box_id: str) -> None:
        self._box_id = box_id
        self._streams: dict[str, Stream] = {}
        self._sites: list[str] = []
        self._optics: Optics | None = None
        self._outlets: dict[str, pylsl.StreamOutlet] = {}
        self._clock = ClockMapping()
        self._origin: tuple[str, str | None] | None = None
        self._has_board = False
        self._close_at = 0.0

    def handle(self, message: Message) -> None:
        if (message.run, message.night) != self._origin:
            self._origin = (message.run, message.night)
            self._clock.restart()
        if info := message.decode(InfoMessage):
            self._describe(info)
        elif block := message.decode(SignalsMessage):
            self._push_signals(message, block.rate_hz)
        elif frames := message.decode(OpticsMessage):
            self._push_light(message, frames.rate_hz)
        elif epoch := message.decode(StageMessage):
            self._push_result(message, [epoch.stage])
        elif (second := message.decode(HemoglobinMessage)) and list(second.sites) == self._sites:
            self._push_result(message, hemoglobin_sample(second))

    def poll(self, box_is_there: bool) -> None:
        if box_is_there and self._has_board:
            self._open()
        elif time.monotonic() > self._close_at:
            self.close()

    def close(self) -> None:
        self._outlets.clear()

    def _describe(self, info: InfoMessage) -> None:
        streams = streams_of(info)
        self._has_board, self._optics = bool(streams), info.optics
        if streams and streams != self._streams:
            self.close()
            self._streams, self._sites = streams, sites_of(info)

    def _open(self) -> None:
        self._close_at = time.monotonic() + _LINGER_S
        for topic in self._streams.keys() - self._outlets.keys():
            name = f"somnobox-{self._box_id}-{topic}"
            try:
                self._outlets[topic] = self._streams[topic].open(name)
            except RuntimeError:
                raise InputError(
                    f"{name}: liblsl cannot open it; check the network and lsl_api.cfg"
                ) from None
            log.info("Offering %s", name)

    def _push_signals(self, message: Message, rate_hz: float) -> None:
        outlet, signals = self._outlets.get("signals"), message.array
        if outlet and signals is not None and len(signals) == outlet.channel_count:
            stamps = self._clock.stamp_block(
                message.time_s, signals.shape[1], rate_hz, pylsl.local_clock()
            )
            outlet.push_chunk(np.ascontiguousarray(signals.T), stamps.tolist())

    def _push_light(self, message: Message, rate_hz: float) -> None:
        """Push light on the clock of the signals, whose message comes just before."""
        outlet, readings = self._outlets.get("optics"), message.array
        if not (outlet and self._optics and readings is not None and readings.shape[1]):
            return
        frames = readings.shape[1]
        start, end = (self._clock.stamp(message.time_s + n / rate_hz) for n in (0, frames))
        if len(readings) == 3 * outlet.channel_count and start is not None and end is not None:
            stamps = np.linspace(start, end, frames, endpoint=False).tolist()
            outlet.push_chunk(np.ascontiguousarray(light_samples(readings, self._optics).T), stamps)

    def _push_result(self, message: Message, values: list[str] | list[float]) -> None:
        """Push a result, stamped with the start of what it describes."""
        outlet, stamp = self._outlets.get(message.topic), self._clock.stamp(message.time_s)
        if outlet and stamp is not None:
            outlet.push_sample(values, stamp)
