"""Small files that declare much, and large ones within the limits."""

import errno
import tracemalloc

import h5py
import numpy as np
import pytest

from appliance.analysis.pipeline import Pipeline
from appliance.analysis.registry import AnalysisSettings
from appliance.analysis.staging.leads import staging_leads, within_memory
from appliance.cli.main import main
from appliance.signals import Block, Channel, InputError, Kind, Setup, read_channels
from appliance.storage import snirf_arrays
from appliance.storage.recordings import open_recording
from tests.storage.edf.making import edf, with_field
from tests.storage.test_snirf_reader import LIT, PLAIN

LISTS = {
    f"data1/measurementLists/{name}": [1, 2] if name == "wavelengthIndex" else [1, 1]
    for name in ("dataType", "sourceIndex", "detectorIndex", "wavelengthIndex")
}
CLAIMS = {
    "long": {"shape": (10**9,), "dtype": "f8"},
    "table": {"shape": (10**8, 3), "dtype": "f8"},
    "wide": {"shape": (1, 10**9), "dtype": "f8"},
    "text": {"shape": (1,), "dtype": "S2000000000"},
    "chunk": {"shape": (2,), "dtype": "f8", "chunks": (4 * 10**8,), "maxshape": (None,)},
}


def snirf(path, datasets, declared=None):
    with h5py.File(path, "w") as file:
        for name, value in datasets.items():
            if name in (declared or {}):
                file.create_dataset(f"nirs/{name}", compression="gzip", **declared[name])
            else:
                file[f"nirs/{name}"] = value
    return path


@pytest.fixture
def peak_bytes():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize("claim", CLAIMS)
def test_a_huge_snirf_dataset_is_refused_by_name_before_it_is_made(tmp_path, claim, peak_bytes):
    for name in PLAIN | LISTS:
        path = snirf(
            tmp_path / "a.snirf", PLAIN | (LISTS if name in LISTS else {}), {name: CLAIMS[claim]}
        )
        cause = "its data are" if name.endswith("Series") else f"claims .* /nirs/{name}"
        with pytest.raises(InputError, match=cause):
            open_recording(path)
    assert peak_bytes() < 20e6


def test_empty_times_for_very_many_frames_are_refused_in_little_memory(tmp_path, peak_bytes):
    declared = {
        "data1/time": {"shape": (10**8,), "dtype": "f8"},
        "data1/dataTimeSeries": {"shape": (10**8, 2), "dtype": "f8"},
    }
    with pytest.raises(InputError, match="do not rise"):
        open_recording(snirf(tmp_path / "a.snirf", PLAIN, declared))
    assert peak_bytes() < 60e6


def test_a_long_snirf_file_opens_without_holding_its_times(tmp_path, peak_bytes):
    declared = {"data1/dataTimeSeries": {"shape": (3 * 10**7, 2), "dtype": "f8"}}
    path = snirf(tmp_path / "a.snirf", PLAIN | {"data1/time": [0, 0.02]}, declared)
    assert open_recording(path).duration_s == pytest.approx(600_000)
    assert peak_bytes() < 60e6


def test_pauses_keep_their_places_across_pieces_of_the_clock(tmp_path, monkeypatch):
    monkeypatch.setattr(snirf_arrays, "_PIECE_FRAMES", 50)
    frames = np.arange(200) + 7 * (np.arange(200) >= 50) + 3 * (np.arange(200) >= 101)
    recording = open_recording(snirf(tmp_path / "a.snirf", PLAIN | {"data1/time": frames / 10}))
    expected = np.full((2, 210), np.nan)
    expected[:, frames] = LIT.T
    pieces = [recording.read(n * 0.4, (n + 1) * 0.4).light.lit for n in range(60)]
    np.testing.assert_array_equal(np.hstack(pieces), expected)


def test_a_wide_recording_is_analyzed_in_blocks_that_fit_in_memory():
    setup = Setup(tuple(Channel(f"EEG {n}", Kind.EEG, 1000.0, "uV") for n in range(2048)))
    spans = []

    def read(start_s, stop_s):
        spans.append(stop_s - start_s)
        return Block((np.zeros(0),) * 2048)

    list(Pipeline(setup, AnalysisSettings(), ["quality"], read).step(130))
    assert 0 < spans[0] * 2048 * 1000 * 8 < 50e6


def test_a_cap_too_large_for_events_keeps_its_best_leads_and_a_usual_one_all():
    labels = [*(f"EEG {n}" for n in range(2045)), "EEG O1", "EEG C4"]
    channels = (
        *(Channel(x, Kind.EEG, 1000.0, "uV") for x in labels),
        Channel("E1", Kind.EOG, 1000.0),
    )
    narrowed, aside = within_memory(Setup(channels))
    assert aside == 2048 - 300
    assert narrowed.channels[-3:] == channels[-3:]
    assert staging_leads(narrowed) == staging_leads(Setup(channels))
    assert within_memory(Setup(channels[-280:])) == (Setup(channels[-280:]), 0)


def test_channels_read_in_blocks_are_those_read_at_once(tmp_path):
    (tmp_path / "a.edf").write_bytes(edf({"EEG C3": 100, "EEG C4": 25}, seconds=250))
    recording = open_recording(tmp_path / "a.edf")
    [samples] = read_channels(recording, [1], 0.33, 999)
    np.testing.assert_array_equal(samples, recording.read(0.33, 999).signals[1])


def test_changed_samples_per_record_are_noticed_in_any_edf(tmp_path):
    path = tmp_path / "a.edf"
    path.write_bytes(with_field(edf(seconds=40, annotations=[]), "samples", 131))
    with pytest.raises(InputError, match="samples per record"):
        open_recording(path)
    path.write_bytes(with_field(edf(seconds=40), "samples", 131))
    assert any("scrambled" in note for note in open_recording(path).notes)


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate memory")])
def test_a_lack_of_memory_is_one_clear_line(error, monkeypatch, capsys, tmp_path):
    def run(arguments):
        raise error

    monkeypatch.setattr("appliance.cli.analyze.run", run)
    assert main(["analyze", "a.edf", "--out", str(tmp_path)]) == 2
    assert capsys.readouterr().err.startswith("somnobox: there is not enough memory")
