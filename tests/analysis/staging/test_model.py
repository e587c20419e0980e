import os
import subprocess
import sys

import numpy as np
import pytest

from appliance.analysis.staging import model
from appliance.signals import InputError


def test_a_night_needs_neither_yasa_nor_a_pickle_nor_scipys_slow_parts():
    script = """
import sys
for name in ("yasa", "lightgbm", "joblib", "pandas", "scipy.signal"):
    sys.modules[name] = None
import numpy as np
from appliance.signals import Channel, Kind, Setup
from tests.analysis.staging.staging import staged
eeg = np.random.default_rng(0).normal(size=3000).cumsum() * 4
print(staged(Setup((Channel("C4", Kind.EEG, 100),)), [eeg]).messages[0]["leads"])
"""
    root = os.pathsep.join(sys.path)
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, env=os.environ | {"PYTHONPATH": root}
    )
    assert done.stdout.strip() == b"['C4']", done.stderr


@pytest.mark.parametrize("damage", ["missing", "cut", "other trees"])
def test_damaged_trees_are_refused_with_a_remedy(tmp_path, damage):
    path, arrays = tmp_path / "trees.npz", dict(model.load_arrays())
    if damage == "cut":
        path.write_bytes(model.TREES_FILE.read_bytes()[:5000])
    elif damage == "other trees":
        np.savez(path, **arrays | {"eeg.leaf": -arrays["eeg.leaf"]})
    with pytest.raises(InputError, match="install Somnobox again"):
        model.load_arrays(path)
