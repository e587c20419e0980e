"""One subscription to the feed, however many browsers are open."""

from __future__ import annotations

import asyncio
import itertools
import logging
import time
import typing
from collections import deque
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import msgspec
import numpy as np

from appliance.analysis.eeg.electrodes import electrode_name, head_xy
from appliance.feed import Client, Message
from appliance.schema.base import TopicMessage
from appliance.schema.info import InfoMessage
from appliance.schema.spectrum import MapMessage
from appliance.schema.status import HealthItem, HealthStatus, StatusMessage
from appliance.signals import Kind
from appliance.web import encoding
from appliance.web.control import RecorderControl
from appliance.web.live.live_trends import LiveTrends
from appliance.web.messages import Latest, LiveSignalBlock, Place, Relayed
from appliance.web.nights.faults import without_paths

SILENCE_S = 5.0
"""`status` comes every second. After this long without one, the recorder is taken to be gone."""
_RESULTS = ("hemoglobin", "stage", "spectrum", "map", "heart", "breath", "quality", "mark")
_WAIT_S, _REST_S, _RETRY_S = 0.25, 0.05, 2.0
_MESSAGES_AT_ONCE = 500
_KEPT_BLOCKS = 64
log = logging.getLogger("somnobox")


class Relay:
    """Follows the feed, and keeps the latest messages, signals and trends for the browsers."""

    def __init__(self, control: RecorderControl) -> None:
        self._control = control
        self.latest: dict[str, Message] = {}
        """By topic, or by kind where a topic has kinds."""
        self.trends = LiveTrends()
        self.blocks: deque[tuple[int, LiveSignalBlock]] = deque(maxlen=_KEPT_BLOCKS)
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
        return status.night if status and is_recording(status.fields) else None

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
                self._control.look_for_new_feed()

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
            config, client = self._control.config, None
            if "stage" in topics:
                self.trends = LiveTrends()  # A new client is sent the whole night again.
            try:
                client = config.client(topics)
                while is_wanted() and config.feed == self._control.config.feed:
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
                message.fields.update(health=self._health(message))
            elif message.night and message.topic != "info":
                if message.night != self.trends.night:
                    self.trends = LiveTrends(message.night)
                self.trends.update(message)
            name = message.fields.get("kind", message.topic)
            known = self.latest.get(name)
            is_late = message.caught_up and known and known.night == message.night
            if not (is_late and known and known.time_s > message.time_s):
                self.latest[name] = message
            for listener in self.listeners:
                listener(message)

    def _health(self, message: Message) -> object:
        """The recorder's health, with no path of the server in its texts."""
        status, data = message.decode(StatusMessage), self._control.config.data_folder
        assert status
        items = status.known_health().items
        plain = [HealthItem(item.level, without_paths(item.text, data)) for item in items]
        return msgspec.to_builtins(HealthStatus.of(plain))

    def _take_signals(self, messages: list[Message]) -> None:
        """Messages that follow each other with no hole become one block."""
        runs = itertools.groupby(enumerate(messages), lambda p: (p[1].seq - p[0], p[1].night))
        for _, run in runs:
            joined = [message for _, message in run]
            samples = np.hstack([message.array for message in joined if message.array is not None])
            block = LiveSignalBlock(
                joined[0].time_s, len(samples), encoding.floats(samples), joined[0].night
            )
            self.blocks.append((next(self._numbers), block))
        for message, listener in itertools.product(messages, self.listeners):
            listener(message)


def _batch(client: Client) -> list[Message]:
    first = client.receive(_WAIT_S)
    return [first, *itertools.islice(client.messages(0), _MESSAGES_AT_ONCE - 1)] if first else []


def is_recording(status: Mapping[str, object]) -> bool:
    return msgspec.convert(status, StatusMessage).state == "recording"


def _name(kind: type[TopicMessage]) -> str:
    return str(kind.__struct_config__.tag or kind.topic.name)


_LATEST_FIELDS = {
    _name(typing.get_args(typing.get_args(hint)[0])[0]): field
    for field, hint in typing.get_type_hints(Latest).items()
}


def for_page(messages: Mapping[str, Message]) -> Latest:
    """Some of `Relay.latest`, with what the page cannot work out by itself."""
    known = messages.keys() & _LATEST_FIELDS.keys()
    return Latest(**{_LATEST_FIELDS[name]: _completed(messages[name]) for name in known})


def _completed(message: Message) -> Relayed[Any]:
    if message.topic == MapMessage.topic.name and message.array is not None:
        return Relayed(message.fields, pixels=encoding.floats(message.array))
    if info := message.decode(InfoMessage):
        labels = [channel.label for channel in info.channels if channel.kind is Kind.EEG]
        labels += [light.site for light in info.optics.channels] if info.optics else []
        places = [
            Place(label, name, xy)
            for label in dict.fromkeys(labels)
            if (name := electrode_name(label)) and (xy := head_xy(label))
        ]
        return Relayed(message.fields, places=places)
    return Relayed(message.fields)
