"""The network against its authors' results, and as a second stager."""

import numpy as np
import pytest

from appliance.analysis.staging import network
from appliance.analysis.staging.agreement import confusion_of, kappa
from appliance.analysis.staging.confidence import blend
from appliance.analysis.staging.network_stager import NetworkStager
from appliance.analysis.staging.network_weights import load_weights
from appliance.signals import Setup
from tests.analysis.staging.staging import staged

EPOCH = 30 * 128
DOD_H = 6


@pytest.fixture
def models(with_network):
    return network.Network(load_weights())


@pytest.fixture
def reference(authors_files):
    with np.load(authors_files / "reference.npz") as stored:
        found = dict(stored)
    return found | {"window": network.spectrogram(found["epochs"].clip(-20, 20).swapaxes(0, 1))}


def whole_window(models, window, used):
    mean, deviation = network.standardization(window, used)
    return models.classify(models.embed(np.stack([(window - mean) / deviation] * 7), used))


@pytest.mark.parametrize(("name", "leads"), [("first_channel", 1), ("all_channels", 4)])
def test_the_network_gives_its_authors_result(models, reference, name, leads):
    found = whole_window(models, reference["window"][:leads], np.ones((leads, 21), bool))
    np.testing.assert_allclose(found[DOD_H], reference[name], atol=1e-3)


def test_a_lead_that_is_left_out_has_no_effect(models, reference):
    used = np.zeros((4, 21), bool)
    used[0] = True
    found = whole_window(models, reference["window"], used)
    np.testing.assert_allclose(found[DOD_H], reference["first_channel"], atol=1e-3)


def test_taking_turns_gives_nearly_the_result_of_the_whole_window(models, reference):
    window, stager = reference["window"], NetworkStager(models, 4)
    for epoch in [*range(21), *range(21)]:
        live, fill = stager.live(list(window[:, epoch]))
    exact = whole_window(models, window, np.ones((4, 21), bool)).mean(0)[-1]
    assert fill == 1
    np.testing.assert_allclose(np.exp(live), np.exp(exact), atol=0.05)


def test_an_epoch_without_signal_does_not_spoil_its_window(models, reference):
    whole, gapped = NetworkStager(models, 1), NetworkStager(models, 1)
    for epoch in reference["window"][0, :8]:
        assert gapped.live([None])[1] == 0
        np.testing.assert_array_equal(gapped.live([epoch])[0], whole.live([epoch])[0])
    np.testing.assert_array_equal(gapped.final()[0][1::2], whole.final()[0])


def test_the_blend_is_the_geometric_mean_once_the_window_is_full():
    trees, other = np.array([[0.9, 0.1]] * 3), np.log([[0.5, 0.5]] * 3)
    found = blend(trees, other, np.array([0, 1, 1]), np.array([False, False, True]))[:, 0]
    assert found[:2] == pytest.approx([0.9, 0.75], abs=1e-4)
    assert 0.5 < found[2] < 0.75


def test_the_blend_agrees_better_and_knows_when_it_is_unsure(scored_night, with_network):
    result = staged(scored_night.setup, scored_night.signals)
    epochs, expert = result.epochs, np.array(scored_night.expert)
    assert kappa(confusion_of(expert, epochs["live_stage"])) >= 0.85
    assert kappa(confusion_of(expert, epochs["stage"])) >= 0.86
    assert result.summary["staging"]["models"] == ["YASA's trees", "RobustSleepNet"]
    flagged, sure = (
        confusion_of(expert[at], epochs["stage"][at])
        for at in (epochs["review"], ~epochs["review"])
    )
    assert flagged.trace() / flagged.sum() < 0.7 < 0.9 < sure.trace() / sure.sum()
    assert result.summary["staging"]["review_pct"] == pytest.approx(
        100 * epochs["review"].mean(), abs=0.1
    )

    cut = staged(scored_night.setup, [scored_night.signals[0][: 45 * EPOCH]], block_s=7.3)
    assert cut.messages == result.messages[:45]


def test_the_network_reads_every_good_eeg_and_eye_lead(full_montage, with_network):
    signals = [signal.copy() for signal in full_montage.signals]
    signals[2][10 * 30 * 256 : 20 * 30 * 256] = np.nan
    result = staged(full_montage.setup, signals)
    assert {"EOG EOG1", "EOG EOG2", "EEG O2"} <= set(result.messages[15]["leads"])
    assert result.messages[15]["left_out"] == {"EEG C3": "missing"}
    assert np.isfinite(result.epochs["confidence"]).all()
    assert set(result.epochs["stage"][-8:]) == {"R"}, "YASA reads REM there too"


def test_the_setting_leaves_the_network_out(full_montage, with_network):
    result = staged(full_montage.setup, full_montage.signals, network=False)
    assert result.messages == full_montage.result.messages
    assert result.summary == full_montage.result.summary


def test_damaged_weights_leave_the_trees_and_a_warning(full_montage, tmp_path, monkeypatch):
    monkeypatch.setenv("SOMNOBOX_MODEL_DIR", str(tmp_path))
    np.savez(tmp_path / "robustsleepnet.npz", other=np.ones(3))
    result = staged(Setup(full_montage.setup.channels[:1]), full_montage.signals[:1])
    assert result.summary["staging"]["models"] == ["YASA's trees"]
    assert "somnobox model add" in result.warnings[0]
