"""How well two scorings of a night agree, on the AASM's five stages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from appliance.analysis.staging.gbdt import CLASSES
from appliance.signals import Stage

Confusion: TypeAlias = NDArray[np.int64]
"""Rows are the expert's `CLASSES`. Columns are ours, and last those that we left as `?`."""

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
