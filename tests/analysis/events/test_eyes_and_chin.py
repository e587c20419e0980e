import math

import numpy as np
import pytest
from pytest import approx

from tests.analysis.events.drawn import background, bump, glance, hiss, k_complex, plus, sine
from tests.analysis.events.found import detect

EEG, EOG = background(), background(rms_uv=4, seed=2)
AWAKE = EEG + sine(10, 50, 90)
EYE_KINDS = ("blink", "rapid_eye_movement", "slow_eye_movement")


def seen(leads):
    return [event for event in detect(leads).events if event.kind in EYE_KINDS]


def kinds(leads):
    return [event.kind for event in seen(leads)]


@pytest.mark.parametrize("sign", [1, -1])
def test_one_bipolar_lead_shows_a_rapid_movement_either_way(sign):
    (event,) = seen({"EEG C4": EEG, "EOG E2-E1": plus(EOG, sign * glance(150), 40)})
    assert (event.kind, event.channel) == ("rapid_eye_movement", "EOG E2-E1")
    assert event.onset_s == approx(40, abs=0.15)
    assert event.amplitude_uv == approx(150, rel=0.2)


def test_a_roll_of_the_eyes_is_one_slow_movement():
    (event,) = seen({"EEG C4": EEG, "EOG": plus(EOG, sine(0.3, 160, 3.3), 40)})
    assert event.kind == "slow_eye_movement"
    assert event.frequency_hz == approx(0.3, abs=0.1)


def test_a_flick_upward_is_a_blink_only_in_someone_awake():
    eyes = plus(EOG, bump(200, 0.35), 40)
    assert kinds({"EEG C4": AWAKE, "EOG": eyes}) == ["blink"]
    assert kinds({"EEG C4": AWAKE, "EOG": -eyes}) == ["rapid_eye_movement"]
    assert kinds({"EEG C4": EEG, "EOG": eyes}) == ["rapid_eye_movement"]


def test_flicks_that_all_go_up_are_blinks_without_any_other_sign():
    up = plus(EOG, bump(200, 0.35), 5, 12, 20)
    assert kinds({"EOG": up}) == ["blink"] * 3
    assert kinds({"EOG": plus(up, bump(-200, 0.35), 8, 16)}) == ["rapid_eye_movement"] * 5


def test_a_blink_that_reaches_the_eeg_is_no_wave_of_sleep():
    blinks = plus(np.zeros(9000), bump(300, 0.25), 35, 42, 50)
    assert detect({"EEG C4": EEG - 0.3 * blinks}).of("vertex_wave")
    found = detect({"EEG C4": EEG - 0.3 * blinks, "EOG": EOG + blinks})
    assert [event.kind for event in found.events] == ["blink"] * 3
    assert found.epochs[1].evidence.vertex_waves == 0


def test_a_k_complex_that_reaches_the_eye_lead_is_no_movement():
    eyes = plus(EOG, k_complex(200), 40)
    assert kinds({"EEG C4": EEG, "EOG": eyes})
    assert kinds({"EEG C4": plus(EEG, k_complex(220), 40), "EOG": eyes}) == []


def test_two_leads_must_move_in_opposition():
    right = plus(EOG, glance(120), 40)
    for share, count in ((-0.8, 1), (0, 0), (0.3, 0)):
        assert (
            len(seen({"EOG ROC": right, "EOG LOC": plus(EEG / 2, glance(120 * share), 40)}))
            == count
        )


def test_heartbeats_in_the_eye_lead_are_no_movements():
    assert kinds({"EOG": plus(EOG, bump(160, 0.08), *range(1, 89))}) == []


def test_a_swing_during_a_burst_of_muscle_is_no_movement():
    swing = plus(EOG, glance(900), 40)
    assert kinds({"EOG": swing})
    assert kinds({"EOG": plus(swing, hiss(4, 70), 39)}) == []


@pytest.mark.parametrize(
    "eeg",
    [plus(np.zeros(9000), sine(3, 90, 33), 0, 46), plus(np.zeros(9000), sine(1, 100, 10), 48)],
)
def test_beside_large_brain_waves_only_a_large_movement_counts(eeg):
    for height_uv, count in ((110, 0), (300, 3)):
        eyes = plus(EOG, glance(height_uv), 35, 39, 43)
        assert len(seen({"EEG C4": EEG + eeg, "EOG": eyes})) == count


def tones(leads):
    return [epoch.evidence.chin_tone_uv for epoch in detect(leads, 250.0).epochs]


def test_chin_tone_is_the_rms_of_20_to_95_hz_despite_hum_offset_and_twitches():
    chin = hiss(30, 10, rate_hz=250)
    spoiled = plus(chin + sine(50, 400, 30, 250) + 1e5, 20 * chin[:250], 5, 15, rate_hz=250)
    expected_uv = 10 * math.sqrt(75 / 125)
    assert tones({"EMG Chin": chin}) + tones({"EMG Chin": spoiled}) == approx(
        [expected_uv] * 2, 0.07
    )


def test_chin_tone_is_also_given_over_the_third_lowest_so_far():
    chin = hiss(150, 1, rate_hz=250) * np.repeat([0.5, 2, 2, 8, 2], 7500)
    ratios = [epoch.evidence.chin_tone_ratio for epoch in detect({"EMG": chin}, 250.0).epochs]
    assert ratios[3:] == approx([4, 1], rel=0.1)


def test_noise_that_two_chin_leads_share_is_not_tone():
    first, second, shared = (hiss(30, uv, seed, 250) for seed, uv in enumerate((2, 2, 10)))
    paired = tones({"EMG Chin1": first + shared, "EMG Chin2": second + shared})
    assert paired == approx(tones({"EMG": first - second}))
    assert tones({"EMG Chin1": first, "EMG Chin2": shared}) == tones({"EMG": first})


def test_a_leg_or_a_dead_lead_gives_no_chin_tone():
    assert np.isnan(tones({"EMG Leg": hiss(30, 5, rate_hz=250), "EMG": np.zeros(7500)})).all()
