import csv
import itertools

import numpy as np
import pytest

from appliance.analysis.staging import hmm
from appliance.analysis.staging.emissions import PersonalModel, population_model
from tests.analysis.staging.population import band_nights, fit_population


def by_every_path(likelihoods):
    """Each epoch's probabilities, from the sum over all sequences of stages."""
    totals = np.zeros_like(likelihoods)
    epochs = range(len(likelihoods))
    for path in itertools.product(range(5), repeat=len(likelihoods)):
        steps = hmm.TRANSITIONS[path[:-1], path[1:]].prod() if len(path) > 1 else 1
        totals[epochs, path] += steps * likelihoods[epochs, path].prod()
    return totals / totals.sum(1, keepdims=True)


def test_the_filter_and_the_smoother_sum_over_every_path():
    likelihoods = np.random.default_rng(0).random((4, 5))
    smoothed = hmm.smooth(likelihoods, hmm.TRANSITIONS)
    np.testing.assert_allclose(smoothed, by_every_path(likelihoods))
    filtered = hmm.ForwardFilter(hmm.TRANSITIONS)(likelihoods)
    expected = [by_every_path(likelihoods[:count])[-1] for count in (1, 2, 3, 4)]
    np.testing.assert_allclose(filtered, expected)


def test_the_transitions_are_those_of_the_public_hypnograms(data):
    with open(data / "sleep" / "hypnograms.tsv") as file:
        nights = [row["stages"] for row in csv.DictReader(file, delimiter="\t")]
    pairs = np.array([a + b for night in nights for a, b in itertools.pairwise(night)])
    counts = tuple(tuple(int((pairs == a + b).sum()) for b in "W123R") for a in "W123R")
    assert counts == hmm.TRANSITION_COUNTS


def test_the_emissions_are_those_of_the_public_band_powers(data):
    fitted, stored = fit_population(band_nights()), population_model()
    np.testing.assert_allclose(stored.means, fitted.means, atol=1e-5)
    np.testing.assert_allclose(stored.covariances, fitted.covariances, atol=1e-5)


def test_each_stages_mean_looks_like_that_stage():
    model = population_model()
    assert model.log_odds(model.means).argmax(1)[[0, 2, 3, 4]].tolist() == [0, 2, 3, 4]


def test_the_personal_model_learns_past_wrong_labels():
    rng = np.random.default_rng(0)
    stages = rng.integers(5, size=600)
    features = 5 * np.eye(5)[stages] + rng.normal(size=(600, 5))
    labels = np.where(rng.random(600) < 0.3, rng.integers(5, size=600), stages)
    found = PersonalModel.fit(features, np.eye(5)[labels]).log_odds(features).argmax(1)
    assert (found == stages).mean() == pytest.approx(1, abs=0.03)
