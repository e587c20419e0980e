"""Where tests and benchmarks find the public recordings."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SOMNOBOX_RECORDINGS", ROOT.parent / "shared" / "data"))
MODELS = DATA.parent / "models" / "robustsleepnet"
"""The files of the staging network's authors, and their `reference.npz`."""
