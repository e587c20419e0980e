"""The small convolutional network that tells disturbed breathing from the heart's intervals.

`tests/training/apnea.py` fits its weights. No convolution is padded, so a minute rests on the
`CONTEXT_S` to each side of it, and on nothing else.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from appliance.dsp.nanstats import logistic
from appliance.dsp.running import running_means
from appliance.signals import Floats

Singles: TypeAlias = NDArray[np.float32]
Weights: TypeAlias = Sequence[Singles]
"""For each layer a matrix of inputs by outputs, whose last row is the bias."""


class Layer(NamedTuple):
    """A convolution, then a rectifier, then the mean of each `pool` steps."""

    width: int
    stride: int
    channels: int
    pool: int


RATE_HZ = 2
INPUTS = 4
LAYERS = (
    Layer(12, 2, 16, 3),  # The shape of a few beats; a step is then 3 s.
    Layer(7, 1, 24, 2),  # One swing of the rate; 6 s.
    Layer(7, 1, 32, 5),  # One cycle of apnea and recovery; 30 s.
    Layer(4, 2, 32, 1),  # One minute.
    Layer(9, 1, 16, 1),  # Its neighbors.
    Layer(1, 1, 1, 1),
)
_MEAN_SAMPLES = 60 * RATE_HZ + 1
_EDGE = _MEAN_SAMPLES - 1
"""Samples at each end that the running mean, and then the running SD, use up."""
CONTEXT_S = 360
WEIGHTS_FILE = "apnea_weights.npz"


def inputs(log_intervals: Floats) -> Singles:
    """Spans by samples by `INPUTS`, from spans by samples of ln(interval in s) at `RATE_HZ`."""
    mean = running_means(log_intervals, _MEAN_SAMPLES)
    swing = log_intervals - mean
    sd = np.sqrt(running_means(np.square(swing), _MEAN_SAMPLES) + 0.005**2)
    slope = np.diff(log_intervals, prepend=0.0)
    rows = [np.arcsinh(15 * swing), np.arcsinh(50 * slope), swing / sd, 2 * mean]
    return np.stack(rows, axis=-1, dtype=np.float32)[:, _EDGE + 1 : -_EDGE - 1]


def patches(values: Singles, layer: Layer) -> Singles:
    """What a layer sees at each of its steps, as spans by steps by (width × channels)."""
    spans, _, channels = values.shape
    flat = sliding_window_view(values.reshape(spans, -1), layer.width * channels, axis=1)
    return np.ascontiguousarray(flat[:, :: layer.stride * channels])


def convolve(seen: Singles, matrix: Singles) -> Singles:
    sums = seen.reshape(-1, seen.shape[-1]) @ matrix[:-1] + matrix[-1]
    return np.asarray(sums.reshape(*seen.shape[:2], -1), np.float32)


def pooled(values: Singles, pool: int) -> Singles:
    return np.asarray(sum(values[:, first::pool] for first in range(pool)) / pool, np.float32)


def logits(values: Singles, weights: Weights) -> Singles:
    """Spans by minutes of one network's log odds."""
    for layer, matrix in zip(LAYERS[:-1], weights, strict=False):
        values = pooled(np.maximum(convolve(patches(values, layer), matrix), 0), layer.pool)
    return convolve(values, weights[-1])[..., 0]


def probabilities(log_intervals: Floats, networks: Sequence[Weights] | None = None) -> Floats:
    """For each minute of a span, without the `CONTEXT_S` at each end: the networks' mean."""
    values = inputs(log_intervals[None])
    each = [logits(values, weights)[0] for weights in networks or _trained()]
    return np.asarray(logistic(each).mean(axis=0), float)


@functools.cache
def _trained() -> list[Weights]:
    with (resources.files(__package__) / WEIGHTS_FILE).open("rb") as file, np.load(file) as saved:
        layers = [saved[f"layer{number}"].astype(np.float32) for number in range(len(LAYERS))]
    return list(zip(*layers, strict=True))
