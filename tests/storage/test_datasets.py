import pytest

from appliance.storage.datasets import find_pairs


@pytest.mark.parametrize(
    "layout",
    [
        {
            "sleep-cassette/SC4001E0-PSG.edf": ["sleep-cassette/SC4001EC-Hypnogram.edf"],
            "sleep-cassette/SC4002E0-PSG.edf": [],
            "sleep-telemetry/ST7011J0-PSG.edf": ["sleep-telemetry/ST7011JP-Hypnogram.edf"],
        },
        {"r/SN001.edf": ["r/SN001_sleepscoring.edf", "r/SN001_sleepscoring.txt"]},
        {"n1.edf": ["n1.hypnogram.txt", "n1.txt"], "n10.EDF": ["N10 Hypnogram.CSV"]},
        {"ucddb018.rec": ["ucddb018_stage.txt"]},
        {"edfs/shhs1-200001.edf": ["annotations/shhs1-200001-nsrr.xml"]},
        {"eeg/sub-1_task-Sleep_eeg.edf": ["eeg/sub-1_task-Sleep_events.tsv"]},
        {"a/night.edf": ["a/night.csv"], "b/night.edf": [], "c/signals.bdf": ["c/hypnogram.txt"]},
    ],
)
def test_each_recording_gets_its_own_hypnograms(tmp_path, layout):
    names = [*layout, *(name for names in layout.values() for name in names)]
    for name in (*names, "._n1.edf", "SHA256SUMS.txt", "RECORDS"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = {pair.recording: list(pair.hypnograms) for pair in find_pairs(tmp_path)}
    assert found == {tmp_path / k: [tmp_path / name for name in v] for k, v in layout.items()}
