"""What every bridge needs: the loop that it runs in, and the box's id on a shared network."""

from __future__ import annotations

import hashlib
import logging
import re
import threading
import time
import unicodedata
from collections.abc import Callable
from typing import Protocol

from appliance.feed.client import Client
from appliance.feed.keys import Keyring
from appliance.feed.messages import Message
from appliance.schema.status import StatusMessage

SILENT_AFTER_S = 10.0
"""The box sends its status every second."""
_TURN_S = 0.2
_LONGEST_TURN_S = 5.0
_LOOK_EVERY_S = 2.0
_ID_DIGITS = 8
log = logging.getLogger("somnobox")


class Bridge(Protocol):
    """Passes the feed's messages on to another system."""

    def handle(self, message: Message) -> None: ...

    def poll(self, box_is_there: bool) -> None:
        """Called several times a second, once the messages that were queued have been handled."""

    def close(self) -> None: ...


def run_bridge(
    feed: Client, bridge: Bridge, over: threading.Event, has_moved: Callable[[], bool]
) -> None:
    """Pass messages on, whether or not the box is running, until `over` is set.

    While the box is away, `has_moved` is asked now and then whether to give this feed up.
    """
    silent_at, look_at, was_there = 0.0, 0.0, False
    while not over.is_set():
        began, message = time.monotonic(), feed.receive(_TURN_S)
        while message:
            bridge.handle(message)
            if status := message.decode(StatusMessage):
                is_leaving = status.state == "stopped"
                silent_at = 0.0 if is_leaving else time.monotonic() + SILENT_AFTER_S
            message = feed.receive(0) if time.monotonic() < began + _LONGEST_TURN_S else None
        is_there = time.monotonic() < silent_at
        if is_there != was_there:
            log.info("The box is on the feed." if is_there else "The box has left the feed.")
        bridge.poll(was_there := is_there)
        if not is_there and time.monotonic() >= look_at:
            look_at = time.monotonic() + _LOOK_EVERY_S
            if has_moved():
                return


def box_id(name: str, keyring: Keyring, endpoint: str) -> str:
    """The owner's name for the box in letters that are safe anywhere, else a random id.

    Host names will not do, as every box starts with the same one. The id is drawn from the box's
    own key, and from the endpoint, since one computer may bridge several boxes.
    """
    if not name.strip():
        return _digest(keyring.server_key().public_key + endpoint)
    letters = unicodedata.normalize("NFKD", name.casefold())
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words = re.findall(r"[a-z0-9]+", letters)
    if not words or not letters.isascii():
        words.append(_digest(letters))
    return "-".join(words)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_ID_DIGITS]
