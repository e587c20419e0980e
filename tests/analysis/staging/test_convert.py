"""The build's conversion of YASA's trees."""

import subprocess
import sys

from appliance.analysis.staging.model import MODEL_HASH, digest, read_arrays

# A first build has compiled nothing yet.
FIRST_BUILD = """
import runpy, sys
sys.modules["appliance.hardware._native"] = None
runpy.run_module("appliance.analysis.staging.convert", run_name="__main__")
"""


def test_the_trees_are_converted_before_anything_is_compiled(tmp_path):
    subprocess.run([sys.executable, "-c", FIRST_BUILD, tmp_path], check=True)
    assert digest(read_arrays(tmp_path / "yasa.npz")) == MODEL_HASH
