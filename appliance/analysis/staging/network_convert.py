"""Turns the files of RobustSleepNet's authors into plain arrays, without PyTorch.

A file is parsed only once its SHA-256 is known to be right, and nothing that it names is run.
"""

from __future__ import annotations

import io
import pickle
import tarfile
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from appliance.analysis.staging.gbdt import Singles
from appliance.analysis.staging.model import Arrays

_HEADER_PICKLES = 3


class _Tensor(NamedTuple):
    storage: str
    offset: int
    shape: tuple[int, ...]


class _StateReader(pickle.Unpickler):
    """Reads where each tensor lies, with our own stand-ins for the three names in the file."""

    def find_class(self, module: str, name: str) -> Any:
        stand_ins = {
            "OrderedDict": OrderedDict,
            "FloatStorage": None,
            "_rebuild_tensor_v2": lambda *arguments: _Tensor(*arguments[:3]),
        }
        if name not in stand_ins:
            raise pickle.UnpicklingError(f"{module}.{name} has no place among weights")
        return stand_ins[name]

    def persistent_load(self, pid: Any) -> Any:
        return pid[2]


def convert(archives: Sequence[bytes]) -> Arrays:
    """Each layer's weights under the authors' name, with a first axis for the model."""
    models = [_read_model(archive) for archive in archives]
    return {name: np.stack([model[name] for model in models]) for name in models[0]}


def _read_model(archive: bytes) -> dict[str, Singles]:
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        member = tar.getmember("state.torch")
    state = io.BytesIO(archive[member.offset_data : member.offset_data + member.size])
    *_, tensors, keys = (_StateReader(state).load() for _ in range(_HEADER_PICKLES + 2))
    storages = {}
    for key in keys:
        count = int.from_bytes(state.read(8), "little")
        storages[key] = np.frombuffer(state.read(4 * count), "<f4")
    return {
        name: storages[key][offset : offset + np.prod(shape)].reshape(shape)
        for name, (key, offset, shape) in tensors.items()
    }
