import h5py
import numpy as np
import pytest

from appliance.signals import InputError, Mark, blocks
from appliance.storage.snirf_reader import open_snirf

LIT = 1 + np.random.default_rng(0).random((200, 2))
PLAIN = {
    "metaDataTags/LengthUnit": "mm",
    "metaDataTags/TimeUnit": "s",
    "probe/wavelengths": [760.0, 850.0],
    "probe/sourcePos3D": [[0.0, 0, 0]],
    "probe/detectorPos3D": [[30.0, 0, 0]],
    "data1/dataTimeSeries": LIT,
    "data1/time": np.arange(200) / 10,
    "stim1/name": "tap",
    "stim1/data": [[5.0, 2, 1]],
    **{
        f"data1/measurementList{number}/{name}": number if name == "wavelengthIndex" else 1
        for number in (1, 2)
        for name in ("dataType", "sourceIndex", "detectorIndex", "wavelengthIndex")
    },
}


@pytest.fixture
def snirf(tmp_path):
    def write(changes):
        with h5py.File(tmp_path / "light.snirf", "w") as file:
            for name, value in (PLAIN | changes).items():
                if value is not None:
                    file[f"nirs/{name}"] = value
        return tmp_path / "light.snirf"

    return write


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"data1/time": [0.0, 0.1]},
        {"data1/time": 100 + np.arange(200)[:, None] / 10, "stim1/data": [[105.0, 2, 1]]},
        {
            "metaDataTags/TimeUnit": "ms",
            "data1/time": np.arange(200) * 100.0,
            "stim1/data": [[5000.0, 2000, 1]],
        },
        {"metaDataTags/LengthUnit": np.array([b"m"]), "probe/detectorPos3D": [[0.03, 0, 0]]},
        {
            "probe/detectorPos3D": [[0.0, 0, 0]],
            "probe/sourcePos2D": [[0.0, 0]],
            "probe/detectorPos2D": [[0.0, 30]],
        },
        {"stim01/name": "tap", "stim01/data": [[5.0], [2], [1]], "stim2/data": np.empty(0)},
        {"metaDataTags/TimeUnit": "ms", "data1/time": [0.0, 100]},
        {"data1/dataTimeSeries": LIT.T},
        {"probe/detectorPos3D": [[30.0], [0], [0]]},
        {
            "probe/sourcePos3D": [[0.0, 9], [0, 9], [0, 9]],
            "probe/detectorPos3D": [[0.0], [30], [0]],
        },
    ],
    ids=[
        *("plain", "short time", "late start", "marks in ms", "meters", "flat layout"),
        *("marks twice", "ms", "transposed data", "one column", "columns"),
    ],
)
def test_each_way_of_writing_a_file_gives_the_same_recording(snirf, changes):
    recording = open_snirf(snirf(changes))
    optics = recording.setup.optics
    assert [(c.site, c.wavelength_nm) for c in optics.channels] == [("S1_D1", 760), ("S1_D1", 850)]
    assert (optics.rate_hz, optics.channels[0].distance_mm) == pytest.approx((10, 30))
    assert recording.marks == [Mark(5, "tap", 2)]
    assert (np.hstack([block.light.lit for block in blocks(recording, 3.33)]) == LIT.T).all()


@pytest.mark.parametrize("onsets", [[1.0, 5], [1.0, 5, 9], [1.0, 5, 9, 13]])
@pytest.mark.parametrize("transposed", [False, True])
def test_marks_are_the_same_in_rows_or_in_columns(snirf, onsets, transposed):
    table = np.array([[onset, 2, 1] for onset in onsets])
    recording = open_snirf(snirf({"stim1/data": table.T if transposed else table}))
    assert recording.marks == [Mark(onset, "tap", 2) for onset in onsets]


def test_a_pause_in_the_clock_is_left_empty(snirf):
    recording = open_snirf(snirf({"data1/time": np.r_[0:100, 150:250] / 10}))
    lit = recording.read(0, 99).light.lit
    assert np.flatnonzero(np.isnan(lit[0])).tolist() == list(range(100, 150))
    assert "skips" in recording.notes[0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data1/measurementList2/wavelengthIndex": 1}, "one wavelength"),
        ({"probe/wavelengths": [530.0, 850.0]}, "two from 650 to 950"),
        ({"probe/sourcePos3D": None}, "no source-detector distances.*--distance-mm"),
        ({"probe/detectorPos3D": [[3.0, 0, 0]]}, "3 mm is implausible.*--length-unit cm"),
        ({f"data1/measurementList{n}/dataType": 99999 for n in (1, 2)}, "no raw intensities"),
        ({"data1/measurementList2/wavelengthIndex": 7}, "outside the probe"),
        ({"data1/dataTimeSeries": LIT[:, :1]}, "lists 2 channels"),
        ({"data1/time": np.zeros(200)}, "do not rise"),
        ({"data1/time": np.arange(200) * 100.0}, "TimeUnit"),
        ({"data1/time": None}, "not a readable SNIRF"),
    ],
)
def test_an_unusable_file_is_refused_with_its_name_and_the_cause(snirf, changes, cause):
    with pytest.raises(InputError, match=rf"light\.snirf: .*{cause}"):
        open_snirf(snirf(changes))


def test_a_file_that_was_cut_short_is_refused(snirf):
    path = snirf({})
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="not a readable SNIRF"):
        open_snirf(path)


def test_a_wrong_unit_or_distance_can_be_overridden(data):
    path = data / "fnirs/s1_neuro_run01.snirf"
    with pytest.raises(InputError, match="implausible"):
        open_snirf(path)
    for options, expected_mm in (({"length_unit": "cm"}, 20), ({"distance_mm": 25}, 25)):
        recording = open_snirf(path, **options)
        assert recording.setup.optics.channels[0].distance_mm == pytest.approx(expected_mm)
    assert len({mark.onset_s for mark in recording.marks}) == len(recording.marks) > 0


@pytest.mark.parametrize("name", ["tapping_subj1_08192013", "Simple_Probe"])
def test_real_files_read_as_they_do_in_mne(data, name):
    import mne

    path = data / f"fnirs/{name}.snirf"
    recording, raw = open_snirf(path), mne.io.read_raw_snirf(path, verbose="error")
    optics = recording.setup.optics
    raw.pick([f"{channel.site} {channel.wavelength_nm:g}" for channel in optics.channels])
    np.testing.assert_allclose(recording.read(0, recording.duration_s).light.lit, raw.get_data())
    distances_m = mne.preprocessing.nirs.source_detector_distances(raw.info)
    assert [c.distance_mm for c in optics.channels] == pytest.approx(1000 * distances_m)
    assert optics.rate_hz == pytest.approx(raw.info["sfreq"])
    assert [m.onset_s for m in recording.marks] == pytest.approx(raw.annotations.onset, abs=0.21)
