"""The box's two listening sockets, and who may connect to them."""

from __future__ import annotations

import contextlib
import errno
import select
import struct
from collections.abc import Iterable
from typing import TYPE_CHECKING

import zmq

from appliance.feed.inflow import InflowLimit
from appliance.feed.keys import Keyring
from appliance.feed.settings import FeedSettings
from appliance.signals import InputError

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

QUEUED_MESSAGES = 4000
"""For each subscriber: most of a minute of every topic. Later ones are dropped."""
_QUEUED_REQUESTS = 16
_LARGEST_FRAME_BYTES = 2**16
"""A peer that sends more is disconnected before anything is stored."""
_LINGER_MS = 2000
_KEEPALIVE_S = 10
UNANSWERED_LIMIT_S = 60
"""A peer that takes nothing of what we send for this long is disconnected."""
_CONNECTION_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED
_MOST_REQUEST_FRAMES = 16
_DOMAIN = "somnobox"
_EVENTS, _READABLE = zmq.EVENTS.value, zmq.POLLIN.value


def has_input(socket: zmq.Socket[bytes]) -> bool:
    return bool(int(socket.get(_EVENTS)) & _READABLE)


def keep_alive(socket: zmq.Socket[bytes]) -> None:
    """Turn on a socket's keep-alive, to notice a peer that has dropped off the network."""
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = _KEEPALIVE_S
    socket.tcp_keepalive_intvl = _KEEPALIVE_S // 2
    socket.tcp_keepalive_cnt = 3


class _AllowList:
    def __init__(self, keyring: Keyring) -> None:
        self._keyring = keyring
        self.admitted: set[str] = set()

    def callback(self, domain: str, key: bytes) -> bool:
        try:
            allowed = key.decode() in self._keyring.allowed()
        except (OSError, InputError):
            return False
        if allowed:
            self.admitted.add(key.decode())
        return allowed


class Ports:
    """The feed's socket and the request socket, with their authentication."""

    def __init__(self, settings: FeedSettings, keyring: Keyring) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._keyring = keyring
        self._allow_list = _AllowList(keyring)
        self._guard: ThreadAuthenticator | None = None
        self._endpoints: dict[zmq.Socket[bytes], str] = {}
        self._unbound: list[zmq.Socket[bytes]] = []
        self._revoked = False
        self.subscribers = self.connections = 0
        self.feed = self._context.socket(zmq.XPUB)
        self.feed.xpub_verbose = 1
        self.feed.sndhwm = QUEUED_MESSAGES
        self.feed.linger = _LINGER_MS
        self._monitor = self.feed.get_monitor_socket(_CONNECTION_EVENTS)
        self.requests = self._context.socket(zmq.ROUTER)
        self.requests.sndhwm = self.requests.rcvhwm = _QUEUED_REQUESTS
        self.requests.linger = _LINGER_MS
        self._request_monitor = self.requests.get_monitor_socket(_CONNECTION_EVENTS)
        sockets = (self.feed, self._monitor, self.requests, self._request_monitor)
        self._descriptors = [each.fileno() for each in sockets]
        self.inflow = InflowLimit((port, port + 1) if (port := settings.address.port) else ())
        try:
            self._open(settings)
        except BaseException:
            self.close()
            raise

    def _open(self, settings: FeedSettings) -> None:
        address = settings.address
        if settings.encrypted:
            from zmq.auth.thread import ThreadAuthenticator

            self._guard = ThreadAuthenticator(self._context)
            self._guard.start()
            self._guard.configure_curve_callback(_DOMAIN, self._allow_list)
        for socket, endpoint in ((self.feed, address.feed), (self.requests, address.requests)):
            socket.maxmsgsize = _LARGEST_FRAME_BYTES
            socket.ipv6 = address.is_ipv6
            keep_alive(socket)
            # Keep-alive probes only an idle connection, and TCP alone retries for half an hour.
            socket.tcp_maxrt = UNANSWERED_LIMIT_S * 1000
            if settings.encrypted:
                socket.curve_secretkey = self._keyring.server_key().secret_key.encode()
                socket.curve_server = True
                socket.zap_domain = _DOMAIN.encode()
            try:
                socket.bind(endpoint)
            except zmq.ZMQError as error:
                cause = zmq.strerror(error.errno or 0).lower()
                if error.errno == errno.EADDRINUSE:
                    cause = "the port is in use; stop the program that has it"
                raise InputError(
                    f"{endpoint}: {cause}, or choose another endpoint with --feed"
                ) from None
            self._endpoints[socket] = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def check_allow_list(self) -> None:
        """Look for revoked clients. It reads the disk, so another thread may call it."""
        revoked = self._allow_list.admitted.copy()
        if revoked := revoked and revoked - self._keyring.allowed():
            self._allow_list.admitted -= revoked
            self._revoked = True

    def poll(self) -> None:
        """Count subscribers, and hang up on a revoked client or one that sends too much."""
        for is_new in self._connection_changes(self._monitor):
            self.connections += is_new
            self.subscribers += 1 if is_new else -1
        self._connection_changes(self._request_monitor)
        self.inflow.poll()
        if self._revoked and not self._unbound:
            # ZeroMQ checks a key only when it connects. The others reconnect by themselves.
            self._revoked, self.subscribers = False, 0
            self._unbound = list(self._endpoints)
            for socket, endpoint in self._endpoints.items():
                socket.unbind(endpoint)
        for socket in list(self._unbound):
            with contextlib.suppress(zmq.ZMQError):
                socket.bind(self._endpoints[socket])
                self._unbound.remove(socket)

    def watch(self, others: Iterable[int]) -> select.poll | None:
        """What tells of a peer's doings, or input on other descriptors. None if input is waiting.

        It serves for one pause: ZeroMQ signals only what comes after a socket was last asked.
        """
        if has_input(self.requests) or has_input(self.feed):
            return None
        poller = select.poll()
        for descriptor in (*self._descriptors, *others):
            poller.register(descriptor, select.POLLIN)
        return poller

    def receive_request(self) -> list[bytes] | None:
        """The waiting request's frames. None if they are too many, which ends its connection."""
        frames: list[bytes] = []
        while True:
            frame = self.requests.recv(copy=False)
            if len(frames) <= _MOST_REQUEST_FRAMES:
                frames.append(frame.bytes)
            if not frame.more:
                break
        with contextlib.suppress(zmq.ZMQError):
            descriptor = int(frame.get(zmq.SRCFD))
            if len(frames) > _MOST_REQUEST_FRAMES:
                self.inflow.disconnect(descriptor)
            else:
                self.inflow.reset(descriptor)
        return frames if len(frames) <= _MOST_REQUEST_FRAMES else None

    def _connection_changes(self, monitor: zmq.Socket[bytes]) -> list[bool]:
        """True for each peer that has come since the last call, and False for each that left."""
        changes = []
        while has_input(monitor):
            event, descriptor = struct.unpack("=HI", monitor.recv_multipart()[0])
            changes.append(event == zmq.EVENT_ACCEPTED)
            (self.inflow.add if changes[-1] else self.inflow.remove)(descriptor)
        return changes

    def close(self) -> None:
        if self._guard:
            self._guard.stop()
        for socket, monitor in ((self.feed, self._monitor), (self.requests, self._request_monitor)):
            socket.disable_monitor()
            monitor.close(linger=0)
        self._context.destroy()
