"""The hidden Markov model of the stages, which refines the trees' posteriors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from appliance.analysis.staging.emissions import (
    PersonalModel,
    PopulationModel,
    band_observations,
    softmax,
)
from appliance.analysis.staging.normalization import balancing_weights
from appliance.analysis.staging.sleep_onset_prior import SleepOnsetPrior
from appliance.signals import Bools, Floats

# Rows are from and columns to, as W, N1, N2, N3, R: the 80 nights of the Dreem Open Datasets
# (Guillot et al. 2020), each as five scorers saw it.
TRANSITION_COUNTS = (
    (78891, 9774, 667, 9, 412),
    (3246, 11820, 10454, 16, 776),
    (5615, 3835, 168725, 4604, 1529),
    (575, 116, 3910, 44721, 30),
    (1369, 767, 595, 3, 60025),
)
TRANSITIONS: Floats = np.array(TRANSITION_COUNTS) / np.sum(TRANSITION_COUNTS, 1, keepdims=True)
# All parts see the same signal, and the trees see an epoch's neighbors too. So each counts for a
# fraction of what it would alone. Agreement hardly changes from half these values to twice them.
_TRANSITIONS = TRANSITIONS**0.45
_POPULATION_WEIGHT = 0.2
_PERSONAL_WEIGHT = 0.25
# For the same reason their product is too sure of itself. This power changes no stage.
TEMPERING = 0.6
_LEAST_POSTERIOR = 1e-5
# The running baseline is worth half after this many epochs.
_BASELINE_EPOCHS = 30
_LEAST_PERSONAL_EPOCHS = 120


class ForwardFilter:
    """The forward algorithm: each stage's probability, given the epochs so far."""

    def __init__(self, transitions: Floats) -> None:
        self._transitions = transitions
        self._expected = np.ones(len(transitions))

    def __call__(self, likelihoods: Floats) -> Floats:
        """Epochs by stages, in and out. An epoch with nothing to go by has equal likelihoods."""
        beliefs = np.empty_like(likelihoods)
        for belief, likelihood in zip(beliefs, likelihoods, strict=True):
            joint = self._expected * likelihood
            belief[:] = joint / joint.sum()
            self._expected = belief @ self._transitions
        return beliefs


def smooth(likelihoods: Floats, transitions: Floats) -> Floats:
    """Each stage's probability given the whole night: the forward-backward algorithm."""
    forward = ForwardFilter(transitions)(likelihoods)
    backward = ForwardFilter(transitions.T)(likelihoods[::-1])[::-1]
    forward[:-1] *= backward[1:] @ transitions.T
    return np.asarray(forward / forward.sum(-1, keepdims=True))


class LeadObservations(Protocol):
    """One lead's measurements, with NaN in the epochs that are not good."""

    @property
    def weight(self) -> float: ...

    def ln_features(self, epochs: slice) -> Floats: ...

    def ln_band_power(self, epochs: slice) -> Floats | None:
        """Epochs by the five bands, or None if the lead is not EEG."""


@dataclass(frozen=True)
class _LeadModel:
    """One lead's baseline and personal emission model, fitted to the night so far."""

    baseline: Floats | None = None
    baseline_trust: float = 0.0
    personal: PersonalModel | None = None

    @classmethod
    def of(cls, source: LeadObservations, epochs: slice, pseudo_labels: Floats) -> _LeadModel:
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
    """Combines the trees' posteriors with the emission models and the transitions.

    Posteriors and results are epochs by `CLASSES`, with NaN where an epoch has none. Pseudo-labels
    are the trees' posteriors within the night, used to fit tonight's emission model.
    """

    def __init__(self, sources: Sequence[LeadObservations], population: PopulationModel) -> None:
        self._sources = sources
        self._population = population
        self._filter = ForwardFilter(_TRANSITIONS)
        self._onset_prior = SleepOnsetPrior()
        self._lead_models = [_LeadModel()] * len(sources)

    def learn(self, epochs: slice, pseudo_labels: Floats) -> None:
        """Fits each lead's baseline and personal model to these epochs."""
        self._lead_models = [
            _LeadModel.of(source, epochs, pseudo_labels) for source in self._sources
        ]

    def live(self, posteriors: Floats, epochs: slice, without_eog: Bools | bool = False) -> Floats:
        """The filtered stage probabilities of the next epochs."""
        likelihoods = self._onset_prior(self._likelihoods(posteriors, epochs), without_eog)
        return _tempered(self._filter(likelihoods), posteriors)

    def final(
        self, posteriors: Floats, pseudo_labels: Floats, without_eog: Bools | bool = False
    ) -> Floats:
        """The smoothed stage probabilities of the whole night."""
        night = slice(0, len(posteriors))
        self.learn(night, pseudo_labels)
        likelihoods = SleepOnsetPrior()(self._likelihoods(posteriors, night), without_eog)
        return _tempered(smooth(likelihoods, _TRANSITIONS), posteriors)

    def _likelihoods(self, posteriors: Floats, epochs: slice) -> Floats:
        population, personal = [], []
        for source, model in zip(self._sources, self._lead_models, strict=True):
            ln_power = source.ln_band_power(epochs)
            if ln_power is not None and model.baseline is not None:
                found = self._population.log_odds(band_observations(ln_power, model.baseline))
                population.append((source.weight, model.baseline_trust * found))
            if model.personal:
                found = model.personal.log_odds(source.ln_features(epochs))
                personal.append((source.weight, found))
        log_odds = np.log(posteriors + _LEAST_POSTERIOR) + _POPULATION_WEIGHT * _pooled(population)
        log_odds += _PERSONAL_WEIGHT * _pooled(personal)
        return softmax(np.where(np.isnan(log_odds), 0, log_odds))


def _pooled(by_lead: Sequence[tuple[float, Floats]]) -> Floats:
    """The weighted mean over the leads that are good in each epoch, or zero."""
    total, weights = np.zeros(1), np.full(1, 1e-12)
    for weight, log_odds in by_lead:
        known = ~np.isnan(log_odds)
        total, weights = total + weight * np.where(known, log_odds, 0), weights + weight * known
    return np.asarray(total / weights)


def _tempered(probabilities: Floats, posteriors: Floats) -> Floats:
    softened = probabilities**TEMPERING
    return np.where(np.isnan(posteriors), np.nan, softened / softened.sum(-1, keepdims=True))
