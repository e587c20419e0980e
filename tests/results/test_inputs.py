"""Objects of other libraries give what their files do."""

from datetime import datetime

import edfio
import mne
import numpy as np
import pytest
import yasa

from appliance import api
from appliance.results.inputs import as_stages
from appliance.signals import InputError, Kind

LABELS = ["C3", "C4", "M1", "M2", "E1", "E2", "ChinL", "ChinA"]
SIGNALS = dict(zip(LABELS, np.random.default_rng(0).normal(0, 20, (8, 3000)), strict=True))


def used(recording):
    pairs = zip(recording.setup.channels, recording.read(0, 30).signals, strict=True)
    return {c.label: samples for c, samples in pairs if c.kind is not Kind.OTHER}


@pytest.mark.parametrize("misc", [[], ["M1", "M2"]])
def test_bare_electrodes_in_memory_give_the_leads_of_their_file(tmp_path, misc):
    path = tmp_path / "bare.edf"
    edfio.Edf(
        [
            edfio.EdfSignal(x, 100, label=name, physical_dimension="uV")
            for name, x in SIGNALS.items()
        ]
    ).write(path)
    expected = used(api.open_recording(path))
    np.testing.assert_allclose(expected["C3-M2"], SIGNALS["C3"] - SIGNALS["M2"], atol=0.01)
    raw = mne.io.read_raw_edf(path, misc=misc, verbose="error")
    for recording in (api.from_mne(raw), api.from_arrays(SIGNALS, 100)):
        found = used(recording)
        assert list(found) == list(expected)
        np.testing.assert_allclose(list(found.values()), list(expected.values()), atol=0.01)
        assert "C3-M2" in " ".join(recording.notes)
    assert "C3" in used(api.from_mne(raw, as_recorded=True))
    raw.info["bads"] = ["M2"]
    assert "C3-M1" in used(api.from_mne(raw))


def test_a_kind_that_the_caller_names_stays_as_it_is():
    assert {"C3", "E1-M2"} <= used(api.from_arrays(SIGNALS, 100, kinds={"C3": "eeg"})).keys()


def test_yasas_hypnogram_is_taken_if_its_epochs_are_the_recordings():
    names = ["WAKE", "ART", "N2", "UNS", "REM"]
    hypnogram = yasa.Hypnogram(names, start="2020-03-01 23:00:00")
    assert as_stages(hypnogram, datetime(2020, 3, 1, 23)) == ["W", "?", "N2", "?", "R"]
    assert api.evaluate(hypnogram, ["W", "W", "N2", "W", "R"]).accuracy == 1
    recording = api.from_arrays(SIGNALS, 100, start=datetime(2020, 3, 1, 22))
    with pytest.raises(InputError, match="begins at"):
        api.analyze(recording, parts="stages", hypnogram=hypnogram)
    with pytest.raises(InputError, match="60 s"):
        as_stages(yasa.Hypnogram(names, freq="1min"))
