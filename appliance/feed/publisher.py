"""The box's end of the feed. Nothing here waits for a subscriber or for the disk."""

from __future__ import annotations

import secrets
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import msgspec
import zmq

from appliance.feed import messages, requests
from appliance.feed.history import History, HistoryChunk
from appliance.feed.keys import Keyring
from appliance.feed.messages import Payload
from appliance.feed.night_files import NightFiles
from appliance.feed.ports import Ports, has_input
from appliance.feed.settings import FeedSettings
from appliance.schema.base import SPARSE_EVERY_S, Retention, TopicMessage, to_json
from appliance.schema.catalog import FEED_VERSION, TOPICS, find_topic
from appliance.schema.raw import OpticsMessage, SignalsMessage
from appliance.signals import InputError, LiveResult

# However much comes in, a turn of the supervisor's loop stays short.
_REQUESTS_PER_TURN = 16
_SUBSCRIPTIONS_PER_TURN = 256
_PENDING_CHUNKS = 64
_PENDING_FILES = 16
_MADE_ON_DEMAND = {SignalsMessage.topic.name, OpticsMessage.topic.name}
_SUBSCRIBE = b"\x01"
_SAMPLES_HEADER = b'%s%d,"time_s":%.3f,%s,"shape":[%d,%d],"missing":[]}'
_MORE = zmq.SNDMORE.value | zmq.NOBLOCK.value

Handler = Callable[[requests.Request], dict[str, Any]]


class Publisher:
    """Publishes messages, retains them for catching up, and answers requests."""

    def __init__(self, settings: FeedSettings, keyring: Keyring, spool_folder: Path) -> None:
        self.ports = Ports(settings, keyring)
        self.run = secrets.token_hex(8)
        self.sent: Counter[str] = Counter()
        self.asked_at = 0.0
        """The monotonic time of the last request to catch up."""
        self._spool_folder = spool_folder
        self._history = History(spool_folder)
        self._prefixes: set[bytes] = set()
        self._wanted: set[str] = set()
        self._last: dict[str, list[bytes]] = {}
        self._kept_slots: dict[str, float] = {}
        self._chunks: deque[tuple[list[bytes], Future[HistoryChunk]]] = deque()
        # Stored nights are for this computer and for paired clients only.
        is_guarded = settings.encrypted or settings.address.is_private
        self._nights = NightFiles(spool_folder) if is_guarded else None
        self._files: deque[tuple[list[bytes], Future[msgspec.Struct]]] = deque()
        self.ports.feed.xpub_nodrop = 1
        self.begin(None)

    def begin(self, night: str | None) -> None:
        """Set the night that later messages belong to, or none."""
        self.night = night
        self.stalls = 0
        """How often a subscriber's queue has filled up since."""
        envelope = {"version": FEED_VERSION, "night": night, "run": self.run}
        self._envelope = to_json(envelope)[:-1] + b',"seq":'
        self._history.close()
        self._history = History(self._spool_folder)
        self._kept_slots.clear()
        self._last.clear()

    def wants(self, topic: str) -> bool:
        return topic in self._wanted

    @property
    def is_fetching(self) -> bool:
        return bool(self._chunks or self._files)

    def publish(self, result: LiveResult) -> None:
        self.send(messages.encode(result))

    def send(self, payload: Payload, *, quiet: bool = False) -> None:
        """Publish an encoded result. If `quiet`, it is only kept for clients that catch up."""
        topic, seq = payload.topic, self.sent[payload.topic]
        declared = find_topic(topic)
        assert declared
        self.sent[topic] += 1
        header = b"%s%d,%s" % (self._envelope, seq, payload.fields[1:])
        frames = [topic.encode(), header]
        if payload.array is not None:
            frames.append(payload.array)
        if declared.retain_last:
            self._last[topic] = frames
        if self.night and self._keeps(payload, declared.retention):
            self._history.append(topic, seq, messages.as_json(header, payload.array))
        # ZeroMQ alone filters a plug-in's topic.
        if (topic in self._wanted or topic not in TOPICS) and not quiet:
            self._transmit(frames)

    def send_samples(
        self, message: TopicMessage, time_s: float, shape: tuple[int, int], values: bytes
    ) -> None:
        """`publish`, at less cost, for a raw topic's float32 values if none is missing."""
        topic = message.topic.name
        seq, fields = self.sent[topic], to_json(message)[1:-1]
        self.sent[topic] = seq + 1
        header = _SAMPLES_HEADER % (self._envelope, seq, time_s, fields, *shape)
        self._transmit([topic.encode(), header, values])

    def free_disk_space(self) -> None:
        self._history.free_disk_space()

    def serve(self, handler: Handler) -> bool:
        """Serve new subscribers and answer requests; True if any came. InputError refuses one."""
        was_asked = False
        self.ports.poll()
        self._take_subscriptions()
        for _ in range(_REQUESTS_PER_TURN):
            if not has_input(self.ports.requests):
                break
            if frames := self.ports.receive_request():
                self._answer(frames, handler)
                was_asked = True
        while self._chunks and self._chunks[0][1].done():
            route, chunk = self._chunks.popleft()
            if chunk.exception():
                self._refuse(route, f"the night's results cannot be read: {chunk.exception()}")
            else:
                self._reply(route, msgspec.structs.asdict(chunk.result()))
        if self._files and self._files[0][1].done():
            route, answer = self._files.popleft()
            if error := answer.exception():
                self._refuse(route, str(error))
            else:
                self._reply(route, msgspec.structs.asdict(answer.result()))
        return was_asked

    def close(self) -> None:
        if self._nights:
            self._nights.close()
        self._history.close()
        self.ports.close()

    def _keeps(self, payload: Payload, kept: Retention) -> bool:
        if kept is not Retention.SPARSE:
            return kept is Retention.NIGHT
        slot, last = payload.time_s // SPARSE_EVERY_S, self._kept_slots.get(payload.topic)
        self._kept_slots[payload.topic] = slot
        return slot != last

    def _transmit(self, frames: list[bytes]) -> None:
        socket = self.ports.feed
        try:
            socket.send(frames[0], _MORE)
        except zmq.Again:
            # Only this way does ZeroMQ tell of a full queue. Dropping then spares the others.
            self.stalls += 1
            socket.xpub_nodrop = 0
            socket.send_multipart(frames)
            socket.xpub_nodrop = 1
            return
        for frame in frames[1:-1]:
            socket.send(frame, _MORE)
        socket.send(frames[-1])

    def _take_subscriptions(self) -> None:
        joined: set[str] = set()
        for _ in range(_SUBSCRIPTIONS_PER_TURN):
            if not has_input(self.ports.feed):
                break
            change = self.ports.feed.recv()
            if not (topics := _matching(change[1:])):
                continue
            if change.startswith(_SUBSCRIBE):
                self._prefixes.add(change[1:])
                joined |= topics
            elif change.startswith(b"\0"):
                self._prefixes.discard(change[1:])
            wanted: set[str] = set().union(*map(_matching, self._prefixes))
            # These are not made while nobody listens. Whoever comes back must see a hole.
            self.sent.update((self._wanted - wanted) & _MADE_ON_DEMAND)
            self._wanted = wanted
        for topic in TOPICS:
            if topic in joined and topic in self._last:
                self._transmit(self._last[topic])

    def _answer(self, frames: list[bytes], handler: Handler) -> None:
        # A REQ socket puts an empty frame after its route, and a DEALER may not.
        cut = frames.index(b"") + 1 if b"" in frames[:-1] else 1
        route, body = frames[:cut], frames[cut:]
        try:
            if len(body) != 1:
                raise ValueError("a request is one frame of JSON")
            request = requests.parse(body[0])
        except ValueError as error:
            self._refuse(route, str(error))
            return
        try:
            if isinstance(request, requests.CatchUp):
                self._fetch(route, request)
            elif isinstance(request, requests.ListNights | requests.ReadNight):
                if not self._nights:
                    raise InputError("this feed is open to all, so it gives no nights; pair first")
                if len(self._files) >= _PENDING_FILES:
                    raise InputError("too many clients are fetching; ask again in a moment")
                self._files.append((route, self._nights.ask(request)))
            else:
                self._reply(route, handler(request))
        except InputError as error:
            self._refuse(route, str(error))

    def _fetch(self, route: list[bytes], request: requests.CatchUp) -> None:
        if not ((asked := find_topic(request.topic)) and asked.has_history):
            kept = [name for name, topic in TOPICS.items() if topic.has_history]
            raise InputError(f"that topic is not kept; ask for {', '.join(kept)}")
        if len(self._chunks) >= _PENDING_CHUNKS:
            raise InputError("too many clients are catching up; ask again in a moment")
        self.asked_at = time.monotonic()
        self._chunks.append((route, self._history.fetch(request.topic, request.first_seq)))

    def _reply(self, route: list[bytes], fields: dict[str, Any]) -> None:
        answer = {"ok": True, "version": FEED_VERSION, "night": self.night, "run": self.run}
        self.ports.requests.send_multipart([*route, to_json(answer | fields)])

    def _refuse(self, route: list[bytes], reason: str) -> None:
        self._reply(route, {"ok": False, "error": reason})


def _matching(prefix: bytes) -> set[str]:
    return {topic for topic in TOPICS if topic.encode().startswith(prefix)}
