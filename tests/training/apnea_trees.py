"""Fits the trees of `appliance/analysis/heart/apnea_trees.py` to the Apnea-ECG Database.

    python -m tests.training.apnea_trees FOLDER    # writes the trees; about a minute

FOLDER is as for `tests/training/apnea.py`.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import lightgbm
import numpy as np

from appliance.analysis.heart import apnea_trees
from appliance.analysis.heart.apnea_network import Singles
from appliance.analysis.heart.apnea_trees import Trees
from appliance.signals import Floats
from tests.training.apnea import Night, read_nights

_TREES, _DEPTH = 350, 5
_VARIANTS, _EVERY = 6, 4
"""So many altered copies of a night, with one in so many of their minutes."""
_SETTINGS = {
    "objective": "cross_entropy",
    "max_depth": _DEPTH,
    "num_leaves": 2**_DEPTH,
    "learning_rate": 0.06,
    "feature_fraction": 0.15,
    "min_data_in_leaf": 60,
    "max_bin": 31,
    "num_threads": 1,
    "force_col_wise": True,
    "verbose": -1,
}


class Examples(NamedTuple):
    features: Singles
    disturbed: Floats


def examples(nights: Sequence[Night]) -> list[list[Examples]]:
    """For each night its own minutes, then those of its altered copies."""
    random = np.random.default_rng(0)
    return [
        [Examples(apnea_trees.features(night.log_intervals), night.disturbed)]
        + [_variant(night, random) for _ in range(_VARIANTS)]
        for night in nights
    ]


def _variant(night: Night, random: np.random.Generator) -> Examples:
    """A night as another person might have given it: faster or slower, with other swings."""
    speed, start_s = np.exp(random.uniform(-0.3, 0.3)), random.uniform(0, 60)
    curve, disturbed = night.altered(start_s, speed, int(len(night.disturbed) / speed) - 1, random)
    return Examples(apnea_trees.features(curve)[::_EVERY], disturbed[::_EVERY])


def fit(given: Sequence[Examples]) -> lightgbm.Booster:
    features, disturbed = map(np.concatenate, zip(*given, strict=True))
    return lightgbm.train(_SETTINGS, lightgbm.Dataset(features, disturbed), _TREES)


def as_arrays(booster: lightgbm.Booster) -> Trees:
    roots = [tree["tree_structure"] for tree in booster.dump_model()["tree_info"]]
    splits = 2**_DEPTH - 1
    trees = Trees(
        np.zeros((len(roots), splits), np.int16),
        np.zeros((len(roots), splits), np.float32),
        np.zeros((len(roots), splits + 1), np.float32),
    )

    def fill(row: int, place: int, node: dict[str, Any]) -> None:
        if place >= splits:
            trees.leaf[row, place - splits] = node["leaf_value"]
            return
        # Rounded down, a threshold parts single-precision features as it did before.
        exact = node.get("threshold", 0.0)
        single = np.float32(exact)
        trees.threshold[row, place] = (
            np.nextafter(single, np.float32(-np.inf)) if float(single) > exact else single
        )
        trees.feature[row, place] = node.get("split_feature", 0)
        # A leaf above the last level stands for all below it.
        fill(row, 2 * place + 1, node.get("left_child", node))
        fill(row, 2 * place + 2, node.get("right_child", node))

    for row, root in enumerate(roots):
        fill(row, 0, root)
    return trees


def save(trees: Trees) -> None:
    path = Path(apnea_trees.__file__).with_name(apnea_trees.TREES_FILE)
    np.savez_compressed(path, allow_pickle=False, **trees._asdict())


if __name__ == "__main__":
    save(as_arrays(fit([e for night in examples(read_nights(Path(sys.argv[1]))) for e in night])))
