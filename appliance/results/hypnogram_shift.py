"""Noticing that a scorer's hypnogram lies earlier or later than the signals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.signals import EPOCH_S, Bools

SHIFT_WARNING = "The scorer's stages fit the signals far better"
"""How the warning begins."""
_CODES = {"W": 1, "N1": 2, "N2": 3, "N3": 4, "N4": 4, "R": 5}
_MOST_EPOCHS = 240
_LEAST_MENDED_SHARE = 0.3
# One long bout that we misjudge must not pass for a shift.
_LEAST_PLACES, _LEAST_PLACES_RATIO = 8, 1.5


def shift_epochs(scored: Sequence[str], ours: Sequence[str]) -> int:
    """How many epochs late the scorer's stages clearly are, or 0. Early is negative."""
    count = min(len(scored), len(ours))
    given, found = _coded(scored[:count]), _coded(ours[:count])
    padded, known = np.pad(given, _MOST_EPOCHS), (given > 0) & (found > 0)
    right, wrong = known & (given == found), known & (given != found)

    def mended_and_spoiled(shift: int) -> tuple[Bools, Bools]:
        moved = padded[_MOST_EPOCHS + shift :][:count]
        return wrong & (moved == found), right & (moved != found) & (moved > 0)

    def gain(shift: int) -> int:
        mended, spoiled = mended_and_spoiled(shift)
        return int(np.count_nonzero(mended) - np.count_nonzero(spoiled))

    best = max(range(-_MOST_EPOCHS, _MOST_EPOCHS + 1), key=gain)
    better, worse = map(_places, mended_and_spoiled(best))
    is_clear = (
        better >= max(_LEAST_PLACES, _LEAST_PLACES_RATIO * worse)
        and gain(best) >= _LEAST_MENDED_SHARE * wrong.sum()
    )
    return best if is_clear else 0


def shift_warnings(scored: Sequence[str], ours: Sequence[str]) -> list[str]:
    """A warning if the scorer's stages fit ours far better at another time."""
    if not (shift := shift_epochs(scored, ours)):
        return []
    return [
        f"{SHIFT_WARNING} {abs(shift) * EPOCH_S / 60:g} min {'earlier' if shift > 0 else 'later'}; "
        "check where the hypnogram begins. They are used as given."
    ]


def _coded(stages: Sequence[str]) -> NDArray[np.int8]:
    """The five stages as numbers, with 0 for none."""
    return np.array([_CODES.get(stage, 0) for stage in stages], np.int8)


def _places(epochs: Bools) -> int:
    return int((np.diff(epochs.astype(np.int8), prepend=0) > 0).sum())
