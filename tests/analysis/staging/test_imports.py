import subprocess
import sys

SCRIPT = """
import sys
from appliance.cli.main import main
assert main(["analyze", sys.argv[1], "--out", sys.argv[2], "--only", "stages", "--eeg", "C4"]) == 0
assert not {"scipy.signal", "scipy.linalg", "scipy.special", "scipy.ndimage"} & set(sys.modules)
"""


def test_staging_a_file_loads_no_slow_part_of_scipy(data, tmp_path):
    """Loading them takes longer than staging a whole night."""
    words = [sys.executable, "-c", SCRIPT, data / "sleep/full_montage.edf", tmp_path]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
