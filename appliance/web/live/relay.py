"""One subscription to the feed, however many browsers are open."""

from __future__ import annotations

import asyncio
import itertools
import logging
import time
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from appliance.analysis.eeg.electrodes import electrode_name, head_xy
from appliance.feed import Client, Message
from appliance.web import encoding
from appliance.web.control import RecorderControl
from appliance.web.live.live_trends import LiveTrends

SILENCE_S = 5.0
"""`status` comes every second. After this long without one, the recorder is taken to be gone."""
_RESULTS = ("hemoglobin", "stage", "spectrum", "map", "heart", "breath", "quality")
_WAIT_S, _REST_S, _RETRY_S = 0.25, 0.05, 2.0
_MESSAGES_AT_ONCE = 500
_KEPT_STRETCHES = 64
log = logging.getLogger("somnobox")


class Relay:
    def __init__(self, box: RecorderControl) -> None:
        self._box = box
        self.latest: dict[str, Message] = {}
        """By topic, or by kind where a topic has kinds."""
        self.digest = LiveTrends()
        self.stretches: deque[tuple[int, dict[str, Any]]] = deque(maxlen=_KEPT_STRETCHES)
        """The newest signals, numbered."""
        self.signal_readers: set[object] = set()
        """The recorder wakes more often while `signals` has a subscriber, so we ask on demand."""
        self.listeners: set[Callable[[Message], None]] = set()
        self._numbers = itertools.count(1)
        self._heard_at = -SILENCE_S

    @property
    def status(self) -> Message | None:
        """None unless it is current."""
        is_current = time.monotonic() - self._heard_at < SILENCE_S
        return self.latest.get("status") if is_current else None

    @property
    def recorded_night(self) -> str | None:
        status = self.status
        return status.night if status and status["state"] == "recording" else None

    async def run(self) -> None:
        # Each has a thread of its own, so that catching up on a long night delays no other.
        await asyncio.gather(
            self._follow(("info", "status"), self._take, lambda: True),
            self._follow(_RESULTS, self._take, lambda: True),
            self._follow(("signals",), self._take_signals, lambda: bool(self.signal_readers)),
            self._watch_silence(),
        )

    async def _watch_silence(self) -> None:
        while True:
            await asyncio.sleep(_RETRY_S)
            if not self.status:
                self._box.look_for_new_feed()

    async def _follow(
        self,
        topics: Collection[str],
        take: Callable[[list[Message]], None],
        is_wanted: Callable[[], bool],
    ) -> None:
        thread = ThreadPoolExecutor(1, "feed")
        while True:
            while not is_wanted():
                await asyncio.sleep(_WAIT_S)
            config, client = self._box.config, None
            if "stage" in topics:
                self.digest = LiveTrends()  # A new client is sent the whole night again.
            try:
                client = config.client(topics)
                while is_wanted() and config.feed == self._box.config.feed:
                    messages = await asyncio.wrap_future(thread.submit(_batch, client))
                    take(messages)
                    if len(messages) < _MESSAGES_AT_ONCE:
                        await asyncio.sleep(_REST_S)
            except Exception as error:  # Whatever the feed sends, the page must go on.
                log.warning("The page connects to the feed again: %r", error)
                await asyncio.sleep(_RETRY_S)
            finally:
                if client:
                    thread.submit(client.close)

    def _take(self, messages: list[Message]) -> None:
        for message in messages:
            if message.topic == "status":
                self._heard_at = time.monotonic()
            elif message.night and message.topic != "info":
                if message.night != self.digest.night:
                    self.digest = LiveTrends(message.night)
                self.digest.add(message)
            name = message.fields.get("kind", message.topic)
            known = self.latest.get(name)
            is_late = message.caught_up and known and known.night == message.night
            if not (is_late and known and known.time_s > message.time_s):
                self.latest[name] = message
            for listener in self.listeners:
                listener(message)

    def _take_signals(self, messages: list[Message]) -> None:
        """Messages that follow each other with no hole become one stretch."""
        runs = itertools.groupby(enumerate(messages), lambda p: (p[1].seq - p[0], p[1].night))
        for _, run in runs:
            joined = [message for _, message in run]
            samples = np.hstack([message.array for message in joined if message.array is not None])
            stretch = {
                "night": joined[0].night,
                "start_s": joined[0].time_s,
                "channels": len(samples),
                "samples": encoding.floats(samples),
            }
            self.stretches.append((next(self._numbers), stretch))
        for message, listener in itertools.product(messages, self.listeners):
            listener(message)


def _batch(client: Client) -> list[Message]:
    first = client.receive(_WAIT_S)
    return [first, *itertools.islice(client.messages(0), _MESSAGES_AT_ONCE - 1)] if first else []


def for_page(message: Message) -> dict[str, Any]:
    """A message's fields, with what the page cannot work out by itself."""
    if message.topic == "map" and message.array is not None:
        return message.fields | {"pixels": encoding.floats(message.array)}
    if message.topic == "info":
        labels = [channel["label"] for channel in message["channels"] if channel["kind"] == "eeg"]
        labels += [light["site"] for light in (message["optics"] or {}).get("channels", ())]
        places = [
            {"label": label, "name": electrode_name(label), "xy": head_xy(label)}
            for label in dict.fromkeys(labels)
        ]
        return message.fields | {"places": [place for place in places if place["xy"]]}
    return message.fields
