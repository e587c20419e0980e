import contextlib
import json
import subprocess

import numpy as np
import pytest
import zmq

from appliance.feed import Client
from appliance.feed.ports import QUEUED_MESSAGES
from tests.feed.boxes import publishing
from tests.feed.networks import across_a_link, ip
from tests.supervisor.harness import PATIENCE_S, until
from tests.system.processes import started


def test_a_client_that_was_refused_gets_in_once_the_box_admits_it(tmp_path, endpoint):
    with publishing(tmp_path, endpoint, "curve") as box:
        key = box.keyring.pair("laptop")
        (listed := next(tmp_path.rglob("laptop.client"))).rename(aside := tmp_path / "aside")
        box.publish("stage", [0])
        with Client(endpoint, ["stage"], key=key) as client:
            until(lambda: box.publisher.ports.connections and not box.publisher.ports.subscribers)
            aside.rename(listed)
            assert client.receive(PATIENCE_S).time_s == 0


def test_a_client_outlasts_a_spell_in_which_the_feed_wanted_keys(tmp_path, endpoint):
    with Client(endpoint, ["stage"]) as client:
        with publishing(tmp_path, endpoint, "curve") as box:
            until(lambda: box.publisher.ports.connections and not box.publisher.ports.subscribers)
        with publishing(tmp_path, endpoint) as box:
            box.publish("stage", [0])
            assert client.receive(PATIENCE_S).time_s == 0


def test_a_request_that_was_interrupted_does_not_spoil_the_next(tmp_path, endpoint, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with Client(endpoint, (), timeout_s=PATIENCE_S) as client:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(zmq.Socket, "poll", interrupt)
            client.mark("given up")
        with publishing(tmp_path, endpoint) as box:
            client.mark("meant")
    assert box.marks == ["meant"]


def test_seq_shows_that_samples_went_unsent_while_nobody_listened(tmp_path, endpoint):
    seqs = []
    with publishing(tmp_path, endpoint) as box:
        for time_s in (0, 60):
            with Client(endpoint, ["signals"]) as client:
                box.await_subscriber("signals")
                box.publish("signals", [time_s], np.ones((1, 5)))
                seqs.append(client.receive(PATIENCE_S).seq)
            until(lambda: not box.publisher.wants("signals"))
    assert seqs[1] > seqs[0] + 1


def test_a_stall_is_not_held_against_the_next_night(tmp_path, endpoint):
    with publishing(tmp_path, endpoint) as box, Client(endpoint, ["signals"]):
        box.await_subscriber("signals")
        while not box.publisher.stalls:
            box.publish("signals", range(QUEUED_MESSAGES), np.ones((8, 31)))
        box.do(lambda: box.publisher.begin("next night"))
        assert box.publisher.stalls == 0


def test_a_paired_client_on_another_network_misses_no_stage_when_its_link_drops(tmp_path):
    with contextlib.ExitStack() as stack:
        box = stack.enter_context(across_a_link(publishing(tmp_path, "tcp://*:5556")))
        (key := tmp_path / "laptop.key").write_bytes(box.keyring.pair("laptop").encode())
        box.publish("stage", [0, 30])
        words = ("listen", "192.0.2.1:5556", "--key", key, "--topic", "stage")
        lines = stack.enter_context(started(*words, stdout=subprocess.PIPE)).stdout
        assert [json.loads(next(lines))["time_s"] for _ in range(2)] == [0, 30]
        ip("link set dev laptop down")
        box.publish("stage", [60, 90])
        ip("link set dev laptop up")
        assert [json.loads(next(lines))["time_s"] for _ in range(2)] == [60, 90]
