import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from appliance.analysis.staging import model
from appliance.signals import InputError


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A chosen folder that holds the model, with no other copy in reach."""
    shutil.copy(model.ensure_model(), tmp_path)
    monkeypatch.setenv(model.FOLDER_VARIABLE, str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path


def test_a_night_needs_neither_yasa_nor_a_pickle_nor_scipys_slow_parts(folder):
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


def test_processes_that_find_a_damaged_model_together_convert_it_once(folder):
    path = folder / model.FILE_NAME
    path.write_bytes(path.read_bytes()[:5000])
    script = "from appliance.analysis.staging.model import *; print(ensure_model().stat().st_ino)"
    command = [sys.executable, "-c", script]
    children = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    files = {int(child.communicate()[0]) for child in children}
    assert files == {path.stat().st_ino}
    with np.load(path) as arrays:
        assert model.digest(dict(arrays)) == model.MODEL_HASH


def test_other_trees_are_refused_with_a_remedy_where_none_can_be_converted(folder, monkeypatch):
    arrays = dict(model.load_arrays())
    np.savez(folder / model.FILE_NAME, **arrays | {"eeg.leaf": -arrays["eeg.leaf"]})
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    with pytest.raises(InputError, match=r"cannot be made.*install yasa"):
        model.ensure_model()
