from types import SimpleNamespace

import pytest

from appliance.results.model import add_weights
from appliance.storage.hypnograms import read_hypnogram
from appliance.storage.recordings import open_recording
from tests.analysis.staging.staging import staged
from tests.recordings import MODELS


def _loaded(path):
    recording = open_recording(path)
    signals = recording.read(0, recording.duration_s).signals
    result = staged(recording.setup, signals)
    return SimpleNamespace(path=path, setup=recording.setup, signals=signals, result=result)


@pytest.fixture(scope="session")
def scored_night(data):
    """One central lead at 128 Hz, with an expert's stages and ours."""
    night = _loaded(data / "sleep" / "ucddb018.edf")
    night.expert = read_hypnogram(data / "sleep" / "ucddb018.hypnogram.txt")
    return night


@pytest.fixture(scope="session")
def full_montage(data):
    """Six EEG, two EOG and two EMG leads at 256 Hz, with our stages."""
    return _loaded(data / "sleep" / "full_montage.edf")


@pytest.fixture(scope="session")
def authors_files():
    if not MODELS.is_dir():
        pytest.skip(f"the files of RobustSleepNet's authors are not in {MODELS}")
    return MODELS


@pytest.fixture(scope="session")
def weights_folder(authors_files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOMNOBOX_MODEL_DIR", str(folder))
        add_weights(authors_files)
    return folder


@pytest.fixture
def with_network(weights_folder, monkeypatch):
    """The network's weights, in place for this test alone."""
    monkeypatch.setenv("SOMNOBOX_MODEL_DIR", str(weights_folder))
