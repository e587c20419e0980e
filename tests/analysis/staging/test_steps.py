"""The steps between samples and posteriors, whose faults a night's stages can hide."""

import numpy as np
import pytest

from appliance.analysis.staging.channel_features import ChannelFeatures
from appliance.analysis.staging.emissions import softmax
from appliance.analysis.staging.epochs import EpochFeatures, FeatureExtractor, SignalQuality
from appliance.analysis.staging.gbdt import (
    FEATURES,
    MONTAGES,
    VIEWS,
    Feature,
    input_names,
    load_trees,
)
from appliance.analysis.staging.hmm import HmmDecoder
from appliance.analysis.staging.leads import StagingLead
from appliance.analysis.staging.stager import Stager
from appliance.signals import Channel, Kind, Setup
from tests.analysis.staging.staging import staged

CHANNEL = Channel("EEG C4-M1", Kind.EEG, 250)
LEAD = StagingLead(0, CHANNEL, 1.0)
WAKE, DEEP = slice(0, 180), slice(270, 390)


def features_of(samples):
    return np.array([epoch.features for epoch in FeatureExtractor(CHANNEL).feed(samples)])


@pytest.fixture
def eeg():
    return np.random.default_rng(0).normal(size=250 * 120).cumsum()


@pytest.fixture(scope="module")
def night(scored_night):
    return FeatureExtractor(scored_night.setup.channels[0]).feed(scored_night.signals[0])


def posteriors(*by_lead, leads=(LEAD,)):
    return Stager(leads, markov=False).live(list(zip(*by_lead, strict=True))).probabilities


def test_hum_leaves_no_spike_at_an_epochs_end(eeg):
    hum = 200 * np.sin(2 * np.pi * 50.02 * np.arange(len(eeg)) / 250 + 1)
    np.testing.assert_allclose(features_of(eeg + hum), features_of(eeg), rtol=0.01, atol=0.002)


def test_a_short_gap_is_bridged_at_any_offset(eeg):
    gapped = eeg + 100_000
    gapped[10_000:10_100] = np.nan
    column = Feature.STD
    np.testing.assert_allclose(
        features_of(gapped)[:, column], features_of(eeg)[:, column], rtol=0.03
    )


def test_an_artifact_is_staged_if_there_is_nothing_else_and_touches_no_other_epoch(night):
    def with_one(quality):
        epochs = night[DEEP][:20]
        epochs[10] = EpochFeatures(100 * epochs[10].features, quality)
        return posteriors(epochs)

    disturbed, missing = with_one(SignalQuality.ARTIFACT), with_one(SignalQuality.MISSING)
    assert np.isfinite(disturbed[10]).all()
    assert np.isnan(missing[10]).all()
    np.testing.assert_array_equal(disturbed[11:], missing[11:])
    absent = EpochFeatures(np.full_like(night[0].features, np.nan), SignalQuality.MISSING)
    np.testing.assert_array_equal(
        posteriors([*night[DEEP][:10], absent, *night[DEEP][11:20]]), missing
    )


def test_leads_are_averaged_by_weight(night):
    awake, deep = night[WAKE][:10], night[DEEP][:10]
    both = posteriors(awake, deep, leads=(LEAD, StagingLead(1, CHANNEL, 0.25)))
    np.testing.assert_allclose(both, 0.8 * posteriors(awake) + 0.2 * posteriors(deep))


@pytest.mark.parametrize("montage", MONTAGES)
def test_each_lead_reaches_the_trees_of_its_montage_under_its_own_names(night, montage):
    kinds = [Kind(name) for name in montage.split("+")]
    leads = [StagingLead(at, Channel("", kind, 100), 1.0) for at, kind in enumerate(kinds)]
    by_lead = [night[first : first + 10] for first in (230, 0, 300)[: len(leads)]]
    inputs = {"time_hour": np.arange(10) / 120, "time_norm": np.arange(10) / 960}
    for kind, lead, epochs in zip(kinds, leads, by_lead, strict=True):
        names = [f"{kind}_{name}{view}" for view in VIEWS for name in FEATURES]
        inputs |= zip(names, ChannelFeatures(lead).live_inputs(epochs).T, strict=True)
    rows = np.array([inputs.get(name, np.zeros(10)) for name in input_names()], np.float32).T
    expected = softmax(load_trees(montage).scores(rows))
    np.testing.assert_allclose(posteriors(*by_lead, leads=leads), expected)


def test_rem_at_sleep_onset_is_doubted_only_while_no_eye_lead_works(night, monkeypatch):
    sure = np.eye(5)[[0] * 10 + [4] * 10]
    monkeypatch.setattr(Stager, "_tree_posteriors", lambda *_: sure)
    for eyes, stage in ((SignalQuality.GOOD, 4), (SignalQuality.FLAT, 1)):
        stager = Stager([LEAD, StagingLead(1, Channel("EOG", Kind.EOG, 100), 1.0)])
        live = stager.live([[epoch, epoch._replace(quality=eyes)] for epoch in night[:20]])
        assert [found.probabilities[-1].argmax() for found in (live, stager.final())] == [stage] * 2


@pytest.mark.parametrize(
    ("peak_uv", "quality"),
    [(0.5, "flat"), (2, "good"), (270, "good"), (400, "artifact"), (450, "noise")],
)
def test_an_epoch_is_classified_by_its_size(peak_uv, quality):
    (epoch,) = FeatureExtractor(CHANNEL).feed(peak_uv * np.sin(np.arange(7500) / 10))
    assert epoch.quality.word == quality


def test_a_moving_electrode_is_an_artifact(eeg):
    eeg[3000:3500] += 3000 * np.sin(np.arange(500) / 10)
    assert [epoch.quality.word for epoch in FeatureExtractor(CHANNEL).feed(eeg)][:2] == [
        "artifact",
        "good",
    ]


def test_slow_wave_activity_is_the_power_of_both_halves_of_delta():
    phases = 2 * np.pi * np.arange(15_000) / 250
    eeg = 40 * np.sin(0.9 * phases) + 60 * np.sin(2.5 * phases) + 50 * np.sin(10.1 * phases)
    activity_uv2 = staged(Setup((CHANNEL,)), [eeg]).epochs["slow_wave_activity_uv2"]
    assert activity_uv2 == pytest.approx((40**2 + 60**2) / 2, rel=0.05)


def test_a_lead_that_is_left_out_of_staging_gives_no_evidence():
    noise = np.random.default_rng(0).normal(0, 10, 15_000)
    result = staged(Setup((CHANNEL,)), [noise], parts=("stages", "events"))
    assert list(result.epochs["rule_stage"]) == ["?", "?"]


def test_the_live_models_learn_every_ten_minutes_from_twelve_hours_at_most(night, monkeypatch):
    spans = []
    monkeypatch.setattr(HmmDecoder, "learn", lambda _, epochs, pseudo_labels: spans.append(epochs))
    Stager([LEAD]).live([[epoch] for epoch in (night * 2)[:1500]])
    assert [span.stop for span in spans] == list(range(20, 1500, 20))
    assert max(span.stop - span.start for span in spans) == 12 * 120


def test_more_hours_awake_beforehand_do_not_change_the_night(night):
    shorter, longer = (posteriors(night[:120] * hours + night[200:400])[-200:] for hours in (3, 6))
    np.testing.assert_allclose(shorter, longer)


def test_a_night_awake_is_not_scaled_into_sleep(night):
    stager = Stager([LEAD])
    live = stager.live([[epoch] for epoch in night[:120] * 6])
    for result in (live, stager.final()):
        assert (result.probabilities.argmax(1) == 0).mean() > 0.95
