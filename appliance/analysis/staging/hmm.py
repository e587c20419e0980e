"""Weighs the trees' votes with the emission models, and runs them through the Markov chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from appliance.analysis.staging import markov
from appliance.analysis.staging.emissions import (
    PersonalModel,
    PopulationModel,
    band_observations,
    softmax,
)
from appliance.analysis.staging.normalization import balancing_weights
from appliance.analysis.staging.sleep_onset_prior import SleepOnsetPrior
from appliance.signals import Bools, Floats

# All parts see the same signal, and the trees see an epoch's neighbors too. So each counts for a
# fraction of what it would alone. Agreement hardly changes from half these values to twice them.
_TRANSITIONS = markov.TRANSITIONS**0.45
_POPULATION_WEIGHT = 0.2
_PERSONAL_WEIGHT = 0.25
# For the same reason their product is too sure of itself. This power changes no stage.
TEMPERING = 0.6
_LEAST_VOTE = 1e-5
# The running baseline is worth half after this many epochs.
_BASELINE_EPOCHS = 30
_LEAST_PERSONAL_EPOCHS = 120


class LeadObservations(Protocol):
    """One lead's measurements, with NaN in the epochs that are not good."""

    @property
    def weight(self) -> float: ...

    def ln_features(self, epochs: slice) -> Floats: ...

    def ln_band_power(self, epochs: slice) -> Floats | None:
        """Epochs by the five bands, or None if the lead is not EEG."""


@dataclass(frozen=True)
class _Learned:
    """What the night has shown of one lead."""

    baseline: Floats | None = None
    baseline_trust: float = 0.0
    personal: PersonalModel | None = None

    @classmethod
    def of(cls, source: LeadObservations, epochs: slice, pseudo_labels: Floats) -> _Learned:
        features = source.ln_features(epochs)
        known = ~np.isnan(features[:, 0] + pseudo_labels[:, 0])
        count, pseudo_labels = int(known.sum()), pseudo_labels[known]
        baseline = personal = None
        if count and (ln_power := source.ln_band_power(epochs)) is not None:
            baseline = np.average(ln_power[known], 0, balancing_weights(pseudo_labels))
        if count >= _LEAST_PERSONAL_EPOCHS:
            personal = PersonalModel.fit(features[known], pseudo_labels)
        return cls(baseline, count / (count + _BASELINE_EPOCHS), personal)


class HmmDecoder:
    """Votes are epochs by `CLASSES`, and NaN where there is none. So are the results.

    Lessons are the votes that the models may learn from.
    """

    def __init__(self, sources: Sequence[LeadObservations], population: PopulationModel) -> None:
        self._sources = sources
        self._population = population
        self._filter = markov.ForwardFilter(_TRANSITIONS)
        self._drowsiness = SleepOnsetPrior()
        self._learned = [_Learned()] * len(sources)

    def learn(self, epochs: slice, pseudo_labels: Floats) -> None:
        self._learned = [_Learned.of(source, epochs, pseudo_labels) for source in self._sources]

    def live(self, posteriors: Floats, epochs: slice, without_eyes: Bools | bool = False) -> Floats:
        """The next epochs."""
        likelihoods = self._drowsiness(self._likelihoods(posteriors, epochs), without_eyes)
        return _modest(self._filter(likelihoods), posteriors)

    def final(
        self, posteriors: Floats, pseudo_labels: Floats, without_eyes: Bools | bool = False
    ) -> Floats:
        """The whole night."""
        night = slice(0, len(posteriors))
        self.learn(night, pseudo_labels)
        likelihoods = SleepOnsetPrior()(self._likelihoods(posteriors, night), without_eyes)
        return _modest(markov.smooth(likelihoods, _TRANSITIONS), posteriors)

    def _likelihoods(self, posteriors: Floats, epochs: slice) -> Floats:
        at_large, personal = [], []
        for source, learned in zip(self._sources, self._learned, strict=True):
            ln_power = source.ln_band_power(epochs)
            if ln_power is not None and learned.baseline is not None:
                found = self._population.log_odds(band_observations(ln_power, learned.baseline))
                at_large.append((source.weight, learned.baseline_trust * found))
            if learned.personal:
                found = learned.personal.log_odds(source.ln_features(epochs))
                personal.append((source.weight, found))
        log_odds = np.log(posteriors + _LEAST_VOTE) + _POPULATION_WEIGHT * _pooled(at_large)
        log_odds += _PERSONAL_WEIGHT * _pooled(personal)
        return softmax(np.where(np.isnan(log_odds), 0, log_odds))


def _pooled(by_lead: Sequence[tuple[float, Floats]]) -> Floats:
    """The weighted mean over the leads that are good in each epoch, or zero."""
    total, weights = np.zeros(1), np.full(1, 1e-12)
    for weight, log_odds in by_lead:
        known = ~np.isnan(log_odds)
        total, weights = total + weight * np.where(known, log_odds, 0), weights + weight * known
    return np.asarray(total / weights)


def _modest(probabilities: Floats, posteriors: Floats) -> Floats:
    softened = probabilities**TEMPERING
    return np.where(np.isnan(posteriors), np.nan, softened / softened.sum(-1, keepdims=True))
