import math
from dataclasses import replace

import pytest

from appliance.analysis.events.evidence import Evidence
from appliance.analysis.staging.rules import RuleScorer, split_deep
from appliance.signals import Event, Stage

PLAIN = Evidence(*[0.0] * 12, chin_tone_uv=2.0, chin_tone_ratio=1.0)


def epoch(*events, **evidence):
    return replace(PLAIN, **evidence), events


def at(kind, onset_s, duration_s=1.0):
    return Event(onset_s, duration_s, kind)


BLANK, LOST = epoch(), (Evidence(), ())
N2, REM = epoch(at("spindle", 5)), epoch(rapid_eye_movements=4)
MOVED = epoch(artifact_share=0.7)
ROLL = at("slow_eye_movement", 12)

CASES = {
    "alpha over half is W": ([epoch(alpha_share=0.55)], "W"),
    "alpha under half is N1": ([epoch(alpha_share=0.45)], "N1"),
    "blinks are W": ([N2, epoch(blinks=3)], "N2 W"),
    "eye movements with a tense chin are W": (
        [N2, epoch(rapid_eye_movements=4, chin_tone_ratio=3)],
        "N2 W",
    ),
    "eye movements before any sleep are W": ([epoch(alpha_share=1), REM], "W W"),
    "fast EEG is W, but less readily with a slack chin": (
        [REM, N2, REM, epoch(fast_share=0.6), epoch(fast_share=0.6, chin_tone_ratio=2)],
        "R N2 R R W",
    ),
    "a K-complex begins N2": ([epoch(at("k_complex", 3))], "N2"),
    "a late spindle begins N2 in the next epoch": (
        [epoch(at("spindle", 20)), epoch(at("spindle", -10))],
        "N1 N2",
    ),
    "one brief spindle begins nothing": ([epoch(at("spindle", 5, 0.5))], "N1"),
    "three brief spindles do": ([epoch(*(at("spindle", s, 0.5) for s in (2, 9, 20)))], "N2"),
    "a K-complex with an arousal begins nothing": (
        [epoch(at("arousal", 3, 4), at("k_complex", 3.5))],
        "N1",
    ),
    "N2 goes on without spindles": ([N2, BLANK, BLANK], "N2 N2 N2"),
    "an arousal ends N2": ([N2, epoch(at("arousal", 4)), BLANK], "N2 N1 N1"),
    "a late arousal ends N2 in the next epoch": (
        [N2, epoch(at("arousal", 20)), epoch(at("arousal", -10))],
        "N2 N2 N1",
    ),
    "a spindle after the arousal restores N2": ([epoch(at("arousal", 1), at("spindle", 9))], "N2"),
    "slow waves give N3 from a fifth and N4 past half": (
        [epoch(slow_wave_share=share) for share in (0.19, 0.2, 0.5, 0.51, 0.1)],
        "N1 N3 N3 N4 N2",
    ),
    "R goes on without eye movements": ([N2, REM, BLANK, BLANK], "N2 R R R"),
    "one eye movement does not begin R": ([N2, epoch(rapid_eye_movements=1)], "N2 N2"),
    "with sawtooth waves it does": ([epoch(rapid_eye_movements=1, sawtooth_waves=1)], "R"),
    "without an EOG there is no R": (
        [epoch(rapid_eye_movements=math.nan, sawtooth_waves=2)],
        "N1",
    ),
    "a tense chin ends R": ([REM, epoch(chin_tone_ratio=2)], "R N1"),
    "an early spindle ends R": ([REM, N2], "R N2"),
    "but not among eye movements": ([REM, epoch(at("spindle", 5), rapid_eye_movements=2)], "R R"),
    "a late spindle leaves this epoch R": ([REM, epoch(at("spindle", 20))], "R R"),
    "an arousal ends R only if slow eye movements follow": (
        [REM, epoch(ROLL), epoch(at("arousal", 2)), epoch(at("arousal", 2), ROLL)],
        "R R R N1",
    ),
    "a body movement keeps the stage": ([N2, MOVED, BLANK], "N2 N2 N2"),
    "with any alpha it is W": ([N2, epoch(artifact_share=0.7, alpha_share=0.1)], "N2 W"),
    "slow eye movements after it end N2": ([N2, MOVED, epoch(ROLL)], "N2 N2 N1"),
    "and end R": ([REM, MOVED, epoch(ROLL)], "R R N1"),
    "a stage outlasts a short gap": ([N2, LOST, BLANK], "N2 ? N2"),
    "but not a long one": ([N2, *[LOST] * 7, BLANK], "N2 ? ? ? ? ? ? ? N1"),
}


@pytest.mark.parametrize(("epochs", "stages"), CASES.values(), ids=CASES)
def test_the_scorer_follows_the_manual(epochs, stages):
    score = RuleScorer()
    assert [score(*each) for each in epochs] == stages.split()


@pytest.mark.parametrize(
    ("stage", "share", "split"),
    [("N3", 0.51, "N4"), ("N3", 0.5, "N3"), ("N3", math.nan, "N3"), ("N2", 0.9, "N2")],
)
def test_only_n3_with_slow_waves_over_half_becomes_n4(stage, share, split):
    assert split_deep(Stage(stage), share) == split
