"""Converts YASA's trained trees to plain arrays. `setup.py` runs it, when the package is built.

python -m appliance.analysis.staging.convert FOLDER
"""

from __future__ import annotations

import importlib.metadata
import sys
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.staging.gbdt import CLASSES, DEPTH, MONTAGES, input_names
from appliance.analysis.staging.model import MODEL_HASH, TREES_FILE, digest


def classifier_path(montage: str) -> Path:
    """One of the installed YASA's LightGBM classifiers."""
    name = f"yasa/classifiers/clf_{montage}_lgb_0.5.0.joblib"
    return Path(str(importlib.metadata.distribution("yasa").locate_file(name)))


def _model_text(montage: str) -> str:
    """LightGBM's text form of the trees. It lies whole in the pickle, so that is not run."""
    pickled = zlib.decompress(classifier_path(montage).read_bytes())
    return pickled[pickled.index(b"tree\nversion=") : pickled.index(b"end of trees")].decode()


def _parse(text: str) -> list[dict[str, list[str]]]:
    """The fields of each tree in LightGBM's text format."""
    sections = text.split("\nTree=")[1:]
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
    text = _model_text(montage)
    names = text.partition("\nfeature_names=")[2].partition("\n")[0].split()
    columns = [input_names().index(name) for name in names]
    trees = _parse(text)
    firsts = [sorted(CLASSES).index(name) for name in CLASSES]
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
    """Writes the trees and YASA's notice into a folder."""
    arrays: dict[str, Any] = {}
    for montage in MONTAGES:
        arrays |= _arrays(montage)
    if digest(arrays) != MODEL_HASH:
        raise SystemExit(f"the installed YASA has other trees, with hash {digest(arrays)}")
    folder.mkdir(parents=True, exist_ok=True)
    files = importlib.metadata.files("yasa") or []
    [notice] = [file for file in files if file.name.startswith("LICENSE")]
    (folder / "LICENSE.txt").write_bytes(notice.read_binary())
    np.savez(folder / TREES_FILE.name, **arrays)
    return folder / TREES_FILE.name


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        raise SystemExit(__doc__)
    print(convert(Path(sys.argv[1])))
