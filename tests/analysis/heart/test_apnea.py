"""Disturbed breathing from beat times alone."""

import numpy as np
import pytest
from scipy import special

from appliance.analysis.heart import apnea_network, apnea_trees
from appliance.analysis.heart.apnea import ApneaSeries
from tests.training import apnea as training
from tests.training import apnea_trees as boosting


def beats(interval_s, seconds=900):
    times_s = [0.0]
    while times_s[-1] < seconds:
        times_s.append(times_s[-1] + interval_s(times_s[-1]))
    return np.array(times_s[:-1])


def calm(time_s):
    return 1 + 0.04 * np.sin(2 * np.pi * time_s / 4)


def cyclic(time_s):
    return np.interp(time_s % 55, (0, 35, 42, 55), (0.95, 1.1, 0.75, 0.95))


def minutes(times_s, seconds=900):
    series = ApneaSeries()
    for time_s in times_s:
        series.append(time_s)
    return series.finish(seconds)[0]


def test_a_cyclic_heart_rate_is_disturbed_and_a_calm_one_is_not():
    assert np.median(minutes(beats(cyclic)).p_apnea) > 0.5
    assert minutes(beats(calm)).p_apnea.max() < 0.2


def test_every_begun_minute_has_a_row_and_one_without_beats_no_value():
    times_s = beats(calm)
    table = minutes(times_s[(times_s < 300) | (times_s > 420)], 890)
    assert table.onset_s.tolist() == list(range(0, 900, 60))
    assert table.onset_s[np.isnan(table.p_apnea)].tolist() == [300, 360]
    assert set(table.withheld) == {"", "poor_beats"}


def test_fibrillation_and_bigeminy_get_no_value_but_missed_beats_do():
    random = np.random.default_rng(0)
    fibrillation = beats(lambda _: random.lognormal(-0.3, 0.22))
    bigeminy = np.cumsum(np.tile([0.55, 1.15], 530))
    for times_s in (fibrillation, bigeminy):
        assert set(minutes(times_s).withheld) == {"irregular_rhythm"}
    times_s = beats(calm)
    assert minutes(times_s[random.random(len(times_s)) > 0.1]).p_apnea.max() < 0.5


def test_the_feed_gives_the_tables_values_once_their_context_has_passed():
    times_s, series, live = beats(cyclic), ApneaSeries(), []
    for time_s in times_s:
        for result in series.until(time_s):
            assert 360 < time_s - (result.time_s + 60) < 362
            live.append(result.message.p_apnea)
        series.append(time_s)
    assert len(live) == 8
    assert live == minutes(times_s).p_apnea[:8].tolist()


def test_the_trainings_gradients_are_those_of_the_loss():
    random, weights, channels = np.random.default_rng(0), [], apnea_network.INPUTS
    for layer in apnea_network.LAYERS:
        size, channels = layer.width * channels, layer.channels
        weights.append(random.normal(0, size**-0.5, (size + 1, channels)).astype(np.float32))
    values, labels = apnea_network.inputs(random.normal(0, 0.1, (2, 1560))), np.ones((2, 1))
    for number, slope in enumerate(training.gradients(values, labels, weights)):
        size, losses = np.linalg.norm(slope), []
        for step in (0.003, -0.003):
            moved = list(weights)
            moved[number] = weights[number] + step * slope / size
            losses.append(-special.log_expit(apnea_network.logits(values, moved)).mean())
        assert (losses[0] - losses[1]) / 0.006 == pytest.approx(size, rel=0.05)


def test_minutes_with_many_beats_of_an_unusual_shape_get_no_value():
    series = ApneaSeries()
    for number, time_s in enumerate(beats(calm, 300)):
        series.append(time_s, typical=number % 3 > 0)
    assert set(series.finish(300)[0].withheld) == {"poor_beats"}


def test_the_trees_as_arrays_give_lightgbms_values_from_a_minutes_context_alone():
    curve = np.random.default_rng(0).normal(0, 0.1, 120 * 312)
    values = apnea_trees.features(curve)
    booster = boosting.fit([(values, 1.0 * (values[:, 1] > np.median(values[:, 1])))])
    trees, expected = boosting.as_arrays(booster), booster.predict(values, num_threads=1)
    assert np.ptp(expected) > 0.5
    assert apnea_trees.probabilities(curve, trees) == pytest.approx(expected, abs=1e-5)
    alone = apnea_trees.probabilities(curve[120 * 7 : 120 * 20], trees)
    assert alone == pytest.approx(expected[7:8], abs=1e-5)
