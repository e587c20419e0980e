"""Release 0.1.0, built from this repository's history, to run beside today's code.

It is built once, under `build/`. `$SOMNOBOX_FIRST_RELEASE` may name a tree that is built already.
It runs on today's Python and libraries, so that only our own code differs.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.recordings import ROOT

COMMIT = "a568cde"


def first_release():
    """The environment variables under which `python -P -m appliance` is that release."""
    variables = {"PYTHONPATH": str(_tree()), "SOMNOBOX_MODEL_DIR": str(ROOT / "build" / "trees")}
    # Else it would convert YASA's trees during its first night.
    convert = "from appliance.analysis.sleep.model import ensure_model; ensure_model()"
    command, tree = [sys.executable, "-c", convert], variables["PYTHONPATH"]
    subprocess.run(command, cwd=tree, env=os.environ | variables, check=True)
    return variables


def _tree():
    if named := os.environ.get("SOMNOBOX_FIRST_RELEASE"):
        if not list(Path(named).glob("appliance/hardware/_native*.so")):
            raise RuntimeError(f"{named} holds no built release; unset SOMNOBOX_FIRST_RELEASE")
        return Path(named).resolve()
    tree = ROOT / "build" / COMMIT
    if not tree.exists():
        tree.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=tree.parent) as folder:
            (unbuilt := Path(folder, COMMIT)).mkdir()
            _build(unbuilt)
            unbuilt.rename(tree)
    return tree


def _build(tree):
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise RuntimeError(f"this clone lacks commit {COMMIT}; run 'git fetch --unshallow'")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tree, check=True)
    build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
    subprocess.run(build, cwd=tree, check=True, stdout=subprocess.DEVNULL)
