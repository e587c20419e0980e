"""Statistics on scalp maps. A group is an array of people by 64 by 64."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from appliance.analysis.eeg import scalp
from appliance.signals import Floats

TAILS = ("both", "greater", "less")
LEAST_REFERENCE_GROUP = 3
_BATCH = 256
_TIE = 1e-10


def describe(values: Floats, names: Sequence[str]) -> dict[str, Any]:
    """One map's own statistics, with the electrodes nearest to its extremes."""
    known = np.isfinite(values)
    if not known.any():
        return {"pixels": 0}
    left, right = np.hsplit(values, 2)
    front, back = np.vsplit(values, 2)
    halves = {"left": left, "right": right, "front": front, "back": back}
    return {
        "pixels": int(known.sum()),
        "mean": float(np.nanmean(values)),
        "sd": float(np.nanstd(values)),
        "min": float(np.nanmin(values)),
        "min_near": scalp.nearest_electrode(int(np.nanargmin(values)), names),
        "max": float(np.nanmax(values)),
        "max_near": scalp.nearest_electrode(int(np.nanargmax(values)), names),
        **{
            f"{name}_mean": float(np.nanmean(half)) if np.isfinite(half).any() else None
            for name, half in halves.items()
        },
    }


def z_map(values: Floats, group: Floats) -> Floats:
    """A map's z-scores: its distance from the group's mean, in the group's standard deviations."""
    if len(group) < LEAST_REFERENCE_GROUP:
        raise ValueError(
            f"a reference group of {len(group)} has no useful spread; "
            f"give at least {LEAST_REFERENCE_GROUP} recordings"
        )
    spread = group.std(axis=0, ddof=1)
    varies = spread > _TIE * np.abs(group).max(axis=0)
    return np.asarray((values - group.mean(axis=0)) / np.where(varies, spread, np.nan))


@dataclass(frozen=True)
class Comparison:
    """Student's t at each pixel, and its p-value corrected over the whole map."""

    t: Floats
    p: Floats
    degrees_of_freedom: int
    permutations: int
    least_p: float
    """The lowest p-value that any data could give with groups of this size."""


def t_map(
    first: Floats,
    second: Floats,
    *,
    paired: bool = False,
    tail: str = "both",
    permutations: int = 10_000,
    seed: int = 0,
) -> Comparison:
    """A t-test of two groups at each pixel, corrected by the largest t under relabeling.

    Every relabeling is tried where there are no more than `permutations`. The chance of any
    false pixel then stays under the chosen level, however alike neighboring pixels are.
    """
    if tail not in TAILS:
        raise ValueError(f"there is no tail {tail!r}; give {', '.join(TAILS)}")
    random = np.random.default_rng(seed)
    if paired:
        if len(first) != len(second):
            raise ValueError(f"{len(first)} maps cannot pair with {len(second)}; give equal groups")
        data, freedom = first - second, len(first) - 1
        labels = _sign_flips(len(first), permutations, random)
    else:
        data, freedom = np.concatenate([first, second]), len(first) + len(second) - 2
        data = data - data.mean(axis=0)
        labels = _regroupings(len(first), len(second), permutations, random)
        labels -= labels.mean(axis=1, keepdims=True)
    if freedom < 1:
        raise ValueError("the groups are too small for a t-test; give at least two maps in each")
    # t rises with the cosine between labels and data, which is one product for all relabelings.
    lengths = np.linalg.norm(data, axis=0)
    known = lengths > _TIE * np.abs(first).max(axis=0)
    directions = data[:, known] / lengths[known]
    labels /= np.linalg.norm(labels, axis=1, keepdims=True)
    fold = {"both": np.abs, "greater": np.positive, "less": np.negative}[tail]
    batches = np.array_split(labels, math.ceil(len(labels) / _BATCH))
    largest = np.concatenate([fold(batch @ directions).max(1, initial=-1) for batch in batches])
    cosine = labels[0] @ directions
    t, p = np.full((2, *known.shape), np.nan)
    t[known] = cosine * np.sqrt(freedom / np.maximum(1 - cosine**2, np.finfo(float).eps))
    as_large = len(labels) - np.searchsorted(np.sort(largest), fold(cosine) - _TIE)
    p[known] = as_large / len(labels)
    least_p = float(np.mean(fold(labels @ labels[0]) > 1 - _TIE))
    return Comparison(t, p, freedom, len(labels), least_p)


def _sign_flips(people: int, most: int, random: np.random.Generator) -> Floats:
    """Rows of signs; the first is the true one."""
    if 2**people <= most:
        return np.array(list(itertools.product((1.0, -1.0), repeat=people)))
    return np.vstack([np.ones(people), random.choice((1.0, -1.0), (most - 1, people))])


def _regroupings(first: int, second: int, most: int, random: np.random.Generator) -> Floats:
    """Rows that mark the members of the first group; the first row is the true one."""
    people = np.arange(first + second)
    if math.comb(first + second, first) <= most:
        groups = itertools.combinations(people, first)
        return np.array([np.isin(people, members) for members in groups], float)
    true = 1.0 * (people < first)
    return np.vstack([true, random.permuted(np.tile(true, (most - 1, 1)), axis=1)])
