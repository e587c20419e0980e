import contextlib
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from appliance.cli.main import main
from appliance.feed import Client, NoAnswerError, RefusedError
from appliance.results.fetch import fetch_nights
from appliance.signals import Block, Mark, Setup
from appliance.storage.night import Night, store
from tests.feed.boxes import publishing
from tests.feed.networks import ip, own_network
from tests.nights import SETUP, make_night
from tests.supervisor.harness import running, until

NAME = "2026-03-01_223000"


def store_night(data, seed, seconds=240):
    signals = np.random.default_rng(seed).normal(0, 20, (8, 250 * seconds))
    data.mkdir(exist_ok=True)
    night = make_night(data / NAME, [Block(tuple(signals))], Setup(SETUP.channels))
    night.set_identity(subject=f"P{seed}", box=f"box{seed}")
    return night


def content(night):
    return (night.path / "signals.bdf").read_bytes()


@contextlib.contextmanager
def box_behind_a_link(folder, number):
    """A box in a network of its own, at the far end of the link `box<number>`."""
    home, stack = threading.get_native_id(), contextlib.ExitStack()

    def start():
        stack.enter_context(own_network())
        ip(f"link add own type veth peer name box{number} netns {home}")
        ip(f"address add 10.77.{number}.2/24 dev own")
        ip("link set own up")
        return stack.enter_context(publishing(folder, f"tcp://10.77.{number}.2:5556"))

    with ThreadPoolExecutor(1) as thread:
        try:
            box = thread.submit(start).result()
            ip(f"address add 10.77.{number}.1/24 dev box{number}")
            ip(f"link set box{number} up")
            yield box
        finally:
            thread.submit(stack.close).result()


def test_three_boxes_are_fetched_whole_over_a_link_that_drops(tmp_path, monkeypatch):
    nights, data = [store_night(tmp_path / f"box{n}", n) for n in range(3)], tmp_path / "lab"
    with own_network() as is_allowed, contextlib.ExitStack() as stack:
        if not is_allowed or subprocess.run(["ip", "link", "add", "type", "veth"]).returncode:
            pytest.skip("network namespaces with links need root")
        # The clients' threads must start within this network.
        context = stack.enter_context(zmq.Context())
        monkeypatch.setattr(zmq.Context, "instance", lambda: context)
        context.socket(zmq.PAIR).close()
        keys = [tmp_path / f"{n}.key" for n in range(3)]
        for n, key in enumerate(keys):
            box = stack.enter_context(box_behind_a_link(tmp_path / f"box{n}", n))
            key.write_bytes(box.keyring.pair("lab").encode())
        with Client("10.77.0.2:5556", (), key=keys[0], timeout_s=30) as client:

            def drop(share, _name):
                if share > 0.5:
                    ip("link set box0 down")
                    client._timeout_s = 0.3

            with pytest.raises(NoAnswerError, match="link was lost"):
                list(fetch_nights(client, data, patience_s=0, progress=drop))
            assert not store.night_folders(data)
            ip("link set box0 up")
            client._timeout_s = 30
            (resumed,) = fetch_nights(client, data)
        assert 0 < resumed.received_bytes < len(content(nights[0])) / 2
        with Client("10.77.1.2:5556", (), timeout_s=0.5) as unpaired, pytest.raises(NoAnswerError):
            list(fetch_nights(unpaired, data))
        boxes = [f"10.77.{n}.2" for n in range(3)]
        assert main(["nights", "fetch", *boxes, "--key", *map(str, keys), "--data", str(data)]) == 0
    copies = store.list_nights(data)
    assert [copy.name for copy in copies] == [NAME, f"{NAME}_box1", f"{NAME}_box2"]
    assert list(map(content, copies)) == list(map(content, nights))


def test_corrections_on_both_sides_are_kept_and_other_signals_are_refused(tmp_path):
    night, endpoint = store_night(tmp_path / "box", 0, 10), f"ipc://{tmp_path}/f"
    with publishing(tmp_path / "box", endpoint), Client(endpoint, (), timeout_s=60) as client:

        def fetch():
            return [each.outcome for each in fetch_nights(client, tmp_path / "lab")]

        assert (fetch(), fetch()) == (["fetched"], ["already here"])
        Night(tmp_path / "lab" / NAME).change_mark(None, Mark(1.0, "here"))
        night.set_identity(subject="P9")
        assert fetch() == ["updated"]
        copy, whole = Night(tmp_path / "lab" / NAME), content(night)
        assert (copy.identity.subject, copy.marks) == ("P9", [Mark(1.0, "here")])
        (night.path / "signals.bdf").write_bytes(whole[:-900] + bytes(900))
        assert (fetch(), content(copy)) == (["failed"], whole)
        (tmp_path / "box" / "other.txt").write_text("no night's")
        with pytest.raises(RefusedError, match="no such file"):
            client.request("night_file", night=NAME, file="../other.txt")


def test_a_box_that_is_recording_loses_no_sample_and_keeps_that_night(tmp_path):
    store_night(tmp_path / "nights", 0)
    with running(tmp_path, f"ipc://{tmp_path}/f", speed=5) as box:
        box.past(1)

        def outcomes():
            found = {each.outcome for each in fetch_nights(box.client, tmp_path / "lab")}
            # The stored night waits too, while the box checks or analyzes it after its start.
            return found != {"not finished yet"} and found

        assert until(outcomes) == {"fetched", "not finished yet"}
        assert not box.close_night().breaks
