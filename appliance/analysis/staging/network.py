"""Inference of RobustSleepNet (Guillot & Thorey 2021), for several models at once.

The first axis of every weight and result is the model. Layers follow PyTorch's conventions.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy import fft

from appliance.analysis.staging.gbdt import Singles
from appliance.analysis.staging.model import Arrays
from appliance.signals import Bools, Floats

RATE_HZ = 60
WINDOW_EPOCHS = 21
FRAMES, BINS = 28, 65
CLIP_IQRS = 20
_FRAME = 2 * (BINS - 1)
FRAME_SAMPLES = RATE_HZ * np.arange(FRAMES)[:, None] + np.arange(_FRAME)
"""The samples of each frame of an epoch."""
_LEAST_POWER = 1e-20
_LEAST_DEVIATION = 1e-4
_VIRTUAL_CHANNELS = 4


@functools.cache
def _taper() -> Floats:
    return np.asarray(np.hanning(_FRAME) / np.hanning(_FRAME).sum())


def spectrogram(epochs: Floats) -> Singles:
    """The log power of epochs at `RATE_HZ`, as frames by bins in place of the last axis."""
    spectra = fft.rfft(epochs[..., FRAME_SAMPLES] * _taper())
    power = np.maximum(spectra.real**2 + spectra.imag**2, _LEAST_POWER)
    return np.asarray(np.log10(power), np.float32)


def standardization(window: Singles, used: Bools) -> tuple[Singles, Singles]:
    """Each lead's mean and standard deviation in each bin, over the epochs in which it is used.

    The window is leads by epochs by frames by bins, and `used` is leads by epochs.
    """
    shares = (used / np.maximum(used.sum(-1, keepdims=True), 1)).astype(np.float32)[:, None]
    mean = (shares @ window.mean(2))[:, None]
    variance = (shares @ np.square(window - mean).mean(2))[:, None]
    frames = FRAMES * np.maximum(used.sum(-1), 1).astype(np.float32)[:, None, None, None]
    return mean, np.maximum(np.sqrt(variance * frames / (frames - 1)), _LEAST_DEVIATION)


@dataclass(frozen=True)
class _Linear:
    weight: Singles
    """Models by inputs by outputs."""
    bias: Singles

    @classmethod
    def of(cls, arrays: Arrays, *names: str) -> _Linear:
        """The layers of these names, with their outputs side by side."""
        weight = np.concatenate([arrays[f"{name}.weight"] for name in names], 1)
        bias = np.concatenate([arrays[f"{name}.bias"] for name in names], 1)
        return cls(np.ascontiguousarray(weight.mT), bias[:, None])

    def __call__(self, inputs: Singles, models: slice) -> Singles:
        outputs = inputs.reshape(len(inputs), -1, inputs.shape[-1]) @ self.weight[models]
        outputs += self.bias[models]
        return outputs.reshape(*inputs.shape[:-1], -1)


class _Attentions:
    """Attentions that each pool the same inputs into one."""

    def __init__(self, arrays: Arrays, *names: str) -> None:
        self._matrix = _Linear.of(arrays, *(f"{name}.context_matrix" for name in names))
        vectors = np.concatenate([arrays[f"{name}.context_vector.weight"] for name in names], 1)
        diagonal = np.einsum("mac,ab->macb", vectors, np.eye(len(names), dtype=np.float32))
        self._vectors = diagonal.reshape(len(vectors), -1, len(names))

    def __call__(self, inputs: Singles, models: slice, used: Bools | None = None) -> Singles:
        """Pools the last axis but one. The attentions' results lie side by side in the last."""
        context = np.tanh(self._matrix(inputs, models))
        scores = context.reshape(len(inputs), -1, context.shape[-1]) @ self._vectors[models]
        scores = scores.reshape(*inputs.shape[:-1], -1)
        # These weights keep a score under 14, so its exponential cannot overflow.
        shares = np.exp(scores) if used is None else np.exp(scores) * used[..., None]
        pooled = shares.mT @ inputs / np.einsum("...ia->...a", shares)[..., None]
        return np.asarray(pooled.reshape(*inputs.shape[:-2], -1))


class _TwoWayGru:
    def __init__(self, arrays: Arrays, name: str) -> None:
        def both(part: str) -> Singles:
            """Models by directions by the reset, update and new gates by inputs by units."""
            ways = np.stack([arrays[f"{name}.{part}_l0{way}"] for way in ("", "_reverse")], 1)
            gates = ways.reshape(len(ways), 2, 3, ways.shape[2] // 3, -1).mT
            # The sigmoid of x is (1 + tanh(x / 2)) / 2, and NumPy's tanh is the faster.
            return np.ascontiguousarray(gates * np.array([0.5, 0.5, 1], np.float32)[:, None, None])

        self._input, self._input_bias = both("weight_ih"), both("bias_ih")
        self._state, self._state_bias = both("weight_hh"), both("bias_hh")

    def __call__(self, inputs: Singles, models: slice) -> Singles:
        """Models by sequences by steps by features, in and out."""
        count, sequences, steps, _ = inputs.shape
        by_step = inputs.swapaxes(1, 2)
        ways = np.stack([by_step, by_step[:, ::-1]], 1).reshape(count, 2, 1, steps * sequences, -1)
        driven = ways @ self._input[models]
        driven += self._input_bias[models]
        driven = driven.reshape(count, 2, 3, steps, sequences, -1)
        weight, bias = self._state[models], self._state_bias[models]
        states = np.zeros((steps + 1, count, 2, sequences, driven.shape[-1]), np.float32)
        for step in range(steps):
            state, drive = states[step], driven[:, :, :, step]
            own = state[:, :, None] @ weight
            own += bias
            gates = np.tanh(own[:, :, :2] + drive[:, :, :2])
            gates += 1
            gates *= 0.5
            new = np.tanh(drive[:, :, 2] + gates[:, :, 0] * own[:, :, 2])
            np.add(new, gates[:, :, 1] * (state - new), out=states[step + 1])
        outputs = np.concatenate([states[1:, :, 0], states[:0:-1, :, 1]], -1)
        return outputs.transpose(1, 2, 0, 3)


class Network:
    """The models' two halves: one sums up an epoch, and the other reads a window of those."""

    def __init__(self, arrays: Arrays) -> None:
        self.models = len(arrays["classifier.bias"])
        encoder = "encoder_eeg.encoder"
        self._filters = _Linear.of(arrays, f"{encoder}.filter_reduction")
        self._over_leads = _Attentions(
            arrays,
            *(f"{encoder}.channel_attention.attention_{n}" for n in range(_VIRTUAL_CHANNELS)),
        )
        self._frame_gru = _TwoWayGru(arrays, f"{encoder}.gru")
        self._reduction = _Linear.of(arrays, "reducer_eeg.reduction")
        self._over_frames = _Attentions(arrays, "reducer_eeg.attention")
        self._layers = [
            (_TwoWayGru(arrays, f"{name}.gru"), _Linear.of(arrays, f"{name}.residual_connection"))
            for name in ("sequence_encoder.encoder.0", "sequence_encoder.encoder.1")
        ]
        self._classifier = _Linear.of(arrays, "classifier")
        self.embedding_size = self._reduction.weight.shape[-1]

    def embed(self, standardized: Singles, used: Bools, models: slice = slice(None)) -> Singles:
        """Models by epochs by features, from models by leads by epochs by frames by bins.

        `used` is leads by epochs, and each epoch needs one lead at least.
        """
        leads = self._filters(standardized.transpose(0, 2, 3, 1, 4), models)
        if leads.shape[3] == 1:
            pooled = np.tile(leads[:, :, :, 0], _VIRTUAL_CHANNELS)
        else:
            pooled = self._over_leads(leads, models, used.T[:, None])
        return self._over_frames(self._reduction(self._frame_gru(pooled, models), models), models)

    def classify(self, embeddings: Singles) -> Floats:
        """Each model's log probabilities of `CLASSES` for each epoch of a window."""
        every, values = slice(None), embeddings[:, None]
        for gru, residual in self._layers:
            values = (gru(values, every) + residual(values, every)) / 2
        scores = self._classifier(values, every)[:, 0].astype(np.float64)
        return np.asarray(scores - np.logaddexp.reduce(scores, -1, keepdims=True))
