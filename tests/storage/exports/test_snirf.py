import contextlib

import h5py
import mne
import numpy as np
import pytest

from appliance.signals import Block, InputError, Light, Optics, Setup
from appliance.storage.exports import export_night
from appliance.storage.recordings import open_recording
from tests.nights import SETUP, START, make_night

ONE_SITE = Setup(SETUP.channels[:1], Optics(SETUP.optics.channels[::2], 50.0))


def complaints(path):
    # The validator starts a log file wherever it is imported.
    with contextlib.chdir(path.parent):
        import snirf

        result = snirf.validateSnirf(str(path))
    return [(issue.location, issue.name) for issue in result.errors + result.warnings]


def steady(seconds):
    return Block((np.zeros(250 * seconds),), Light(np.ones((2, 50 * seconds))))


def test_the_validator_passes_it_and_mne_reads_the_light_and_the_events(scored_night, tmp_path):
    path = export_night(scored_night, "snirf", tmp_path)
    assert complaints(path) == []
    raw = mne.io.read_raw_snirf(path, verbose="error")
    light = scored_night.read(0, 40).light
    assert raw.ch_names == ["S1_D1 730", "S1_D1 850", "S2_D2 730", "S2_D2 850"]
    np.testing.assert_allclose(raw.get_data()[:, :2000], (light.lit - light.ambient)[[0, 2, 1, 3]])
    assert np.isfinite(raw.get_data()).all()
    np.testing.assert_allclose(mne.preprocessing.nirs.source_detector_distances(raw.info), 0.025)
    assert raw.info["meas_date"] == START
    counts = raw.annotations.count()
    assert (counts["spindle"], counts["Sleep stage R"], counts["BAD_ACQ_SKIP"]) == (350, 1, 1)
    assert open_recording(path).duration_s == pytest.approx(120)


@pytest.mark.parametrize("start", [START, None])
def test_a_night_with_no_events_is_valid_with_or_without_a_date(tmp_path, start):
    night = make_night(tmp_path / "night", [steady(2)], ONE_SITE, start=start)
    path = export_night(night, "snirf", tmp_path, name="Zoë 李")
    assert complaints(path) == []
    raw = mne.io.read_raw_snirf(path, verbose="error")
    assert (len(raw.annotations), raw.n_times) == (0, 100)
    with h5py.File(path) as file:
        assert file["nirs/metaDataTags/SubjectID"].asstr()[()] == r"Zoe \u674e"


def test_mne_finds_the_exact_rate_after_ten_hours(tmp_path):
    night = make_night(tmp_path / "night", [steady(600)] * 60, ONE_SITE)
    raw = mne.io.read_raw_snirf(export_night(night, "snirf", tmp_path), verbose="error")
    assert raw.info["sfreq"] == pytest.approx(50, abs=1e-12)  # Older MNEs do not round it.
    assert raw.n_times == 10 * 3600 * 50


def test_a_night_with_no_light_is_refused_before_anything_is_written(tmp_path):
    night = make_night(tmp_path / "night", [Block((np.zeros(250),))], Setup(SETUP.channels[:1]))
    with pytest.raises(InputError, match="no optical signal"):
        export_night(night, "snirf", tmp_path / "out")
    assert not (tmp_path / "out").exists()
