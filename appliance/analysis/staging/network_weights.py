"""Finds and loads the network's weights, which `somnobox model add` puts in place."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from appliance.analysis.staging.model import MODEL_HASH, Arrays, digest, read_arrays
from appliance.signals import InputError

NETWORK_HASH = "707b67289b756d01fb98bbaa31da4ae8ebcbd8f634198dbdbf6d43993ba6de28"
"""SHA-256 of the converted arrays. Conversion and every load check it."""
BOTH_HASH = hashlib.sha256((MODEL_HASH + NETWORK_HASH).encode()).hexdigest()
"""Identifies staging by the trees and the network together."""
TREES_NAME, NETWORK_NAME = "YASA's trees", "RobustSleepNet"


def weights_file() -> Path:
    """Where the weights are kept: in `$SOMNOBOX_MODEL_DIR`, or else in the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return Path(os.environ.get("SOMNOBOX_MODEL_DIR") or cache / "somnobox") / "robustsleepnet.npz"


def load_weights() -> Arrays | None:
    """The models' arrays by name, or None if they have not been added."""
    if not os.path.lexists(path := weights_file()):
        return None
    if digest(arrays := read_arrays(path)) != NETWORK_HASH:
        raise InputError(
            f"the network's weights in {path} are damaged or unreadable; "
            "run 'somnobox model add' again"
        )
    return arrays


def expected_hash(use_network: bool) -> str:
    """The hash of the models that would stage a night now, without reading them."""
    return BOTH_HASH if use_network and os.path.isfile(weights_file()) else MODEL_HASH


def model_names(model: str) -> list[str]:
    """The names of the models behind a hash."""
    known = {MODEL_HASH: [TREES_NAME], BOTH_HASH: [TREES_NAME, NETWORK_NAME]}
    return known.get(model, [f"the model {model[:12]}"])


def change_warnings(before: str, now: str) -> list[str]:
    """A warning if a night was staged before, and by other models."""
    if not before or before == now:
        return []
    then, today = (" and ".join(model_names(model)) for model in (before, now))
    return [f"This night was staged before by {then}, and now by {today}, so stages may differ."]
