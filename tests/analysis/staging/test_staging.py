"""The analyzer on real recordings: how well it agrees, and what it must withstand."""

from dataclasses import replace

import numpy as np
import pytest

from appliance.analysis.base import ScoredRecording
from appliance.analysis.staging.agreement import confusion_of, kappa
from appliance.analysis.staging.statistics import sleep_summary
from appliance.signals import Setup, Stage
from tests.analysis.staging.staging import staged

RATE_HZ = 128
EPOCH = 30 * RATE_HZ
COLUMNS = ("live_stage", "stage")


def changed_share(one, other, skip=slice(0)):
    kept = np.ones(len(one["stage"]), bool)
    kept[skip] = False
    return max((one[column] != other[column])[kept].mean() for column in COLUMNS)


def only(recording, *labels):
    at = [i for i, channel in enumerate(recording.setup.channels) if channel.label in labels]
    setup = Setup(tuple(recording.setup.channels[i] for i in at))
    return setup, [recording.signals[i].copy() for i in at]


def test_the_stages_agree_with_the_expert_and_the_markov_model_helps(scored_night):
    def kappas(epochs):
        return np.array([kappa(confusion_of(scored_night.expert, epochs[c])) for c in COLUMNS])

    ours = kappas(scored_night.result.epochs)
    assert (ours >= (0.80, 0.82)).all()
    trees = kappas(staged(scored_night.setup, scored_night.signals, markov=False).epochs)
    assert (ours > trees).all()
    assert trees[1] >= 0.80, "YASA has 0.807"


def test_falling_asleep_is_not_taken_for_rem(scored_night):
    """The trees alone find four minutes of REM there, where the expert has N1."""
    onset = slice(220, 300)
    assert "R" not in scored_night.expert[onset]
    for column in COLUMNS:
        assert "R" not in scored_night.result.epochs[column][onset]


def test_an_early_hour_of_deep_sleep_does_not_skew_the_live_scales(scored_night):
    """With plain running quantiles kappa is 0.62 here, and YASA's is 0.76."""
    result = staged(scored_night.setup, [scored_night.signals[0][170 * EPOCH :]])
    assert kappa(confusion_of(scored_night.expert[170:], result.epochs["live_stage"])) > 0.69


def test_a_nap_is_staged_from_its_first_minutes(scored_night):
    """The expert scored all of it as deep sleep, which has no contrast to be scaled by."""
    result = staged(scored_night.setup, [scored_night.signals[0][280 * EPOCH : 320 * EPOCH]])
    for column in COLUMNS:
        assert np.isin(result.epochs[column], ("N3", "N4")).mean() > 0.9


def test_the_table_keeps_the_live_stages_as_they_were_published(scored_night):
    result = scored_night.result
    assert [message["stage"] for message in result.messages] == list(result.epochs["live_stage"])
    assert (result.epochs["stage"] != result.epochs["live_stage"]).any()
    assert result.warnings == []


def test_cutting_the_night_short_or_into_other_blocks_changes_no_live_result(scored_night):
    cut = staged(scored_night.setup, [scored_night.signals[0][: 333 * EPOCH]], block_s=7.3)
    assert cut.messages == scored_night.result.messages[:333]


def test_n4_is_deep_sleep_that_slow_waves_fill_over_half_of(full_montage):
    epochs = full_montage.result.epochs
    assert (epochs["slow_wave_share"][epochs["stage"] == "N4"] > 0.5).all()
    assert (epochs["slow_wave_share"][epochs["stage"] == "N3"] <= 0.5).all()
    assert {"N3", "N4"} <= set(epochs["stage"])


def test_looking_for_events_adds_the_evidence_and_changes_no_stage(full_montage):
    both = staged(full_montage.setup, full_montage.signals, parts=("stages", "events"))
    assert changed_share(both.epochs, full_montage.result.epochs) == 0
    assert set(full_montage.result.epochs["rule_stage"]) == {""}
    assert "" not in both.epochs["rule_stage"]
    for column in ("alpha_share", "slow_wave_share", "spindles", "chin_tone_uv"):
        assert np.isfinite(both.epochs[column]).mean() > 0.9
    published = [result for result in both.results if result.topic == "event"]
    assert list(both.tables["events"]["onset_s"]) == [result.time_s for result in published] != []
    for column in ("kind", "channel"):
        assert list(both.tables["events"][column]) == [r.fields[column] for r in published]


def test_a_persons_stages_give_the_same_event_rates_whether_or_not_we_staged(full_montage):
    def rates(*parts):
        result = staged(*only(full_montage, "EEG O2", "EEG C3"), parts=parts)
        summary = sleep_summary(ScoredRecording([Stage.N2] * 50, result.tables, result.summary))
        return summary.spindle_density_per_min, summary.arousal_index

    assert rates("events") == rates("stages", "events") != (None, None)


@pytest.mark.parametrize("hum_hz", [50.05, 60.0])
def test_mains_hum_and_an_offset_change_hardly_any_epoch(scored_night, hum_hz):
    (eeg,), (channel,) = scored_night.signals, scored_night.setup.channels
    hum = 200 * np.sin(2 * np.pi * hum_hz * np.arange(len(eeg)) / RATE_HZ)
    result = staged(Setup((replace(channel, limits=(-187500, 187500)),)), [eeg + hum + 100_000])
    assert changed_share(result.epochs, scored_night.result.epochs) < 0.02


def test_ten_railed_minutes_are_unknown_and_leave_the_rest_alone(scored_night):
    eeg = scored_night.signals[0].copy()
    eeg[450 * EPOCH : 470 * EPOCH] = scored_night.setup.channels[0].limits[1]
    result = staged(scored_night.setup, [eeg])
    for column in COLUMNS:
        assert np.flatnonzero(result.epochs[column] == "?").tolist() == list(range(450, 470))
    assert changed_share(result.epochs, scored_night.result.epochs, slice(450, 470)) < 0.03
    assert result.messages[455]["left_out"] == {"EEG C3-A2": "railed"}
    assert "railed in 20 of 822 epochs" in " ".join(result.warnings)


def test_what_fills_an_unusable_stretch_hardly_matters(scored_night):
    """Its last seconds reach the next epoch through the filter, and that is all."""

    def filled_with(values):
        eeg = scored_night.signals[0][220 * EPOCH : 280 * EPOCH].copy()
        eeg[10 * EPOCH : 30 * EPOCH] = values
        return staged(scored_night.setup, [eeg]).epochs

    missing = filled_with(np.nan)
    assert list(missing["stage"][10:30]) == ["?"] * 20
    for values in (3.0, np.random.default_rng(0).normal(0, 20, 20 * EPOCH)):
        np.testing.assert_allclose(filled_with(values)["p_N3"], missing["p_N3"], atol=0.05)


@pytest.mark.parametrize(("gain", "flag"), [(3, "high"), (1 / 3, "low"), (1, None)])
def test_a_gain_that_is_off_by_three_is_flagged(scored_night, full_montage, gain, flag):
    stretch = scored_night.signals[0][400 * EPOCH : 440 * EPOCH]
    (channel,) = scored_night.setup.channels
    one_lead = Setup((replace(channel, limits=None),)), [stretch]
    for setup, signals in (one_lead, only(full_montage, "EEG C3", "EEG O2")):
        result = staged(setup, [gain * signal for signal in signals])
        assert result.summary["staging"]["gain"] == flag
        assert any("gain" in warning for warning in result.warnings) == bool(flag)
        if setup is one_lead[0]:
            assert result.messages[-1]["gain"] == flag


def test_a_lead_is_left_out_once_its_electrode_has_jumped(full_montage):
    others = [c.label for c in full_montage.setup.channels if c.label != "EEG F4"]
    without, result = staged(*only(full_montage, *others)), full_montage.result
    assert [m["left_out"] for m in result.messages] == [{}] * 35 + [{"EEG F4": "artifact"}] * 15
    assert result.warnings[0].startswith("EEG F4")
    assert changed_share(result.epochs, without.epochs) < 0.05


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda eeg: np.random.default_rng(0).normal(0, 30, len(eeg)), "only noise"),
        (lambda eeg: eeg + 350 * np.sin(np.arange(len(eeg)) / 40), "loose or moving"),
    ],
)
def test_a_bad_lead_gives_the_result_of_the_others(full_montage, spoil, reason):
    others = ("EEG C4", "EEG F3", "EOG EOG1")
    setup, signals = only(full_montage, "EEG C3", *others)
    signals[1] = spoil(signals[1])
    result, expected = staged(setup, signals), staged(*only(full_montage, *others))
    np.testing.assert_allclose(result.epochs["p_N2"], expected.epochs["p_N2"])
    assert result.summary["staging"]["main_channel"] == "EEG C4"
    assert result.warnings == [f"EEG C3 is {reason} throughout, and was left out of staging."]


@pytest.mark.parametrize("lost", ["EOG EOG1", "EMG EMG1"])
def test_a_lead_lost_midway_gives_the_result_of_the_others_from_there(full_montage, lost):
    labels = ["EEG C3", "EOG EOG1", "EMG EMG1"]
    setup, signals = only(full_montage, *labels)
    signals[labels.index(lost)][25 * 30 * 256 :] = np.nan
    labels.remove(lost)
    result = staged(setup, signals, markov=False)
    expected = staged(*only(full_montage, *labels), markov=False)
    # The earlier posteriors still weigh on the scales, a little.
    differences = np.abs(result.epochs["p_N2"] - expected.epochs["p_N2"])
    assert differences[25:].max() < 0.02
    assert [lost in message["leads"] for message in result.messages] == [True] * 25 + [False] * 25
    assert result.messages[25]["left_out"] == {lost: "missing"}
    assert lost in result.warnings[0]


def test_a_second_eye_lead_stands_in_for_the_first(full_montage):
    setup, signals = only(full_montage, "EEG C3", "EOG EOG1", "EOG EOG2")
    signals[1][25 * 30 * 256 :] = 0
    leads = [message["leads"] for message in staged(setup, signals).messages]
    assert (leads[24], leads[25]) == (["EEG C3", "EOG EOG1"], ["EEG C3", "EOG EOG2"])
