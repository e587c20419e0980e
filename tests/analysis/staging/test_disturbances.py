"""Under a disturbance, the stages either hold or are said to be doubtful."""

import numpy as np
import pytest

from appliance.analysis.staging.agreement import confusion_of, kappa
from appliance.results.analyze import analyze
from appliance.storage.array_recording import from_arrays
from appliance.storage.hypnograms import read_hypnogram
from appliance.storage.recordings import open_recording
from tests.analysis.staging import disturbances
from tests.analysis.staging.staging import staged, staged_lead

EPOCH = 30 * 128
ASLEEP = slice(430 * EPOCH, 530 * EPOCH)


@pytest.mark.parametrize(
    ("add", "size"),
    [(disturbances.white, 15), (disturbances.late_white, 8), (disturbances.hum, 20)],
)
def test_the_trees_hold_under_steady_noise_and_aliased_hum(scored_night, add, size):
    result = staged_lead(*add(scored_night.signals[0], 128, size))
    assert kappa(confusion_of(scored_night.expert, result.epochs["live_stage"])) >= 0.76
    assert kappa(confusion_of(scored_night.expert, result.epochs["stage"])) >= 0.80
    assert result.summary["staging"]["review_pct"] < 30


@pytest.mark.parametrize(
    ("add", "size", "word"),
    [
        (disturbances.white, 25, "noise"),
        (disturbances.muscle, 5, "muscle"),
        (disturbances.ecg, 150, "heartbeat"),
        (disturbances.sweat, 100, "drift"),
        (disturbances.pops, 8, "pops"),
        (lambda eeg, hz, uv: (eeg + uv * np.sin(np.arange(len(eeg)) * 1.23), hz), 10, "hum"),
        (disturbances.low_pass, 15, "low_pass"),
        (disturbances.high_pass, 1.5, "high_pass"),
        (disturbances.sample_rate, 50, "sample_rate"),
        (disturbances.dropouts, 21, "dropouts"),
        (disturbances.gain, 3, "high_gain"),
        (disturbances.gain, 0.25, "low_gain"),
    ],
)
def test_each_disturbance_is_named_on_the_feed_and_in_the_morning(scored_night, add, size, word):
    result = staged_lead(*add(scored_night.signals[0][ASLEEP], 128, size))
    doubted = np.array([word in words.split() for words in result.epochs["doubt"]])
    assert doubted.mean() > 0.4
    assert result.epochs["review"][doubted].all()
    assert result.summary["staging"]["doubts"][word] == doubted.sum()
    assert any("doubtful" in line for line in result.warnings)
    assert sum(bool(message["doubts"]) and message["review"] for message in result.messages) > 15


def test_a_clean_night_raises_no_doubt(scored_night):
    assert scored_night.result.summary["staging"]["doubts"] == {}
    assert not any(message["doubts"] for message in scored_night.result.messages)


def test_one_disturbed_lead_among_good_ones_raises_no_doubt(full_montage):
    signals = list(full_montage.signals)
    signals[2], _ = disturbances.ecg(signals[2], 256, 150)
    assert staged(full_montage.setup, signals).summary["staging"]["doubts"] == {}


@pytest.mark.parametrize("name", ["ucddb011", "ucddb024"])
def test_a_tense_wake_is_not_denoised_into_sleep(data, name):
    """Their muscle is as strong as 10 to 15 µV of white noise."""
    path = data / "sleep" / "wake-and-deep" / f"{name}.edf"
    recording, expert = open_recording(path), read_hypnogram(path.with_suffix(".hypnogram.txt"))
    result = staged(recording.setup, recording.read(0, recording.duration_s).signals)
    for column in ("live_stage", "stage"):
        assert (result.epochs[column][np.array(expert) == "W"] == "W").mean() > 0.95
    assert result.summary["staging"]["doubts"] == {}


def test_the_report_says_how_much_is_doubtful_and_why(scored_night, tmp_path):
    eeg, _ = disturbances.white(scored_night.signals[0][ASLEEP], 128, 25)
    analyze(from_arrays({"EEG C3-A2": eeg}, rate_hz=128), tmp_path, parts="stages,quality,report")
    page = (tmp_path / "report.html").read_text()
    assert "are doubtful, and flagged for review. The main cause: broadband noise" in page
    assert "high noise floor" in page
