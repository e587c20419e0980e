"""A client of the feed that drops repeats and fetches what it missed."""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Self

import msgspec
import zmq

from appliance.feed.address import DEFAULT_ENDPOINT, Address
from appliance.feed.keys import ClientKey
from appliance.feed.messages import Message
from appliance.feed.sockets import SubscriberSocket, open_asker
from appliance.schema.catalog import FEED_VERSION, TOPICS, find_topic
from appliance.schema.identity import NOBODY
from appliance.schema.marks import MarkMessage
from appliance.schema.plugins import TOPIC_PREFIX, installed_plugins
from appliance.schema.status import StatusMessage
from appliance.signals import InputError

_RETRY_AFTER_S = 5.0
_STATUS = StatusMessage.topic.name


class _Counts(msgspec.Struct):
    """All that the client needs of a `status`, so that it can follow a later release's too."""

    sent: dict[str, int]


class _CatchUpAnswer(msgspec.Struct):
    run: str
    night: str | None
    messages: list[dict[str, Any]]
    next_seq: int


class NoAnswerError(InputError):
    """A request that the box did not answer in time."""


class RefusedError(InputError):
    """A request that the box refused. Its text gives the reason."""


class Client:
    """Reads the feed and makes requests. Use each client from one thread at a time.

    topics: those to receive; all by default, and none for a client that only makes requests.
    key: the file that `somnobox pair` wrote, for a box on the network.
    catch_up: fetch the night's earlier results, and any that are lost on the way.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        topics: Collection[str] | None = None,
        *,
        key: Path | str | ClientKey | None = None,
        catch_up: bool = True,
        timeout_s: float = 5.0,
    ) -> None:
        self._topics = frozenset(TOPICS if topics is None else topics)
        self._wants_all = topics is None
        if unknown := sorted(name for name in self._topics if not find_topic(name)):
            plugins = [TOPIC_PREFIX + plugin.name for plugin in installed_plugins()]
            choices = ", ".join([*TOPICS, *(plugins or [f"{TOPIC_PREFIX}NAME"])])
            raise InputError(f"there is no topic {unknown[0]!r}; choose from {choices}")
        self._address = Address.parse(endpoint)
        self._key = ClientKey.read(key) if isinstance(key, Path | str) else key
        self._catch_up, self._timeout_s = catch_up, timeout_s
        self.missed: Counter[str] = Counter()
        """For each topic, how many messages were lost since the first and not fetched again."""
        self._run = ""
        self._night: str | None = None
        self._next_seq: dict[str, int] = {}
        self._holes: deque[tuple[str, int, int, bool]] = deque()
        self._retry_at = 0.0
        self._ready: Iterator[Message] = iter(())
        self._latest_s: dict[tuple[str, ...], float] = {}
        self._seen_before_run_s: dict[tuple[str, ...], float] = {}
        self._asker: zmq.Socket[bytes] | None = None
        # `status` counts each topic's messages, so that loss shows on a quiet one too.
        prefixes = [""] if topics is None else sorted({*self._topics, _STATUS})
        self._feed = SubscriberSocket(self._address, self._key, prefixes) if self._topics else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Message]:
        return self.messages()

    def close(self) -> None:
        for socket in (self._feed, self._asker):
            if socket:
                socket.close()

    def messages(self, timeout_s: float | None = None) -> Iterator[Message]:
        """Messages for ever, or until none has come for `timeout_s`."""
        while message := self.receive(timeout_s):
            yield message

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """The next message, or None if there is none within `timeout_s`."""
        if not self._feed:
            raise ValueError("this client was made with no topics")
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while (message := next(self._ready, None)) is None:
            if not (frames := self._feed.receive(deadline)):
                return None
            self._ready = filter(self._is_new, self._follow(frames))
        return message

    def request(self, name: str, **fields: Any) -> dict[str, Any]:
        """Make any request of `docs/reference/topics.md`, and give the answer."""
        self._asker = asker = self._asker or open_asker(self._address, self._key)
        try:
            asker.send(msgspec.json.encode({"request": name, **fields}))
            if not asker.poll(round(self._timeout_s * 1e3)):
                raise NoAnswerError(
                    f"{self._address.feed}: no answer; check that 'somnobox run' is running there "
                    "and, over a network, that this client is paired"
                )
        except BaseException:
            # Closing takes the request back, so that a `stop` cannot arrive hours later.
            asker.close()
            self._asker = None
            raise
        answer: dict[str, Any] = msgspec.json.decode(asker.recv())
        if not answer.pop("ok"):
            raise RefusedError(answer["error"])
        return answer

    def status(self) -> dict[str, Any]:
        return self.request("status")

    def info(self) -> dict[str, Any]:
        return self.request("info")

    def start(self, **identity: Any) -> None:
        """Start a night, with any of subject, session, condition, box, age_years and sex."""
        self.request("start", **NOBODY.changed(**identity).known())

    def stop(self) -> None:
        self.request("stop")

    def mark(self, text: str, duration_s: float = 0.0, onset_s: float | None = None) -> float:
        """Put a note into the night, at `onset_s` or else now, and give its onset."""
        if onset_s is not None and not math.isfinite(onset_s):
            raise InputError(f"a mark cannot be at {onset_s} s")
        # A box of release 0.1.0 refuses the field.
        onset = {} if onset_s is None else {"onset_s": float(onset_s)}
        return float(self.request("mark", text=text, duration_s=duration_s, **onset)["onset_s"])

    def _follow(self, frames: list[bytes]) -> Iterator[Message]:
        """A message that has arrived, after those that should have come before it."""
        message = self._decode(frames)
        self._notice_restart(message)
        is_status = message.topic == _STATUS
        is_asked_for = is_status or self._wants(message.topic)
        if not is_asked_for or message.seq < self._next_seq.get(message.topic, 0):
            return
        self._expect(message.topic, message.seq)
        self._next_seq[message.topic] = message.seq + 1
        if is_status and self._catch_up:
            for topic, count in msgspec.convert(message.fields, _Counts).sent.items():
                if self._wants(topic) and _has_history(topic):
                    self._expect(topic, count)
        if is_status and self._wants(_STATUS):
            yield message
        yield from self._fill_holes()
        if not is_status:
            yield message

    def _wants(self, topic: str) -> bool:
        return topic in self._topics or (self._wants_all and find_topic(topic) is not None)

    def _decode(self, frames: list[bytes]) -> Message:
        try:
            message = Message.from_frames(frames)
            if message["version"] == FEED_VERSION:
                return message
        except (ValueError, LookupError):
            pass
        raise InputError(
            f"{self._address.feed}: this is not a Somnobox feed of version {FEED_VERSION}; "
            "check the endpoint, or update the client"
        )

    def _notice_restart(self, message: Message) -> None:
        if (message.run, message.night) == (self._run, self._night):
            return
        if message.run != self._run:
            self._next_seq.clear()
        self._run, self._night = message.run, message.night
        self._holes.clear()
        if message.night:
            # A run that continues a night computes it again, and counts from zero again.
            self._latest_s = {k: s for k, s in self._latest_s.items() if k[0] == message.night}
            self._seen_before_run_s = dict(self._latest_s)

    def _expect(self, topic: str, seq: int) -> None:
        """Note that every message of a topic before `seq` has been sent."""
        first = self._next_seq.get(topic)
        if seq <= (first or 0):
            self._next_seq.setdefault(topic, 0)
            return
        self._next_seq[topic] = seq
        if first is not None and self._wants(topic):
            self.missed[topic] += seq - first
        if self._catch_up and self._night and _has_history(topic):
            self._holes.append((topic, first or 0, seq, first is not None))

    def _fill_holes(self) -> Iterator[Message]:
        while self._holes and time.monotonic() >= self._retry_at:
            topic, first, stop, counted = self._holes[0]
            try:
                answer = self.request("catch_up", topic=topic, first_seq=first)
            except (NoAnswerError, RefusedError):
                self._retry_at = time.monotonic() + max(_RETRY_AFTER_S, self._timeout_s)
                return
            self._holes.popleft()
            chunk = msgspec.convert(answer, _CatchUpAnswer)
            if (chunk.run, chunk.night) != (self._run, self._night):
                continue
            if chunk.messages and chunk.next_seq < stop:
                self._holes.appendleft((topic, chunk.next_seq, stop, counted))
            for fields in chunk.messages:
                if fields["seq"] < stop:
                    self.missed[topic] -= counted
                    yield Message.from_history(topic, fields)

    def _is_new(self, message: Message) -> bool:
        if not message.night or not _has_history(message.topic):
            return True
        series = [str(message.fields.get(name)) for name in ("kind", "channel")]
        if message.topic == MarkMessage.topic.name:  # They need not come in the order of time.
            series = [message["text"], str(message.time_s)]
        key = (message.night, message.topic, *series)
        self._latest_s[key] = max(message.time_s, self._latest_s.get(key, -math.inf))
        return message.time_s > self._seen_before_run_s.get(key, -math.inf)


def _has_history(name: str) -> bool:
    topic = find_topic(name)
    return topic is not None and topic.has_history
