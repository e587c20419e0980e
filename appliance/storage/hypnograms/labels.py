"""The names and numbers that scorers give to stages."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

from appliance.signals import Stage

_NAMES = {
    Stage.W: "w wake awake wakefulness wk s0 n0 wach wakestate eveil veille veglia vigilia wakker",
    Stage.N1: "n1 s1 nrem1 nonrem1 nr1",
    Stage.N2: "n2 s2 nrem2 nonrem2 nr2",
    Stage.N3: "n3 s3 nrem3 nonrem3 nr3 sws s34 slowwave",
    Stage.N4: "n4 s4 nrem4 nonrem4 nr4",
    Stage.R: "r rem rapideyemovement paradoxical",
    Stage.UNKNOWN: (
        "? u uns unscored unknown unstaged notscored nostage undefined na nan unsure missing "
        "unscorable unscoreable indeterminate "
        "m mt mvt movement movementtime a art artifact artefact l lights"
    ),
}
_STAGES = {name: stage for stage, names in _NAMES.items() for name in names.split()}
# The NSRR's older files name stages by two ontologies, as in `SDO:NonRapidEyeMovementSleep-N2`.
_FILLER = re.compile(
    r"^(?:s[dr]o)?(?:nonrapideyemovement)?(?:sleep)?(?:stage|stadium|stade)?|(?:sleep)?(?:stage)?$"
)
_LIKE_A_STAGE = re.compile(
    r"(?:sleep)?stage.{1,6}|(?:n|nr|nrem|nonrem)\d*(?:sleep)?|(?:light|deep)sleep"
)
_NO_STAGE_MEANT = re.compile(
    r"^bad|^edge|^note|light|gap|signal|disconnect|break|pause|artifact|artefact|move|record|calib"
    r"|arous|apn|hypop|desat|spindle|snor|limb|leg|plm|cap|start|stop|end$"
    r"|pos|supine|prone|left|right|upright|^[slpu]$|^.?$"
)
_PUNCTUATION = re.compile(r"[\s_\-:/#'\"]+")
_CODE = re.compile(r"([+-]?\d{1,3})(?:[.,]0*(?:e[+-]?0+)?)?", re.IGNORECASE | re.ASCII)
_LEGEND_ENTRY = re.compile(r"(?<![\w.])(-?\d{1,3}) ?[:=] ?([A-Za-z?][\w?-]*(?: \d\b(?! ?[:=]))?)")

SHARED_CODES = {0: Stage.W, 1: Stage.N1, 2: Stage.N2, 3: Stage.N3} | dict.fromkeys(
    (-2, -1, 6, 7, 8, 9), Stage.UNKNOWN
)
SCHEMES = {
    "aasm": SHARED_CODES | {4: Stage.R},
    "rk": SHARED_CODES | {4: Stage.N4, 5: Stage.R},
}


@functools.lru_cache(maxsize=256)
def stage_named(label: str) -> Stage | None:
    """The stage in `N2`, `SLEEP-S2`, `Sleep stage 2` or `Stage 2 sleep|2`, but not in `2`."""
    word = _PUNCTUATION.sub("", label.partition("|")[0].lower()).replace("é", "e").replace("í", "i")
    name = _FILLER.sub("", word)
    if name.isdigit() and "stad" in word.replace("stage", "stad"):
        name = "r" if name == "5" else f"s{name}"
    return _STAGES.get(name)


@functools.lru_cache(maxsize=256)
def code_in(label: str) -> int | None:
    """The whole number in `2`, `2.0` or NumPy's `2.000e+00`."""
    match = _CODE.fullmatch(label.replace("−", "-"))
    return int(match[1]) if match else None


def is_stage(label: str) -> bool:
    return stage_named(label) is not None or code_in(label) is not None


def stages_among_events(labels: Sequence[str]) -> list[Stage | None]:
    """Each label's stage, in a list that holds other events too.

    `Artifact` and `Movement` are events. So is `R` beside `REM` or `Sleep stage 2`: it is a side.
    """
    named = {label: stage_named(label) for label in set(labels)}
    staged = {label for label, stage in named.items() if stage and stage is not Stage.UNKNOWN}
    says_stage = any("stage" in label.lower() for label in staged)
    says_rem = any(named[label] is Stage.R and len(label) > 1 for label in staged)

    def stage_of(label: str) -> Stage | None:
        if named[label] is Stage.UNKNOWN:
            is_epoch = re.search(r"stage|sleep|unscored|\?|movement time", label.lower())
            return Stage.UNKNOWN if is_epoch else None
        is_letter = len(label) == 1 and (says_stage or (says_rem and named[label] is Stage.R))
        return None if is_letter else named[label]

    stages = {label: stage_of(label) for label in named}
    return [stages[label] for label in labels]


def resembles_stage(label: str, takes_epochs: bool) -> bool:
    """Whether a label that we do not know was probably meant as a stage."""
    word = _PUNCTUATION.sub("", label.partition("|")[0].lower())
    if stage_named(label):
        return False
    return bool(
        _LIKE_A_STAGE.fullmatch(word) or (takes_epochs and not _NO_STAGE_MEANT.search(word))
    )


def legend_in(text: str) -> dict[int, Stage]:
    """The codes that a line such as `0: Wake, 1: N1` explains."""
    entries = ((int(code), stage_named(name)) for code, name in _LEGEND_ENTRY.findall(text))
    return {code: stage for code, stage in entries if stage}
