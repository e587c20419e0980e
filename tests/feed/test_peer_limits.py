"""What one peer can make the box hold."""

import contextlib
import socket

import numpy as np
import pytest
import zmq

from appliance.feed import Client, ports
from appliance.feed.address import Address
from tests.feed.boxes import publishing
from tests.feed.networks import across_a_link, ip
from tests.supervisor.harness import PATIENCE_S, until


def shake_hands(peer, kind):
    """ZMTP 3.0's greeting and READY, since ZeroMQ itself sends no message before its end."""
    ready = b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4, "big") + kind
    opening = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
    peer.sendall(opening + bytes([4, len(ready)]) + ready)
    heard = b""
    while b"READY" not in heard:
        more = peer.recv(4096)
        assert more, "the box hung up"
        heard += more


def frame(size, more):
    return bytes([2 + more]) + size.to_bytes(8, "big") + b"x" * size


def is_disconnected(peer):
    with contextlib.suppress(ConnectionError):
        while peer.recv(4096):
            pass
    return True


@pytest.mark.parametrize(("offset", "kind"), [(0, b"SUB"), (1, b"DEALER")])
def test_a_message_that_never_ends_costs_its_sender_the_connection(
    tmp_path, endpoint, offset, kind
):
    with publishing(tmp_path, endpoint) as box:
        place = ("127.0.0.1", Address.parse(endpoint).port + offset)
        with socket.create_connection(place, PATIENCE_S) as peer:
            shake_hands(peer, kind)
            with contextlib.suppress(ConnectionError):
                peer.sendall(frame(60_000, more=True) * 10)
            assert is_disconnected(peer)
        with Client(endpoint, (), timeout_s=PATIENCE_S) as client:
            client.mark("still served")
    assert box.marks == ["still served"]


def test_a_request_of_a_thousand_frames_is_not_answered(tmp_path, endpoint):
    place = ("127.0.0.1", Address.parse(endpoint).port + 1)
    with publishing(tmp_path, endpoint), socket.create_connection(place, PATIENCE_S) as peer:
        shake_hands(peer, b"DEALER")
        peer.sendall(frame(1, more=False))
        assert b"error" in peer.recv(4096)
        peer.sendall(frame(1, more=True) * 999 + frame(1, more=False))
        assert is_disconnected(peer)


def test_many_whole_requests_cost_no_connection(tmp_path, endpoint):
    with publishing(tmp_path, endpoint), zmq.Context.instance().socket(zmq.REQ) as asker:
        asker.linger, asker.rcvtimeo = 0, PATIENCE_S * 1000
        asker.connect(Address.parse(endpoint).requests)
        with asker.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
            for _ in range(300):
                asker.send(b'{"request": "status"}'.ljust(8000))
                assert asker.recv_json()["ok"]
            assert not events.poll(0)
            asker.disable_monitor()


def test_a_subscriber_that_vanishes_while_it_is_sent_to_is_let_go(tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "UNANSWERED_LIMIT_S", 1)
    with contextlib.ExitStack() as stack:
        box = stack.enter_context(across_a_link(publishing(tmp_path, "tcp://*:5556", "plain_text")))
        peer = stack.enter_context(socket.create_connection(("192.0.2.1", 5556)))
        shake_hands(peer, b"SUB")
        peer.sendall(b"\0\x01\x01")
        box.await_subscriber("signals")
        until(lambda: box.publisher.ports.subscribers == 1)
        ip("address flush dev laptop")
        box.publish("signals", range(50), np.ones((8, 31)))
        until(lambda: box.publisher.ports.subscribers == 0)
