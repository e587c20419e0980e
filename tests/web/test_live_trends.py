import numpy as np
import pytest

from appliance.feed import Message
from appliance.schema.hemoglobin import HemoglobinMessage
from appliance.schema.spectrum import SpectrumMessage
from appliance.web.live.live_trends import LiveTrends
from tests.web.serving import filled, stage


def received(result):
    return Message(result.topic, {"time_s": result.time_s, **result.fields}, result.array)


def hemoglobin(time_s, hbo_um):
    return filled(HemoglobinMessage, sites=["Fp1"], hbo_clean_um=[hbo_um], hbr_clean_um=[0]).at(
        time_s
    )


def spectrum(time_s, density, artifact=False):
    message = filled(SpectrumMessage, channels=["EEG Cz"], step_hz=0.25, artifact=[artifact])
    return message.at(time_s, np.full((1, 2), density, np.float32))


def trends_of(*messages):
    trends = LiveTrends("night")
    for each in messages:
        trends.update(received(each))
    return trends


def test_each_row_is_the_mean_of_what_is_known_in_ten_seconds():
    trends = trends_of(
        hemoglobin(0, 1),
        hemoglobin(5, None),
        hemoglobin(9, 2),
        hemoglobin(20, None),
        hemoglobin(30, -1),
    )
    assert trends.since(0, "").hbo_um == {"Fp1": [1.5, None, None, -1]}


def test_spectra_are_averaged_as_power_and_without_artifact():
    seconds = (spectrum(0, 10), spectrum(1, 190), spectrum(2, 1e6, True), spectrum(3, np.nan))
    spectra = trends_of(*seconds, spectrum(20, 1)).since(0, "").spectra
    levels = np.frombuffer(spectra.levels, np.uint8)
    assert levels[2:4].tolist() == [0, 0]
    decibels = levels[[0, 4]] / spectra.steps_per_db + spectra.lowest_db
    assert decibels == pytest.approx([20, 0])


def test_a_viewer_is_sent_everything_from_the_oldest_change():
    trends = trends_of(hemoglobin(50, 1), hemoglobin(100, 2), stage(0, "W"))
    assert trends.since(0, "").first == 0
    revision = trends.revision
    trends.update(received(hemoglobin(110, 3)))
    trends.update(received(stage(3, "N2")))
    update = trends.since(revision, "")
    assert (update.first, update.hbo_um["Fp1"]) == (9, [None, 2, 3])
    assert (update.first_epoch, update.stages) == (3, ["N2"])
    assert trends.since(0, "").stages == ["W", "?", "?", "N2"]
