import itertools
import json
import tracemalloc

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from appliance.feed import Client, NoAnswerError, requests
from appliance.feed.address import Address
from appliance.feed.ports import QUEUED_MESSAGES
from appliance.feed.settings import FeedSettings
from appliance.schema.catalog import TOPICS
from appliance.signals import InputError
from tests.feed.boxes import publishing
from tests.supervisor.harness import until


@pytest.fixture
def box(tmp_path, endpoint):
    with publishing(tmp_path, endpoint) as box:
        yield box


@pytest.fixture
def plain():
    """Makes sockets as a client in any language would."""
    context, sockets = zmq.Context(), []

    def connect(kind, endpoint, topic=None, **options):
        sockets.append(socket := context.socket(kind))
        for name, value in {"rcvtimeo": 60_000, "linger": 0, **options}.items():
            setattr(socket, name, value)
        socket.connect(endpoint)
        if topic is not None:
            socket.subscribe(topic)
        return socket

    yield connect
    context.destroy(linger=0)


def take(client, count):
    return list(itertools.islice(client.messages(60), count))


def test_no_topic_begins_another():
    assert not [(a, b) for a, b in itertools.permutations(TOPICS, 2) if b.startswith(a)]


def test_a_plain_socket_reads_json_and_little_endian_floats_with_no_nan(box, endpoint, plain):
    socket = plain(zmq.SUB, endpoint, "signals")
    box.await_subscriber("signals")
    box.publish(
        "signals", [1.5], np.array([[1, np.nan, 3], [np.inf, 5, 6]]), value=np.float32("nan")
    )
    topic, header, array = socket.recv_multipart()
    fields = json.loads(header, parse_constant=pytest.fail)
    assert (topic, fields.pop("run")) == (b"signals", box.publisher.run)
    assert fields == {
        "version": 1,
        "night": "night",
        "seq": 0,
        "time_s": 1.5,
        "value": None,
        "shape": [2, 3],
        "missing": [[1, 2], [3, 4]],
    }
    assert np.frombuffer(array, "<f4").tolist() == [1, 0, 3, 0, 5, 6]


def test_every_new_subscriber_gets_the_last_info_status_and_stage(box, endpoint, plain):
    for topic in ("info", "status", "stage", "event"):
        box.publish(topic, [0, 30])
    for _ in range(2):
        socket = plain(zmq.SUB, endpoint, "")
        greeting = [socket.recv_multipart() for _ in range(3)]
        assert [frames[0] for frames in greeting] == [b"info", b"status", b"stage"]
        assert {json.loads(frames[1])["time_s"] for frames in greeting} == {30}


def test_a_late_client_gets_the_night_so_far_in_order_and_once(box, endpoint):
    box.publish("stage", range(0, 30_000, 30))
    box.publish("spectrum", range(100), np.array([[1.0, np.nan]]))
    box.status()
    with Client(endpoint, ["stage", "spectrum"]) as client:
        messages = take(client, 1010)
        box.publish("stage", [30_000])
        messages += take(client, 1)
        assert not +client.missed
    assert [m.time_s for m in messages if m.topic == "stage"] == list(range(0, 30_001, 30))
    spectra = [m for m in messages if m.topic == "spectrum"]
    assert [m.time_s for m in spectra] == list(range(0, 100, 10))
    np.testing.assert_array_equal(spectra[0].array, [[1.0, np.nan]])


def test_a_client_that_stalls_for_an_hour_fetches_results_and_counts_the_rest(box, endpoint):
    with Client(endpoint, ["signals", "hemoglobin"]) as client:
        box.await_subscriber("signals")
        box.await_subscriber("hemoglobin")
        for second in range(0, 3600, 10):
            box.publish("signals", np.arange(second, second + 10, 0.125), np.ones((8, 31)))
            box.publish("hemoglobin", range(second, second + 10))
        assert box.publisher.stalls
        messages = list(client.messages(0.5))
        box.publish("signals", [3600], np.ones((8, 31)))
        box.status()
        while sum(m.topic == "hemoglobin" for m in messages) < 3600:
            messages += [client.receive(60), *client.messages(0.2)]
    assert [m.time_s for m in messages if m.topic == "hemoglobin"] == list(range(3600))
    signals = sum(m.topic == "signals" for m in messages)
    assert signals + client.missed["signals"] == 3600 * 8 + 1
    assert signals < 4 * QUEUED_MESSAGES


def test_a_stalled_subscriber_costs_another_nothing(box, endpoint, plain):
    plain(zmq.SUB, endpoint, "", rcvhwm=1, rcvbuf=1024)
    box.await_subscriber("signals")
    box.publish("info", [0])
    awake = plain(zmq.SUB, endpoint, "")
    awake.recv_multipart()
    for batch in range(20):
        box.publish("signals", range(500), np.ones((8, 250)))
        got = [json.loads(awake.recv_multipart()[1])["seq"] for _ in range(500)]
        assert got == list(range(batch * 500, batch * 500 + 500))
    assert box.publisher.stalls


def test_a_hundred_subscribers_come_and_go_and_leave_nothing_behind(box, endpoint):
    box.publish("stage", [0, 30, 60])

    def visit(count):
        for _ in range(count):
            with Client(endpoint, ["stage"]) as client:
                assert [message.time_s for message in take(client, 3)] == [0, 30, 60]
        until(lambda: box.publisher.ports.subscribers == 0)

    visit(5)
    tracemalloc.start()
    visit(100)
    kept = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/feed/p*.py")])
    tracemalloc.stop()
    assert box.publisher.ports.connections == 105
    assert sum(trace.size for trace in kept.traces) < 50_000


def test_after_a_restart_of_the_box_a_client_gets_only_what_is_new(tmp_path, endpoint):
    with Client(endpoint, ["stage"]) as client:
        for last_s, expected in ((60, [0, 30, 60]), (150, [90, 120, 150])):
            with publishing(tmp_path, endpoint) as box:
                box.publish("stage", range(0, last_s + 1, 30))
                assert [message.time_s for message in take(client, 3)] == expected


@pytest.mark.parametrize(
    "frames",
    [
        [b"not json"],
        [b'{"request": "format"}'],
        [b'{"request": "mark", "text": 5}'],
        [b'{"request": "mark", "text": "\xff"}'],
        [b'{"request": "stop", "now": true}'],
        [b'{"request": "stop"}', b"more"],
        [b'{"request": "catch_up", "topic": "signals"}'],
        [b'{"x": ' + b"[" * 4000 + b"]" * 4000 + b"}"],
        [b'{"request": "mark", "text": "%s"}' % (b"x" * 9000)],
    ],
    ids=range(9),
)
def test_a_malformed_or_oversized_request_is_refused_with_the_reason(box, endpoint, plain, frames):
    socket = plain(zmq.REQ, Address.parse(endpoint).requests)
    socket.send_multipart(frames)
    answer = socket.recv_json()
    assert (answer["ok"], bool(answer["error"]), box.marks) == (False, True, [])
    socket.send_json({"request": "mark", "text": "fine"})
    assert socket.recv_json()["ok"]


def test_a_huge_request_is_hung_up_on(box, endpoint, plain):
    socket = plain(zmq.REQ, Address.parse(endpoint).requests)
    monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    socket.send(bytes(2**20))
    assert monitor.poll(60_000)
    with Client(endpoint, ()) as client:
        assert client.mark("still there") == 1.0


@given(
    st.binary(max_size=200) | st.text().map(lambda t: f'{{"request":"mark","text":{t}}}'.encode())
)
def test_any_bytes_are_a_request_or_a_value_error(body):
    try:
        request = requests.parse(body)
    except ValueError as error:
        request = error
    assert isinstance(request, ValueError) or json.loads(body)["request"]


def test_the_network_is_encrypted_unless_plain_text_is_asked_for():
    assert FeedSettings().endpoint == "tcp://127.0.0.1:5556"
    assert not FeedSettings().encrypted
    assert all(FeedSettings(f"tcp://{host}:5556").encrypted for host in ("*", "0.0.0.0", "wlan0"))
    assert not FeedSettings("tcp://*:5556", "plain_text").encrypted


def test_only_a_paired_client_reads_or_controls_and_only_until_it_is_revoked(tmp_path, endpoint):
    with publishing(tmp_path, endpoint, "curve") as box:
        box.publish("stage", [0])
        keys = {name: box.keyring.pair(name) for name in ("laptop", "phone", "stranger")}
        box.keyring.revoke("stranger")

        def assert_shut_out(key):
            with Client(endpoint, ["stage"], key=key, timeout_s=0.4) as client:
                with pytest.raises(NoAnswerError, match="paired"):
                    client.mark("intruding")
                assert client.receive(0.1) is None

        assert_shut_out(None)
        assert_shut_out(keys["stranger"])
        with (
            Client(endpoint, ["stage"], key=keys["laptop"], timeout_s=60) as laptop,
            Client(endpoint, ["stage"], key=keys["phone"]) as phone,
        ):
            assert take(laptop, 1) and take(phone, 1)
            box.keyring.revoke("phone")
            box.publisher.ports.check_allow_list()
            until(lambda: box.publisher.ports.subscribers <= 1)
            box.publish("stage", [30])
            assert take(laptop, 1)[0].time_s == 30
            laptop.mark("paired")
            assert phone.receive(0.5) is None
    assert box.marks == ["paired"]
    assert {path.stat().st_mode & 0o077 for path in tmp_path.rglob("*.secret")} == {0}


def test_a_port_in_use_is_named(box, tmp_path, endpoint):
    with pytest.raises(InputError, match="in use"), publishing(tmp_path, endpoint):
        pass
