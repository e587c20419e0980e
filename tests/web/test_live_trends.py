import numpy as np
import pytest

from appliance.feed import Message
from appliance.web.live.live_trends import LiveTrends


def message(topic, time_s, array=None, **fields):
    return Message(topic, {"time_s": time_s, **fields}, array)


def blood(time_s, hbo_um):
    return message("hemoglobin", time_s, sites=["Fp1"], hbo_clean_um=[hbo_um], hbr_clean_um=[0])


def spectrum(time_s, density, artifact=False):
    fields = {"channels": ["EEG Cz"], "step_hz": 0.25, "shape": [1, 2], "artifact": [artifact]}
    return message("spectrum", time_s, np.full((1, 2), density, np.float32), **fields)


def digest_of(*messages):
    digest = LiveTrends("night")
    for each in messages:
        digest.add(each)
    return digest


def test_each_row_is_the_mean_of_what_is_known_in_ten_seconds():
    digest = digest_of(blood(0, 1), blood(5, None), blood(9, 2), blood(20, None), blood(30, -1))
    assert digest.since(0, "")["hbo_um"] == {"Fp1": [1.5, None, None, -1]}


def test_spectra_are_averaged_as_power_and_without_artifact():
    seconds = (spectrum(0, 10), spectrum(1, 190), spectrum(2, 1e6, True), spectrum(3, np.nan))
    spectra = digest_of(*seconds, spectrum(20, 1)).since(0, "")["spectra"]
    levels = np.frombuffer(spectra["levels"], np.uint8)
    assert levels[2:4].tolist() == [0, 0]
    decibels = levels[[0, 4]] / spectra["steps_per_db"] + spectra["lowest_db"]
    assert decibels == pytest.approx([20, 0])


def test_a_viewer_is_sent_everything_from_the_oldest_change():
    digest = digest_of(blood(50, 1), blood(100, 2), message("stage", 0, stage="W"))
    assert digest.since(0, "")["first"] == 0
    revision = digest.revision
    digest.add(blood(110, 3))
    digest.add(message("stage", 90, stage="N2"))
    news = digest.since(revision, "")
    assert (news["first"], news["hbo_um"]["Fp1"]) == (9, [None, 2, 3])
    assert (news["first_epoch"], news["stages"]) == (3, ["N2"])
    assert digest.since(0, "")["stages"] == ["W", "?", "?", "N2"]
