"""What the numbers in a hypnogram mean, and when the usual meaning is not to be believed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise, permutations
from pathlib import Path

from appliance.signals import InputError, Stage
from appliance.storage.hypnograms.labels import SCHEMES, SHARED_CODES, legend_in
from appliance.storage.text import quoted

_SIX = (Stage.W, Stage.N1, Stage.N2, Stage.N3, Stage.N4, Stage.R)
# Roughly what share of the changes from each stage lead to each other. Only the sizes matter.
_NEXT = {
    Stage.W: (0, 0.72, 0.19, 0.005, 0.002, 0.085),
    Stage.N1: (0.27, 0, 0.63, 0.003, 0.001, 0.1),
    Stage.N2: (0.33, 0.25, 0, 0.3, 0.01, 0.11),
    Stage.N3: (0.1, 0.02, 0.6, 0, 0.27, 0.01),
    Stage.N4: (0.08, 0.01, 0.12, 0.78, 0, 0.005),
    Stage.R: (0.5, 0.3, 0.2, 0.003, 0.001, 0),
}
_RARE = 0.025
_LEAST_CHANGES, _LEAST_RARE_CHANGES, _LEAST_RARE_SHARE = 5, 2, 0.1
_DECISIVE_LOG_ODDS = math.log(1000)
# By code from 0, as UCD's database, the DREAMS databases and the NSRR's first viewer have them.
_CUSTOMS = ("W R N1 N2 N3 N4", "N4 N3 N2 N1 R W", "R N4 N3 N2 N1 W")
_CUSTOM_LOG_ODDS = math.log(20)
_LEAST_COMPARED_EPOCHS = 30
_POOR_KAPPA, _GOOD_KAPPA, _DECISIVE_KAPPA_GAIN = 0.35, 0.55, 0.3


def parse_codes(codes: str) -> Mapping[int, Stage]:
    """The value of `--stage-codes`."""
    if scheme := SCHEMES.get(codes.strip().lower().replace("&", "")):
        return scheme
    legend = legend_in(codes)
    if not legend or len(legend) != codes.count("=") + codes.count(":"):
        raise InputError(
            f"--stage-codes {quoted(codes)} is not understood; "
            "give aasm, rk, or a list such as 0=W,1=N1,2=N2,3=N3,5=R"
        )
    return legend


def explains(legend: Mapping[int, Stage], used: Sequence[int]) -> bool:
    """Whether a file's legend gives the meaning of each number that stands for a stage."""
    unexplained = set(used) - legend.keys()
    return bool(legend) and all(SHARED_CODES.get(code) is Stage.UNKNOWN for code in unexplained)


def assume_codes(path: Path, used: Sequence[int]) -> dict[int, Stage]:
    """The usual meaning of a night's numbers, if only one custom fits and the night makes sense."""
    codes = set(used)
    if 0 not in codes and 5 in codes:
        raise InputError(
            f"{path}: with a 5 and no 0, either 1 or 5 may be wake; say which with "
            "--stage-codes rk (0 is wake, 5 is REM) "
            "or a list such as --stage-codes 1=N3,2=N2,3=N1,4=R,5=W"
        )
    if 4 in codes and 5 not in codes:
        raise InputError(
            f"{path}: 4 may mean REM or N4; "
            "say which with --stage-codes aasm (4 is REM) or --stage-codes rk (4 is N4, 5 is REM)"
        )
    assumed = {code: SCHEMES["rk"][code] for code in sorted(codes & SCHEMES["rk"].keys())}
    _check_transitions(path, used, assumed)
    return assumed


def spelled(meanings: Mapping[int, Stage]) -> str:
    """As `--stage-codes` takes them."""
    return ",".join(f"{code}={stage}" for code, stage in meanings.items())


def check_agreement(
    path: Path, assumed: Mapping[int, Stage], stages: Sequence[Stage], ours: Sequence[str]
) -> None:
    """Ask, if our own stages agree little under the assumed codes and well under others."""
    code_of = {stage: code for code, stage in assumed.items() if stage in _SIX}
    pairs = Counter(
        (code_of[stage], Stage(our))
        for stage, our in zip(stages, ours, strict=False)
        if stage in code_of and our in _SIX
    )
    if pairs.total() < _LEAST_COMPARED_EPOCHS:
        return
    now = _kappa(pairs, assumed)
    best = max(_codings(assumed), key=lambda coding: (_kappa(pairs, coding), _is_custom(coding)))
    gained = _kappa(pairs, best)
    if now < _POOR_KAPPA and gained >= max(_GOOD_KAPPA, now + _DECISIVE_KAPPA_GAIN):
        raise InputError(
            f"{path}: read as {spelled(assumed)}, its numbers agree little with the signals "
            f"(kappa {now:.2f}), and as {spelled(best)} well ({gained:.2f}); "
            "say what they mean with --stage-codes"
        )


def _check_transitions(path: Path, used: Sequence[int], assumed: Mapping[int, Stage]) -> None:
    bouts = (code for code, _ in groupby(code for code in used if assumed.get(code) in _SIX))
    changes = Counter(pairwise(bouts))

    def share(coding: Mapping[int, Stage], change: tuple[int, int]) -> float:
        return _NEXT[coding[change[0]]][_SIX.index(coding[change[1]])]

    def log_odds(coding: Mapping[int, Stage]) -> float:
        return sum(count * math.log(share(coding, change)) for change, count in changes.items())

    rare = Counter({change: n for change, n in changes.items() if share(assumed, change) < _RARE})
    least_rare = max(_LEAST_RARE_CHANGES, _LEAST_RARE_SHARE * changes.total())
    if changes.total() < _LEAST_CHANGES or rare.total() < least_rare:
        return
    best = max(_codings(assumed), key=lambda c: log_odds(c) + _CUSTOM_LOG_ODDS * _is_custom(c))
    if log_odds(best) - log_odds(assumed) > _DECISIVE_LOG_ODDS:
        (before, after), _ = rare.most_common(1)[0]
        raise InputError(
            f"{path}: read as {spelled(assumed)}, {rare.total()} of its {changes.total()} changes "
            f"are ones that sleep seldom makes, such as {assumed[before]} to {assumed[after]}, and "
            f"{spelled(best)} would fit better; say what the numbers mean with --stage-codes"
        )


def _codings(assumed: Mapping[int, Stage]) -> Iterator[dict[int, Stage]]:
    """Every way to give the stages to these numbers."""
    codes = [code for code, stage in assumed.items() if stage in _SIX]
    for stages in permutations(_SIX, len(codes)):
        yield dict(assumed) | dict(zip(codes, stages, strict=True))


def _is_custom(coding: Mapping[int, Stage]) -> bool:
    staged = {code: stage for code, stage in coding.items() if stage in _SIX}
    return any(staged.items() <= dict(enumerate(c.split())).items() for c in _CUSTOMS)


def _kappa(pairs: Counter[tuple[int, Stage]], coding: Mapping[int, Stage]) -> float:
    """Cohen's, with N4 counted as N3."""
    theirs, ours, agreed = Counter[Stage](), Counter[Stage](), 0
    for (code, our), count in pairs.items():
        one, other = (Stage.N3 if stage is Stage.N4 else stage for stage in (coding[code], our))
        theirs[one] += count
        ours[other] += count
        agreed += count * (one is other)
    chance = sum(theirs[stage] * ours[stage] for stage in theirs) / pairs.total() ** 2
    return (agreed / pairs.total() - chance) / (1 - chance) if chance < 1 else 0.0
