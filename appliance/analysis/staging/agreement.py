"""How well two scorings of a night agree, on the AASM's five stages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from appliance.analysis.staging.gbdt import CLASSES
from appliance.schema.staging import StageColumns
from appliance.signals import Stage

Confusion: TypeAlias = NDArray[np.int64]
"""Rows are the expert's `CLASSES`. Columns are ours, and last those that we left as `?`."""

Interval: TypeAlias = tuple[float, float]

_RESAMPLINGS = 2000
_CONFIDENCE_BINS = 10
_POSITIONS = {name: at for at, name in enumerate(CLASSES)} | {Stage.N4: CLASSES.index(Stage.N3)}


def confusion_of(expert: Sequence[str], ours: Sequence[str]) -> Confusion:
    """The confusion matrix of two scorings.

    Epochs that the expert did not score are skipped. Those that we did not score are errors.
    """
    confusion = np.zeros((len(CLASSES), len(CLASSES) + 1), np.int64)
    for truth, found in zip(expert, ours, strict=True):
        if truth in _POSITIONS:
            confusion[_POSITIONS[truth], _POSITIONS.get(found, len(CLASSES))] += 1
    return confusion


def kappa(confusion: Confusion) -> float | None:
    """Cohen's kappa, which does not exist where chance alone would agree on everything."""
    total = int(confusion.sum())
    by_chance = int(confusion.sum(1) @ confusion.sum(0)[: len(CLASSES)])
    if by_chance == total**2:
        return None
    return (total * int(confusion.trace()) - by_chance) / (total**2 - by_chance)


def intervals(nights: Confusion) -> tuple[Interval | None, Interval | None]:
    """The 95 % intervals of the pooled kappa and accuracy, from each night's confusion matrix.

    A night's epochs are far from independent, so the bootstrap draws whole nights.
    """
    if len(nights) < 2:
        return None, None
    evenly = np.full(len(nights), 1 / len(nights))
    draws = np.random.default_rng(0).multinomial(len(nights), evenly, _RESAMPLINGS)
    pooled = [Agreement.of(confusion) for confusion in np.tensordot(draws, nights, 1)]
    return _interval([one.kappa for one in pooled]), _interval([one.accuracy for one in pooled])


def _interval(values: Sequence[float | None]) -> Interval | None:
    if not (known := [value for value in values if value is not None]):
        return None
    low, high = np.quantile(known, (0.025, 0.975)).tolist()
    return low, high


class Calibration(msgspec.Struct, frozen=True):
    """How true the final stages' confidence is, and what a review of the doubtful ones gains."""

    error: float
    """The mean gap between confidence and accuracy, in ten bins of confidence."""
    review_share: float
    kappa_after_review: float | None
    """If the expert corrected the flagged epochs, and no others."""
    kappa_after_tenth: float | None
    """If the expert corrected the least confident tenth of each night."""

    @classmethod
    def of(cls, nights: Sequence[tuple[Sequence[str], StageColumns]]) -> Calibration | None:
        """From each night's expert stages and ours. None if no epoch has both."""
        columns = []
        for expert, epochs in nights:
            both = np.isin(expert, list(_POSITIONS)) & ~np.isnan(epochs.confidence)
            ranks = np.where(both, epochs.confidence, np.inf).argsort(kind="stable").argsort()
            tenth = ranks < round(both.sum() / 10)
            columns.append((expert, epochs.stage, epochs.confidence, both, epochs.review, tenth))
        truth, ours, sure, both, review, tenth = map(np.concatenate, zip(*columns, strict=True))
        if not both.any():
            return None
        pairs = zip(truth[both], ours[both], strict=True)
        gaps = np.array([_POSITIONS[a] == _POSITIONS[b] for a, b in pairs]) - sure[both]
        bins = np.minimum(sure[both] * _CONFIDENCE_BINS, _CONFIDENCE_BINS - 1).astype(int)
        after_review, after_tenth = (
            kappa(confusion_of(truth.tolist(), np.where(fixed, truth, ours).tolist()))
            for fixed in (review, tenth)
        )
        error = float(np.abs(np.bincount(bins, gaps)).sum() / both.sum())
        return cls(error, float(review[both].mean()), after_review, after_tenth)


class Agreement(msgspec.Struct, frozen=True):
    """How well stages agree with an expert's, on the AASM's five. What is undefined is None."""

    epochs: int
    accuracy: float | None
    kappa: float | None
    f1: dict[str, float | None]
    """By stage."""
    confusion: list[list[int]]
    """Rows are the expert's stages, in the order of `f1`. The last column counts our `?`."""

    def __repr__(self) -> str:
        accuracy, kappa = ("-" if x is None else f"{x:.3f}" for x in (self.accuracy, self.kappa))
        return f"<Agreement: {self.epochs} epochs, accuracy {accuracy}, kappa {kappa}>"

    @classmethod
    def of(cls, confusion: Confusion) -> Agreement:
        """The figures of a confusion matrix."""
        total = int(confusion.sum())
        claimed = confusion.sum(1) + confusion.sum(0)[: len(CLASSES)]
        return cls(
            epochs=total,
            accuracy=int(confusion.trace()) / total if total else None,
            kappa=kappa(confusion),
            f1={
                name: float(2 * confusion[at, at] / claimed[at]) if claimed[at] else None
                for at, name in enumerate(CLASSES)
            },
            confusion=confusion.tolist(),
        )
