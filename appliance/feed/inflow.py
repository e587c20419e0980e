"""A bound on what one peer can make the box hold in memory.

ZeroMQ limits a frame's size and the number of whole messages, but keeps any number of frames of a
message that has not ended. So the kernel's count of each connection's bytes is watched instead.
"""

from __future__ import annotations

import contextlib
import os
import socket
import struct
import time
from collections.abc import Collection, Iterator
from typing import NamedTuple

LIMIT_BYTES = 2**18
_ALLOWANCE_BYTES_PER_S = 100
"""For a subscriber's heartbeats and subscriptions, which are never a request."""
_LOOK_EVERY_S = 0.1
_BYTES_RECEIVED = struct.Struct("=128xQ")
"""`tcpi_bytes_received` in Linux's `struct tcp_info`."""


class _Count(NamedTuple):
    received_bytes: int
    time_s: float


class InflowLimit:
    """Disconnects a peer that has sent over `LIMIT_BYTES` since its last whole request."""

    def __init__(self, ports: Collection[int]) -> None:
        self._ports = ports
        self._counts: dict[int, _Count] = {}
        self._look_at_s = 0.0

    def add(self, descriptor: int) -> None:
        self._counts[descriptor] = _Count(0, time.monotonic())

    def remove(self, descriptor: int) -> None:
        self._counts.pop(descriptor, None)

    def reset(self, descriptor: int) -> None:
        """Count anew, since a whole request has come."""
        if descriptor in self._counts:
            self._counts[descriptor] = _Count(self._received(descriptor), time.monotonic())

    def poll(self) -> None:
        if (now_s := time.monotonic()) < self._look_at_s:
            return
        self._look_at_s = now_s + _LOOK_EVERY_S
        for descriptor, since in self._counts.items():
            allowed = LIMIT_BYTES + _ALLOWANCE_BYTES_PER_S * (now_s - since.time_s)
            if self._received(descriptor) - since.received_bytes > allowed:
                self.disconnect(descriptor)

    def disconnect(self, descriptor: int) -> None:
        with contextlib.suppress(OSError), self._connection(descriptor) as connection:
            connection.shutdown(socket.SHUT_RDWR)

    def _received(self, descriptor: int) -> int:
        """It only reads, so it need not check whose the descriptor is now."""
        try:
            peer = socket.SocketType(socket.AF_INET, socket.SOCK_STREAM, 0, descriptor)
            try:
                facts = peer.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _BYTES_RECEIVED.size)
            finally:
                peer.detach()
            return int(_BYTES_RECEIVED.unpack(facts)[0])
        except (OSError, struct.error):
            return 0

    @contextlib.contextmanager
    def _connection(self, descriptor: int) -> Iterator[socket.socket]:
        """ZeroMQ may have closed the descriptor, and its number may now be anything else's."""
        copy = os.dup(descriptor)
        try:
            connection = socket.socket(fileno=copy)
        except OSError:
            os.close(copy)
            raise
        with connection:
            is_tcp = connection.family in (socket.AF_INET, socket.AF_INET6)
            if not (is_tcp and connection.getsockname()[1] in self._ports):
                raise OSError("it is no longer a connection of the feed")
            yield connection
