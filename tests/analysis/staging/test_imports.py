import subprocess
import sys

SCRIPT = """
import sys
from appliance.cli.main import main
assert main(["analyze", sys.argv[1], "--out", sys.argv[2], "--only", "stages", "--eeg", "C4"]) == 0
assert "scipy" not in sys.modules
"""


def test_staging_a_file_does_not_load_scipy(data, tmp_path):
    """Loading it takes longer than staging a whole night."""
    words = [sys.executable, "-c", SCRIPT, data / "sleep/full_montage.edf", tmp_path]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
