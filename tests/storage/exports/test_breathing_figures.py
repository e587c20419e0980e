"""The figures of disturbed breathing in the exports."""

import json

import numpy as np
import pyedflib

from appliance.results.analyze import analyze
from appliance.signals import Block, Channel, Kind, Setup, Stage
from appliance.storage.exports import export_night
from tests.nights import make_night


def test_the_exports_have_the_figures_until_a_correction_outdates_them(tmp_path):
    times_s = np.arange(600 * 250) / 250
    belt = 500 * np.sin(2 * np.pi * times_s / 4) * np.where(abs(times_s - 300) < 22, 0.2, 1)
    setup = Setup((Channel("Belt", Kind.BREATH, 250.0),))
    night = make_night(tmp_path / "night", [Block((belt,))], setup)
    rate = analyze(night, night.path).summary["apnea"]["events_per_h"]
    assert 6 <= rate <= 6.2

    def notes():
        with pyedflib.EdfReader(str(export_night(night.path, "edf", tmp_path))) as file:
            return [text for text in file.readAnnotations()[2] if "Disturbed" in text]

    assert notes()[0].endswith(f"basis=recording; events_per_h (no AHI)={rate}; sensors=Belt")
    (sidecar,) = export_night(night.path, "bids", tmp_path / "set").rglob("*_eeg.json")
    assert json.loads(sidecar.read_text())["DisturbedBreathing"]["events_per_h"] == rate
    night.correct_stage(1, Stage.R)
    assert not notes()
