"""Converts YASA's trained trees to plain arrays.

python -m appliance.analysis.staging.convert FOLDER
"""

from __future__ import annotations

import importlib.metadata
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.staging.gbdt import CLASSES, DEPTH, MONTAGES, input_names
from appliance.analysis.staging.model import FILE_NAME, MODEL_HASH, digest


def load_classifier(montage: str) -> Any:
    """One of YASA's LightGBM classifiers, read without importing YASA."""
    import joblib

    name = f"yasa/classifiers/clf_{montage}_lgb_0.5.0.joblib"
    with warnings.catch_warnings():
        # It holds a label encoder from an old scikit-learn, which is not used here.
        warnings.simplefilter("ignore")
        return joblib.load(str(importlib.metadata.distribution("yasa").locate_file(name)))


def _parse(text: str) -> list[dict[str, list[str]]]:
    """The fields of each tree in LightGBM's text format."""
    sections = text.partition("end of trees")[0].split("\nTree=")[1:]
    lines = [[line.partition("=") for line in section.splitlines()] for section in sections]
    return [{key: values.split() for key, _, values in tree} for tree in lines]


def _complete(tree: dict[str, list[str]], columns: list[int]) -> tuple[list[Any], list[float]]:
    """A tree's splits, level by level, and its leaves. An early leaf is repeated to full depth."""
    splits, level = [], [0]
    for _ in range(DEPTH):
        below = []
        for node in level:
            if node < 0:
                splits.append((0, np.inf))
                below += [node, node]
                continue
            left, right = int(tree["left_child"][node]), int(tree["right_child"][node])
            column = columns[int(tree["split_feature"][node])]
            splits.append((column, float(tree["threshold"][node])))
            below += [left, right]
        level = below
    return splits, [float(tree["leaf_value"][~node]) for node in level]


def _arrays(montage: str) -> dict[str, NDArray[Any]]:
    classifier = load_classifier(montage)
    columns = [input_names().index(name) for name in classifier.feature_name_]
    trees = _parse(classifier.booster_.model_to_string())
    firsts = [list(classifier.classes_).index(name) for name in CLASSES]
    by_class = [_complete(tree, columns) for at in firsts for tree in trees[at :: len(CLASSES)]]
    splits = np.array([splits for splits, _ in by_class])
    # Rounded down, a threshold sends every float32 input the same way as the original does.
    threshold = splits[..., 1].astype(np.float32)
    too_high = threshold > splits[..., 1]
    threshold[too_high] = np.nextafter(threshold[too_high], np.float32(-np.inf))
    return {
        f"{montage}.column": splits[..., 0].astype(np.uint8),
        f"{montage}.threshold": threshold,
        f"{montage}.leaf": np.array([leaves for _, leaves in by_class], np.float32),
    }


def convert(folder: Path) -> Path:
    """Writes the model into a folder, whole or not at all."""
    arrays: dict[str, Any] = {}
    for montage in MONTAGES:
        arrays |= _arrays(montage)
    if digest(arrays) != MODEL_HASH:
        raise SystemExit(f"the installed YASA has other trees, with hash {digest(arrays)}")
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f".{FILE_NAME}.{os.getpid()}"
    try:
        with partial.open("xb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        return partial.replace(folder / FILE_NAME)
    finally:
        partial.unlink(missing_ok=True)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        raise SystemExit(__doc__)
    print(convert(Path(sys.argv[1])))
