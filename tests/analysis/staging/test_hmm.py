"""What each part of the decoder adds to the trees' posteriors."""

from types import SimpleNamespace

import numpy as np
import pytest

from appliance.analysis.staging.emissions import population_model
from appliance.analysis.staging.hmm import HmmDecoder

W, N1, N2, N3, R = range(5)
UNSURE = np.array([0.0, 0.0, 0.49, 0.0, 0.51])


def source(features=None, ln_power=None):
    return SimpleNamespace(
        weight=1.0,
        ln_features=lambda epochs: features[epochs],
        ln_band_power=lambda epochs: None if ln_power is None else ln_power[epochs],
    )


def alone(posteriors):
    """Posteriors with an unscored stretch between each two, so that no transition links them."""
    spaced = np.full((len(posteriors), 30, *posteriors.shape[1:]), np.nan)
    spaced[:, 0] = posteriors
    return spaced.reshape(-1, *posteriors.shape[1:])


def test_a_doubtful_epoch_follows_the_past_live_and_the_future_too_in_the_morning():
    posteriors = np.array([np.eye(5)[N2], UNSURE, np.full(5, np.nan)])
    live = HmmDecoder([], population_model()).live(posteriors, slice(0, 3))
    assert live[1].argmax() == N2
    assert np.isnan(live[2]).all()
    backward = posteriors[1::-1]
    assert HmmDecoder([], population_model()).live(backward, slice(0, 2))[0].argmax() == R
    assert HmmDecoder([], population_model()).final(backward, backward)[0].argmax() == N2


def test_a_doubtful_epoch_leans_to_the_sure_ones_that_it_resembles():
    stages = np.tile([N2, R], 100)
    features = (stages == R)[:, None] + np.random.default_rng(0).normal(0, 0.1, (200, 3))
    posteriors = np.vstack([np.eye(5)[stages[:-2]], UNSURE, UNSURE])
    decoder = HmmDecoder([source(alone(features))], population_model())
    decoded = decoder.final(alone(posteriors), alone(posteriors))[::30]
    assert decoded[-2, N2] > decoded[-1, N2] + 0.1


def test_a_decoder_with_nothing_to_add_only_softens_the_posterior():
    posterior = np.array([[0.9, 0.1, 0, 0, 0]])
    (decoded,) = HmmDecoder([], population_model()).live(posterior, slice(0, 1))
    assert decoded[W] / decoded[N1] == pytest.approx(9**0.6, rel=0.001)


def test_band_powers_count_for_more_as_their_baseline_settles():
    def push_toward_n2(epochs):
        ln_power = np.log(np.tile([100.0, 20, 8, 3, 3], (epochs + 1, 1)))
        ln_power[-1, 3] += 1
        decoder = HmmDecoder([source(ln_power, ln_power)], population_model())
        decoder.learn(slice(0, epochs), np.full((epochs, 5), 0.2))
        (decoded,) = decoder.live(np.full((1, 5), 0.2), slice(epochs, None))
        return np.log(decoded[N2] / decoded[R])

    assert push_toward_n2(90) == pytest.approx(3 * push_toward_n2(10))


def test_strong_sigma_speaks_for_n2_and_weak_sigma_for_rem():
    ln_power = np.log(np.tile([100.0, 20, 8, 3, 3], (60, 1)))
    ln_power[-2:, 3] += (1, -1)
    posteriors = alone(np.tile(UNSURE, (60, 1)))
    decoder = HmmDecoder([source(alone(ln_power), alone(ln_power))], population_model())
    decoded = decoder.final(posteriors, posteriors)[::30]
    assert decoded[-2, N2] > decoded[-1, N2] + 0.05
