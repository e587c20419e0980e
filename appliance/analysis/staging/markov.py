"""The Markov chain of stages: a filter for the night, and a smoother for the morning."""

from __future__ import annotations

import numpy as np

from appliance.signals import Floats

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


class ForwardFilter:
    """Each stage's probability, given the epochs so far."""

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
