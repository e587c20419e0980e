"""Sleep cycles, after Feinberg & Floyd (1979): a stretch of NREM sleep and the REM that ends it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from appliance.signals import EPOCH_S, Stage

NREM = (Stage.N1, Stage.N2, Stage.N3, Stage.N4)
# Less NREM than this between two REM epochs is a break within one REM period.
_LEAST_NREM_EPOCHS = 15 * 60 // EPOCH_S
# Only the night's first REM period may be shorter.
_LEAST_REM_EPOCHS = 5 * 60 // EPOCH_S


@dataclass(frozen=True)
class Cycle:
    """Epochs from `first` up to `stop`. The night's last cycle may end before any REM period."""

    first: int
    stop: int
    complete: bool


def find_cycles(stages: Sequence[Stage]) -> list[Cycle]:
    nrem = [epoch for epoch, stage in enumerate(stages) if stage in NREM]
    cycles: list[Cycle] = []
    taken = 0
    for period in _rem_periods(stages):
        long_enough = not cycles or len(period.epochs) >= _LEAST_REM_EPOCHS
        if long_enough and period.nrem_before - taken >= _LEAST_NREM_EPOCHS:
            cycles.append(Cycle(nrem[taken], period.epochs[-1] + 1, complete=True))
            taken = period.nrem_through
    if len(nrem) - taken >= _LEAST_NREM_EPOCHS:
        last = max(epoch for epoch, stage in enumerate(stages) if stage in (*NREM, Stage.R))
        cycles.append(Cycle(nrem[taken], last + 1, complete=False))
    return cycles


@dataclass
class _RemPeriod:
    """REM epochs, and how many NREM epochs the night has had at the first and at the last."""

    epochs: list[int]
    nrem_before: int
    nrem_through: int


def _rem_periods(stages: Sequence[Stage]) -> list[_RemPeriod]:
    periods: list[_RemPeriod] = []
    nrem = 0
    for epoch, stage in enumerate(stages):
        nrem += stage in NREM
        if stage is Stage.R:
            if not periods or nrem - periods[-1].nrem_through >= _LEAST_NREM_EPOCHS:
                periods.append(_RemPeriod([], nrem, nrem))
            periods[-1].epochs.append(epoch)
            periods[-1].nrem_through = nrem
    return periods
