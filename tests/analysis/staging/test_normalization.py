"""The scales, the outlier check and the final inputs, whose faults move few stages."""

import numpy as np
import pytest

from appliance.analysis.staging import normalization
from appliance.analysis.staging.bad_channels import OutlierChannelDetector
from appliance.analysis.staging.channel_features import ChannelFeatures
from appliance.analysis.staging.epochs import EpochFeatures, SignalQuality
from appliance.analysis.staging.gbdt import FEATURES
from appliance.analysis.staging.leads import StagingLead
from appliance.analysis.staging.normalization import LiveScaler, Prior, Scale, balancing_weights
from appliance.signals import Channel, Kind

PRIOR = Prior(np.array([[-1.0], [0.0], [1.0]]), settling_epochs=120)
ROWS = np.random.default_rng(0).uniform(1, 2, (40, len(FEATURES))).astype(np.float32)


def ramp(count):
    """Both windows of one feature, from 10 to 20."""
    return np.tile(np.linspace(10, 20, count)[:, None, None], (1, 2, 1))


def channel_of(rows, **qualities):
    channel = ChannelFeatures(StagingLead(0, Channel("C4", Kind.EEG, 100), 1.0))
    named = {at: SignalQuality[name.upper()] for name, at in qualities.items()}
    channel.live_inputs(
        [EpochFeatures(row, named.get(at, SignalQuality.GOOD)) for at, row in enumerate(rows)]
    )
    return channel


def final_inputs(channel, weights):
    return channel.final_inputs(channel.final_scale(weights), slice(0, len(weights)))


def test_the_live_windows_are_the_mornings_of_a_night_that_ends_there():
    rows, scale = ROWS[:, :1], Scale.of(np.empty(0), PRIOR, 1)
    live = LiveScaler(PRIOR).inputs(rows, np.ones(len(rows), bool))
    for stop in (1, 3, 40):
        expected = scale.inputs(rows[:stop], normalization.smoothed(rows[:stop]))
        np.testing.assert_allclose(live[stop - 1], expected[-1], rtol=1e-5)


def test_a_whole_night_is_scaled_by_itself_and_a_nap_leans_on_the_population():
    night = Scale.final(ramp(900), PRIOR, np.linspace(0.5, 1.5, 900))
    assert (night.center[0, 0], night.spread[0, 0]) == pytest.approx((15, 9))
    nap = Scale.final(ramp(120), PRIOR, np.ones(120))
    assert nap.center[0, 0] == pytest.approx(0.6 * 15, abs=0.05)
    assert nap.spread[0, 0] == pytest.approx(0.6 * 9 + 0.4 * 1.6, abs=0.1)


def test_a_long_recording_that_lacks_most_stages_leans_on_the_population_too():
    scale = Scale.final(ramp(900), PRIOR, np.full(900, 0.3))
    assert scale.center[0, 0] == pytest.approx(0.3 * 15, abs=0.05)


def test_weights_give_part_of_a_night_the_usual_mix_of_stages():
    stages = np.repeat(range(5), [100, 30, 170, 150, 50])
    weights = balancing_weights(np.eye(5)[stages])
    shares = np.bincount(stages, weights) / len(stages)
    assert shares == pytest.approx([0.28, 0.08, 0.38, 0.12, 0.14], abs=0.005)
    assert balancing_weights(np.eye(5)[[0] + [2] * 200]).max() == 3
    assert balancing_weights(np.eye(5)[[3] * 6]) == pytest.approx(1, abs=0.11)


def test_epochs_outside_the_night_stay_out_of_the_mornings_scale():
    weights = np.where(np.arange(40) < 20, 1, np.nan)
    louder = ROWS * np.where(np.arange(40) < 30, 1, 50)[:, None].astype(np.float32)
    quiet, loud = (final_inputs(channel_of(rows), weights) for rows in (ROWS, louder))
    np.testing.assert_array_equal(quiet[:20], loud[:20])


def test_in_the_morning_an_artifact_has_its_own_inputs_and_touches_no_other_epoch():
    disturbed, missing = (
        final_inputs(channel_of(ROWS, **{name: 10}), np.ones(40))
        for name in ("artifact", "missing")
    )
    np.testing.assert_array_equal(disturbed[10, : len(FEATURES)], ROWS[10])
    np.testing.assert_array_equal(np.delete(disturbed, 10, 0), np.delete(missing, 10, 0))
    np.testing.assert_allclose(
        disturbed[10], final_inputs(channel_of(ROWS), np.ones(40))[10], atol=0.5
    )


def test_delta_power_is_both_of_its_halves_in_microvolts():
    shares = {"sdelta": 0.3, "fdelta": 0.4, "theta": 0.15, "alpha": 0.08, "sigma": 0.05}
    row = [(shares | {"beta": 0.02, "abspow": 200}).get(name, 1) for name in FEATURES]
    power_uv2 = np.exp(channel_of(np.array([row])).ln_band_power(slice(None)))
    assert power_uv2[0] == pytest.approx([140, 30, 16, 10, 4])


def test_a_lead_that_jumped_comes_back_after_ten_minutes_or_when_it_is_needed():
    def verdict(*deviations_uv):
        leads = [
            EpochFeatures(
                np.full(len(FEATURES), uv), SignalQuality.GOOD if uv else SignalQuality.FLAT
            )
            for uv in deviations_uv
        ]
        return outliers(leads)[0].quality

    outliers = OutlierChannelDetector(3)
    assert [verdict(70, 10, 10), verdict(150, 50, 50)] == [SignalQuality.GOOD] * 2
    assert [verdict(300, 20, 20), verdict(20, 20, 0)] == [
        SignalQuality.ARTIFACT,
        SignalQuality.GOOD,
    ]
    later = [verdict(20, 20, 20) for _ in range(19)]
    assert later == [SignalQuality.ARTIFACT] * 18 + [SignalQuality.GOOD]


def test_the_final_inputs_do_not_depend_on_how_the_night_is_cut():
    channel = channel_of(ROWS, artifact=13)
    scale = channel.final_scale(np.ones(40))
    pieces = [channel.final_inputs(scale, slice(first, first + 3)) for first in range(0, 40, 3)]
    np.testing.assert_allclose(np.vstack(pieces), final_inputs(channel, np.ones(40)), atol=1e-6)
