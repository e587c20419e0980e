import json

import numpy as np
import pytest
from scipy import signal

from appliance.analysis.eeg.settings import QualitySettings
from appliance.analysis.quality.analyzer import QualityAnalyzer
from appliance.signals import Block, Channel, Kind, Setup
from appliance.storage.recordings import open_recording
from tests.analysis.eeg.processes import RAIL_UV, Held, alpha, eeg_setup, fed, field, noise, tone

CASES = {
    "good": alpha(20) + 150_000,
    "hum": alpha(20) + tone(50.2, 100, 20),
    "railed": np.clip(tone(1, 1.2 * RAIL_UV, 20), -RAIL_UV, RAIL_UV),
    "flat": noise(0.14, 20) + 60,
    "noisy": noise(500, 20),
    "lost": np.where(np.arange(5000) % 10, alpha(20), np.nan),
}


def measured(recording, block_s=120.0):
    analyzer = QualityAnalyzer(recording.setup, QualitySettings())
    return fed(analyzer, recording, block_s), analyzer.finish()


def test_each_fault_is_named_on_its_own_channel():
    results, output = measured(Held(eeg_setup(CASES), list(CASES.values())))
    assert [result.time_s for result in results] == list(range(0, 20, 2))
    assert (field(results, "states") == list(CASES)).all()
    named = {problem.split(":")[0] for problem in results[-1].fields["problems"]}
    assert named == {f"EEG {name}" for name in CASES if name != "good"}
    for row, name in enumerate(CASES):
        assert output.tables["quality"][f"{name}_pct"][row] == 100
    json.dumps(output.summary, allow_nan=False)


def test_lead_off_is_told_from_lost_samples():
    missing, off = np.full(500, np.nan), np.ones(500, bool)
    analyzer = QualityAnalyzer(eeg_setup(["C3", "C4"]), QualitySettings())
    (result,) = analyzer.feed(Block((missing, missing), detached=(off, ~off)))
    assert result.fields["states"] == ["off", "lost"]
    assert result.fields["off_pct"] == [100, 0]
    assert analyzer.finish().warnings == ["All channels: no signal in the whole recording."]


@pytest.mark.parametrize("hum_hz", [49.8, 60.0])
def test_hum_is_measured_and_its_frequency_found(hum_hz):
    samples = alpha(20) + tone(hum_hz, 100, 20) + np.linspace(0, 3000, 5000)
    results, output = measured(Held(eeg_setup(mains_hz=None), [samples]))
    assert field(results, "hum") == pytest.approx(100 / np.sqrt(2), rel=0.02)
    assert field(results, "rms") == pytest.approx(np.sqrt(204), rel=0.05)
    assert output.summary["quality"]["hum_hz"] == round(hum_hz)


def test_muscle_is_not_hum():
    results, _ = measured(Held(eeg_setup(), [noise(120, 60)]))
    assert (field(results, "states") == "good").all()


def test_turning_over_is_no_problem_but_a_lasting_fault_is():
    samples = alpha(40)
    samples[2000:3000] = samples[6000:] = RAIL_UV
    results, output = measured(Held(eeg_setup(), [samples]))
    assert [r.time_s for r in results if r.fields["problems"]] == list(range(28, 40, 2))
    assert "usable for 50 %" in output.warnings[0]


def test_a_belt_or_an_ecg_is_not_held_to_the_eegs_limits():
    setup = Setup((Channel("ECG", Kind.ECG, 250, "mV"), Channel("Belt", Kind.BREATH, 10, "")))
    results, _ = measured(Held(setup, [tone(1, 1, 20), tone(0.25, 9000, 20, 10)]))
    assert (field(results, "states") == "good").all()


@pytest.mark.parametrize("block_s", [0.3, 1.0, 7.0])
def test_results_do_not_depend_on_blocks(block_s):
    recording = Held(eeg_setup(CASES), list(CASES.values()))
    np.testing.assert_equal(*([r.fields for r in measured(recording, s)[0]] for s in (block_s, 20)))


def test_real_hum_is_as_large_as_scipy_finds_it(data):
    recording = open_recording(data / "ads1299/OpenBCI_GUI-v6-blinks-jawClench-alpha.bdf")
    results, output = measured(recording)
    hz, density = signal.welch(np.array(recording.read(0, 88).signals), 250, nperseg=500)
    expected = np.sqrt(density[:, np.abs(hz - 60) <= 2].sum(axis=1) * 0.5)
    assert np.sqrt((field(results, "hum") ** 2).mean(axis=0)) == pytest.approx(expected, rel=0.03)
    assert output.summary["quality"]["hum_hz"] == 60


def test_real_railing_is_found_and_the_recording_called_poor(data):
    recording = open_recording(data / "ads1299/OpenBCI-RAW-2016-07-27_14-19-52.bdf")
    results, output = measured(recording)
    samples = np.array(recording.read(0, 70).signals).reshape(8, -1, 500)
    railed = (np.abs(samples) > RAIL_UV - 1).mean(axis=-1).T > 0.02
    assert railed.sum() > 50
    assert (field(results, "states")[railed] == "railed").all()
    assert {channel["verdict"] for channel in output.summary["quality"]["channels"]} == {"poor"}
