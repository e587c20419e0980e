"""The package as pip installs it, away from the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile

from tests.recordings import ROOT

STAGE_A_NIGHT = """
import sys
sys.path.insert(0, sys.argv[1])
sys.modules.update(dict.fromkeys(["yasa", "lightgbm", "joblib", "edfio", "defusedxml"]))
import numpy as np, appliance.hardware._native, somnobox
from appliance.analysis.staging.model import TREES_FILE
assert all(str(file).startswith(sys.argv[1]) for file in (TREES_FILE, somnobox.__file__))
eeg = np.random.default_rng(0).normal(size=9000).cumsum() * 2
print(*somnobox.stage_sleep(eeg, 100)["stage"])
"""


def test_a_wheel_has_the_trees_and_their_notice_and_stages_without_yasa(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    built = shutil.ignore_patterns("*.so", "*.o", "__pycache__", "trees")
    for name in ("appliance", "board", "native"):
        shutil.copytree(ROOT / name, source / name, ignore=built)
    for name in ("LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "setup.py"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    done = subprocess.run(build, capture_output=True, text=True, env=os.environ | {"CFLAGS": "-w"})
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert "Vallat" in (site / "appliance/analysis/staging/trees/LICENSE.txt").read_text()
    assert (site / "somnobox" / "py.typed").exists()
    files = [path.relative_to(source) for path in source.glob("appliance/**/*") if path.is_file()]
    assert {file.suffix for file in files if not (site / file).exists()} <= {".pyc", ".ts"}
    command = [sys.executable, "-I", "-c", STAGE_A_NIGHT, site]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    stages = done.stdout.split()
    assert len(stages) == 3 and "?" not in stages, done.stderr
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert not [need for need in needs if need.startswith(("yasa", "edfio", "defusedxml"))]
