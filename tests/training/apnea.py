"""Fits the network of `appliance/analysis/heart/apnea_network.py` to the Apnea-ECG Database.

    python -m tests.training.apnea FOLDER    # writes the weights; about three minutes

FOLDER has `nights.csv`, and for each night `NAME.beats.csv` and `NAME.minutes.txt`.
`tests/benchmarks/bench_apnea.py` judges the same training on people who were left out of it.
"""

from __future__ import annotations

import csv
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from appliance.analysis.heart import apnea
from appliance.analysis.heart import apnea_network as network
from appliance.analysis.heart.apnea_network import CONTEXT_S, LAYERS, RATE_HZ, Singles, Weights
from appliance.signals import Floats

NETWORKS = 4
FOLDS = 5
_STEPS = 1200
_SPANS, _SPAN_MINUTES = 16, 24
_LEARNING_RATE, _WEIGHT_DECAY, _DROPOUT = 4e-3, 0.1, 0.2
_FIRST_DROPOUT_LAYER = 3


class Night(NamedTuple):
    name: str
    person: tuple[str, ...]
    ahi: float
    beats_s: Floats
    disturbed: Floats
    """The expert's 1 or 0 for each minute."""
    log_intervals: Floats

    def altered(
        self, start_s: float, speed: float, minutes: int, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The intervals and labels of some minutes, at a speed, with other swings and noise."""
        times_s = start_s + speed * np.arange(-CONTEXT_S, 60 * minutes + CONTEXT_S, 1 / RATE_HZ)
        places = np.arange(len(self.log_intervals))
        curve = np.interp((times_s + CONTEXT_S) * RATE_HZ, places, self.log_intervals)
        level = curve.mean()
        curve = (curve - level) * np.exp(random.normal(0, 0.35)) + level + random.normal(0, 0.1)
        curve += random.normal(0, random.exponential(0.002), len(curve))
        middles = start_s / 60 + speed * (np.arange(minutes) + 0.5)
        return curve, np.interp(middles, np.arange(len(self.disturbed)) + 0.5, self.disturbed)


def read_nights(folder: Path) -> list[Night]:
    nights = []
    for row in csv.DictReader((folder / "nights.csv").read_text().splitlines()):
        name = row["night"]
        beats_s = np.unique(np.loadtxt(folder / f"{name}.beats.csv", skiprows=1))
        disturbed = 1.0 * (np.array((folder / f"{name}.minutes.txt").read_text().split()) == "A")
        # The database names nobody, and one person's age may differ between nights.
        person = (row["sex"], row["height_cm"], row["weight_kg"])
        curve = apnea.log_intervals(beats_s, 0, 60 * len(disturbed))
        nights.append(Night(name, person, float(row["ahi"]), beats_s, disturbed, curve))
    return nights


def folds(nights: Sequence[Night]) -> list[int]:
    """Each night's fold. People are dealt out in the order of their AHI."""
    people = list(dict.fromkeys(night.person for night in sorted(nights, key=lambda n: n.ahi)))
    return [people.index(night.person) % FOLDS for night in nights]


def train(nights: Sequence[Night], seed: int) -> Weights:
    """One network, by AdamW on the cross-entropy."""
    random = np.random.default_rng(seed)
    weights, channels = [], network.INPUTS
    for layer in LAYERS:
        size = layer.width * channels
        matrix = random.normal(0, np.sqrt(2 / size), (size + 1, layer.channels))
        matrix[-1], channels = 0, layer.channels
        weights.append(matrix.astype(np.float32))
    means, squares = ([np.zeros_like(matrix) for matrix in weights] for _ in range(2))
    for step in range(1, _STEPS + 1):
        curves, labels = zip(*(_span(nights, random) for _ in range(_SPANS)), strict=True)
        slopes = gradients(network.inputs(np.array(curves)), np.array(labels), weights, random)
        rate = _LEARNING_RATE * min(step / 30, 1) * (1 + np.cos(np.pi * step / _STEPS)) / 2
        for matrix, slope, mean, square in zip(weights, slopes, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (np.square(slope) - square)
            change = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
            matrix -= rate * (change + _WEIGHT_DECAY * matrix)
    return weights


def gradients(
    values: Singles, labels: Floats, weights: Weights, random: np.random.Generator | None = None
) -> list[Singles]:
    """The slope of the mean cross-entropy by each weight; with dropout if `random` is given."""
    passed = []
    for number, (layer, matrix) in enumerate(zip(LAYERS[:-1], weights, strict=False)):
        seen = network.patches(values, layer)
        sums = network.convolve(seen, matrix)
        gate = (sums > 0).astype(np.float32)
        if random and number >= _FIRST_DROPOUT_LAYER:
            gate *= (random.random(gate.shape) > _DROPOUT) / (1 - _DROPOUT)
        passed.append((values.shape, seen, gate))
        values = network.pooled(sums * gate, layer.pool)
    found = special.expit(network.convolve(values, weights[-1]))
    passed.append((values.shape, values, np.ones_like(found)))
    error, slopes = ((found - labels[..., None]) / labels.size).astype(np.float32), []
    for layer, matrix, (shape, seen, gate) in reversed(
        [*zip(LAYERS, weights, passed, strict=True)]
    ):
        flat = (np.repeat(error / layer.pool, layer.pool, axis=1) * gate).reshape(
            -1, layer.channels
        )
        slopes.append(np.vstack([seen.reshape(len(flat), -1).T @ flat, flat.sum(axis=0)]))
        if len(slopes) < len(LAYERS):
            error, reach = np.zeros(shape, np.float32), seen.shape[1] * layer.stride
            for tap, rows in enumerate(np.split(matrix[:-1], layer.width)):
                part = (flat @ rows.T).reshape(shape[0], -1, shape[2])
                error[:, tap : tap + reach : layer.stride] += part
    return slopes[::-1]


def _span(nights: Sequence[Night], random: np.random.Generator) -> tuple[Floats, Floats]:
    """A span as another person might have given it: faster or slower, with other swings."""
    night, speed = nights[random.integers(len(nights))], np.exp(random.uniform(-0.3, 0.3))
    start_s = random.uniform(0, 60 * (len(night.disturbed) - speed * _SPAN_MINUTES))
    return night.altered(start_s, speed, _SPAN_MINUTES, random)


def main(folder: Path) -> None:
    nights = read_nights(folder)
    layers = zip(*(train(nights, seed) for seed in range(NETWORKS)), strict=True)
    arrays = {f"layer{number}": np.array(each, np.float16) for number, each in enumerate(layers)}
    path = Path(network.__file__).with_name(network.WEIGHTS_FILE)
    np.savez_compressed(path, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
