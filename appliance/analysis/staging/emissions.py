"""The HMM's emission models for one lead: the population's, and tonight's sleeper's.

Neither model depends on the gain. Both give each epoch's log odds of the five stages.
"""

from __future__ import annotations

import functools
import json
from dataclasses import dataclass
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.staging.gbdt import CLASSES
from appliance.signals import Floats

# Student's t in place of a Gaussian, so that an odd epoch does not look certain.
_DEGREES_OF_FREEDOM = 8
# No model may rule a stage out by itself.
_LEAST_PROBABILITY = 0.01
_OUTLIER_SD = 4.0
# A stage that the night has hardly shown gets this many epochs at the night's mean.
_PRIOR_EPOCHS = 5
_RIDGE = 0.05


def band_observations(ln_power: Floats, baseline: Floats) -> Floats:
    """The population model's input: log ratios to delta, and each band's change from baseline."""
    return np.hstack([ln_power[:, 1:] - ln_power[:, :1], ln_power - baseline])


class PopulationModel:
    """Each stage's mean and covariance of `band_observations`."""

    def __init__(self, means: Floats, covariances: Floats) -> None:
        self.means, self.covariances = means, covariances
        self._precisions = np.linalg.inv(covariances)
        self._ln_volumes = np.linalg.slogdet(covariances)[1] / 2

    @classmethod
    def fit(cls, observations: Floats, stages: NDArray[np.intp]) -> PopulationModel:
        """The model of labeled observations. `stages` are positions in `CLASSES`."""
        groups = [observations[stages == stage] for stage in range(len(CLASSES))]
        return cls(np.array([g.mean(0) for g in groups]), np.array([np.cov(g.T) for g in groups]))

    def log_odds(self, observations: Floats) -> Floats:
        offsets = observations[:, None] - self.means
        distances = np.einsum("esi,sij,esj->es", offsets, self._precisions, offsets)
        power = (_DEGREES_OF_FREEDOM + observations.shape[1]) / 2
        return _floored(-self._ln_volumes - power * np.log1p(distances / _DEGREES_OF_FREEDOM))


@functools.cache
def population_model() -> PopulationModel:
    """The shipped model, from both EEG leads of 153 Sleep-EDF nights (Kemp et al. 2000)."""
    stored = json.loads(resources.files(__package__).joinpath("emissions.json").read_text("utf-8"))
    return PopulationModel(np.array(stored["means"]), np.array(stored["covariances"]))


@dataclass(frozen=True)
class PersonalModel:
    """A linear discriminant, fitted to one night with the trees' posteriors as labels.

    The trees know the population. This learns where one person's stages lie, and so moves the
    doubtful epochs toward the sure ones that they resemble.
    """

    center: Floats
    spread: Floats
    weights: Floats
    biases: Floats

    @classmethod
    def fit(cls, features: Floats, posteriors: Floats) -> PersonalModel:
        center, spread = features.mean(0), features.std(0) + 1e-9
        scaled = np.clip((features - center) / spread, -_OUTLIER_SD, _OUTLIER_SD)
        counts = posteriors.sum(0) + _PRIOR_EPOCHS
        means = scaled.T @ posteriors / counts
        within = (scaled.T @ scaled - (means * counts) @ means.T) / len(scaled)
        weights = np.linalg.solve(within + _RIDGE * np.eye(len(within)), means)
        return cls(center, spread, weights, -(means * weights).sum(0) / 2)

    def log_odds(self, features: Floats) -> Floats:
        scaled = np.clip((features - self.center) / self.spread, -_OUTLIER_SD, _OUTLIER_SD)
        return _floored(np.einsum("ef,fs->es", scaled, self.weights) + self.biases)


def softmax(log_odds: Floats) -> Floats:
    odds = np.exp(log_odds - log_odds.max(-1, keepdims=True))
    return np.asarray(odds / odds.sum(-1, keepdims=True))


def _floored(log_odds: Floats) -> Floats:
    return np.log(softmax(log_odds) + _LEAST_PROBABILITY)
