"""A client's two sockets."""

from __future__ import annotations

import math
import secrets
import time
from collections.abc import Sequence

import zmq

from appliance.feed.address import Address
from appliance.feed.keys import ClientKey
from appliance.feed.ports import QUEUED_MESSAGES, has_input, keep_alive
from appliance.signals import InputError

_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_ASK_AGAIN_AFTER_S = 1.0


class SubscriberSocket:
    """A client's subscriber socket. Unlike ZeroMQ's, it retries a refused handshake."""

    def __init__(self, address: Address, key: ClientKey | None, prefixes: Sequence[str]) -> None:
        self._address, self._key, self._prefixes = address, key, prefixes
        self._open()

    def receive(self, deadline: float) -> list[bytes] | None:
        """A message's frames, unless the monotonic clock reaches `deadline` first."""
        while True:
            wait_s = min(max(0.0, deadline - time.monotonic()), _ASK_AGAIN_AFTER_S)
            if self._socket.poll(math.ceil(wait_s * 1e3)):
                return self._socket.recv_multipart()
            if time.monotonic() >= self._reopen_at and has_input(self._refusals):
                self.close()
                self._open()
            if time.monotonic() >= deadline:
                return None

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._refusals.close(linger=0)
            self._socket.close()

    def _open(self) -> None:
        self._reopen_at = time.monotonic() + _ASK_AGAIN_AFTER_S
        self._socket = _socket(zmq.SUB, self._address)
        place = f"inproc://refusals-{secrets.token_hex(8)}"
        self._refusals = self._socket.get_monitor_socket(_REFUSALS, place)
        for prefix in self._prefixes:
            self._socket.subscribe(prefix)
        try:
            _connect(self._socket, self._address.feed, self._key)
        except InputError:
            self.close()
            raise


def open_asker(address: Address, key: ClientKey | None) -> zmq.Socket[bytes]:
    socket = _socket(zmq.REQ, address)
    try:
        _connect(socket, address.requests, key)
    except InputError:
        socket.close()
        raise
    return socket


def _socket(kind: int, address: Address) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.rcvhwm = QUEUED_MESSAGES
    socket.ipv6 = address.is_ipv6
    keep_alive(socket)
    return socket


def _connect(socket: zmq.Socket[bytes], endpoint: str, key: ClientKey | None) -> None:
    try:
        if key:
            socket.curve_serverkey = key.server_key.encode()
            socket.curve_publickey = key.public_key.encode()
            socket.curve_secretkey = key.secret_key.encode()
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"{endpoint}: {error.strerror}; check the address and key") from None
