"""Monopolar, bipolar and common-average references, for arrays of channels by samples."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from appliance.analysis.eeg import electrodes
from appliance.signals import Floats

REFERENCES = ("monopolar", "bipolar", "average")
_CHAINS = (
    ("Fp1", "F7", "T7", "P7", "O1"),
    ("Fp2", "F8", "T8", "P8", "O2"),
    ("Fp1", "F3", "C3", "P3", "O1"),
    ("Fp2", "F4", "C4", "P4", "O2"),
    ("Fz", "Cz", "Pz"),
)
"""The longitudinal montage."""

Pair = tuple[int, int]


def common_average(signals: Floats) -> Floats:
    """Each channel less the mean of those that have signal. A lone channel gives NaN."""
    known = np.isfinite(signals)
    count = known.sum(axis=0)
    mean = np.where(known, signals, 0).sum(axis=0) / np.where(count > 1, count, np.nan)
    return np.asarray(signals - mean)


def bipolar(signals: Floats, pairs: Sequence[Pair]) -> Floats:
    """For each pair of rows, the first less the second."""
    return np.array([signals[first] - signals[second] for first, second in pairs])


def longitudinal_pairs(labels: Sequence[str]) -> list[Pair]:
    """Neighbors from front to back in the longitudinal montage, past electrodes that are absent."""
    rows = {name: row for row, name in electrodes.place(labels).items()}
    chains = [[name for name in chain if name in rows] for chain in _CHAINS]
    # Where only its two shared ends are there, a chain would span the whole head.
    steps = [step for chain in chains for step in itertools.pairwise(chain)]
    steps = [step for step in steps if step not in (("Fp1", "O1"), ("Fp2", "O2"))]
    return [(rows[front], rows[back]) for front, back in steps]


def mirror_pairs(labels: Sequence[str]) -> list[Pair]:
    """Each channel on the left with its counterpart on the right."""
    names = [(electrodes.electrode_name(x), electrodes.scalp_reference(x)) for x in labels]
    mirrored = [tuple(name and _to_the_right(name) for name in pair) for pair in names]
    return [
        (row, names.index(other))
        for row, other in enumerate(mirrored)
        if other != names[row] and other in names
    ]


def _to_the_right(name: str) -> str:
    return re.sub(r"[13579]$", lambda digit: str(int(digit[0]) + 1), name)


@dataclass(frozen=True)
class Derivation:
    """A reference applied to given channels; `labels` name what comes out."""

    reference: str
    labels: list[str]
    pairs: Sequence[Pair] = ()

    def __call__(self, signals: Floats) -> Floats:
        if self.reference == "bipolar":
            return bipolar(signals, self.pairs)
        return common_average(signals) if self.reference == "average" else signals


def derive(labels: Sequence[str], reference: str) -> Derivation:
    """The derivation for a reference. Monopolar leaves the channels as they were recorded.

    Bipolar is the longitudinal montage. Where that has no pair, it is each channel less the next.
    """
    if reference not in REFERENCES:
        raise ValueError(f"there is no reference {reference!r}; give {', '.join(REFERENCES)}")
    if reference == "monopolar":
        return Derivation(reference, list(labels))
    if len(labels) < 2:
        raise ValueError(f"the {reference} reference needs two EEG channels; use monopolar")
    names = [electrodes.electrode_name(label) for label in labels]
    short = [n if n and names.count(n) == 1 else x for n, x in zip(names, labels, strict=True)]
    if reference == "average":
        return Derivation(reference, [f"{name}-avg" for name in short])
    pairs = longitudinal_pairs(labels) or list(itertools.pairwise(range(len(labels))))
    return Derivation(reference, [f"{short[a]}-{short[b]}" for a, b in pairs], pairs)
