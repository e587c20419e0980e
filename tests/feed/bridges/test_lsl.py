import contextlib
import itertools

import numpy as np
import pylsl
import pytest

from appliance.feed.bridges import lsl
from tests.feed.boxes import publishing
from tests.feed.bridges.inlets import described, find, inlet_of, lsl_on_loopback, pull
from tests.feed.bridges.rigs import hemoglobin, pumping, stage, status
from tests.nights import SETUP
from tests.supervisor.harness import until

INFO = {
    "software": "somnobox 1",
    "board": "somnobox-8",
    "source": "simulated",
    "rate_hz": 250,
    "epoch_s": 30,
    "channels": SETUP.channels,
    "optics": SETUP.optics,
}


@pytest.fixture
def endpoint(tmp_path, monkeypatch):
    with lsl_on_loopback(tmp_path, monkeypatch):
        yield f"ipc://{tmp_path}/feed"


@contextlib.contextmanager
def bridged(folder, endpoint, **info):
    with publishing(folder, endpoint) as box, pumping(endpoint, lsl.LslBridge("a"), lsl.TOPICS):
        for topic in lsl.TOPICS:
            box.await_subscriber(topic)
        box.publish("info", [0], **INFO | info)
        box.publish("status", [0], **status())
        yield box


def test_an_inlet_gets_every_sample_with_its_channel_described(tmp_path, endpoint):
    signals = np.random.default_rng(0).normal(80_000, 20, (8, 251)).astype(np.float32)
    signals[2, 10:20] = np.nan
    with bridged(tmp_path, endpoint) as box:
        inlet = inlet_of("somnobox-a-signals")
        box.publish("signals", [0], signals[:, :250], rate_hz=250)
        box.publish("signals", [1], signals[:, 250:], rate_hz=250)
        samples, stamps = pull(inlet, 251)
        assert described(inlet, "label") == [channel.label for channel in SETUP.channels]
        assert described(inlet, "type") == [*["EEG"] * 4, "EOG", "EMG", "ECG", "Resp"]
        assert set(described(inlet, "unit")) == {"microvolts"}
        about = inlet.info()
    assert (about.type(), about.nominal_srate()) == ("EEG", 250)
    assert about.desc().child("acquisition").child_value("source") == "simulated"
    np.testing.assert_array_equal(np.transpose(samples), signals)
    assert np.diff(stamps[:250]) == pytest.approx(0.004, rel=0.02)
    assert stamps[-2] < stamps[-1] < pylsl.local_clock()


def test_hemoglobin_and_stages_are_stamped_with_the_samples_that_they_describe(tmp_path, endpoint):
    levels = {"hbo_um": [1, 5], "hbr_um": [2, None], "hbo_clean_um": [3, 7], "hbr_clean_um": [4, 8]}
    with bridged(tmp_path, endpoint) as box:
        inlets = [inlet_of(f"somnobox-a-{topic}") for topic in ("signals", "hemoglobin", "stage")]
        box.publish("signals", range(60), np.zeros((8, 250)), rate_hz=250)
        box.publish("hemoglobin", [55], **hemoglobin(sites=["Fp1", "Fp2"], **levels))
        box.publish("stage", [30], **stage("N2"))
        (_, stamps), ([values], [second]), (markers, [onset]) = map(pull, inlets, (15_000, 1, 1))
        by_label = dict(zip(described(inlets[1], "label"), values, strict=True))
    assert (by_label["Fp1 hbr"], by_label["Fp2 hbo"], by_label["Fp2 hbr clean"]) == (2, 5, 8)
    assert np.isnan(by_label["Fp2 hbr"])
    assert markers == [["N2"]]
    assert stamps[30 * 250 - 1] <= onset <= stamps[30 * 250]
    assert stamps[55 * 250 - 1] <= second <= stamps[55 * 250]


def test_an_inlet_carries_on_when_the_box_and_the_bridge_have_restarted(tmp_path, endpoint):
    with bridged(tmp_path, endpoint, optics=None):
        inlet = inlet_of("somnobox-a-signals")
    seconds = itertools.count()

    def next_sample():
        box.publish("signals", [next(seconds)], np.full((8, 1), 7.0), rate_hz=250)
        return inlet.pull_sample(0.05)[0]

    with bridged(tmp_path, endpoint, optics=None) as box:
        assert until(next_sample) == [7.0] * 8


def test_streams_follow_the_montage_and_go_when_the_box_does(tmp_path, endpoint, monkeypatch):
    monkeypatch.setattr(lsl, "_LINGER_S", 0)
    with bridged(tmp_path, endpoint) as box:
        assert find("somnobox-a-hemoglobin")
        box.publish("info", [0], **INFO | {"channels": SETUP.channels[:3], "optics": None})
        until(lambda: find("somnobox-a-signals")[0].channel_count() == 3)
        assert not find("somnobox-a-hemoglobin", 0.6)
        box.publish("status", [0], **status(state="stopped"))
        until(lambda: not find("somnobox-a-signals", 0.6))
        box.publish("status", [0], **status())
        assert find("somnobox-a-signals")
