"""The suite's own guards, tried on small suites that use its `conftest.py`."""

import os
import shutil
import subprocess
import sys

from tests.recordings import ROOT


def run_suite(folder, source, *, before=(), recordings=None):
    shutil.copy(ROOT / "tests" / "conftest.py", folder)
    (folder / "test_small.py").write_text(source)
    environment = os.environ | {
        "PYTHONPATH": str(ROOT),
        "SOMNOBOX_RECORDINGS": str(recordings or folder),
    }
    command = [*before, sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_children_die_of_signals_that_the_suite_was_told_to_ignore_and_none_can_hang_it(tmp_path):
    source = """
import subprocess, pytest
@pytest.mark.parametrize("name", ["HUP", "INT", "QUIT"])
def test_dies(name):
    assert subprocess.run(["sh", "-c", f"ulimit -c 0; kill -{name} $$"]).returncode < 0
@pytest.mark.timeout(1)
def test_hangs():
    with subprocess.Popen(["sleep", "1000"]) as child:
        child.wait()
"""
    ignoring = ["sh", "-c", 'trap "" HUP INT QUIT; exec "$@"', "sh"]
    assert "1 failed, 3 passed" in run_suite(tmp_path, source, before=ignoring).stdout


def test_a_skip_for_want_of_recordings_fails_where_they_are(tmp_path):
    source = """
import pytest
def test_lacks_a_file(data):
    pytest.skip(f"{data}/night.edf is missing")
def test_lacks_a_tool():
    pytest.skip("ngspice is not installed")
"""
    assert "1 failed, 1 skipped" in run_suite(tmp_path, source).stdout
    assert "1 error" in run_suite(tmp_path, source, recordings=tmp_path / "absent").stdout
