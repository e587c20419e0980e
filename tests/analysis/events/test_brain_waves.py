import numpy as np
import pytest
from pytest import approx

from tests.analysis.events.drawn import background, bump, hiss, k_complex, plus, sine, spindle
from tests.analysis.events.found import detect

QUIET = background()


def found_in(wave, *onsets_s, base=QUIET, **settings):
    return detect({"EEG C4": plus(base, wave, *(onsets_s or [40]))}, **settings)


def test_a_plain_background_holds_no_event():
    assert detect({"EEG C4": background(300, rms_uv=6)}).events == []


@pytest.mark.parametrize("hz", [11.5, 13.0, 15.0])
def test_a_spindle_is_given_with_its_time_size_and_frequency(hz):
    (event,) = found_in(spindle(hz)).of("spindle", "EEG C4")
    assert (event.onset_s, event.duration_s) == approx((40, 1.2), abs=0.3)
    assert event.amplitude_uv == approx(50, rel=0.2)
    assert event.frequency_hz == approx(hz, abs=0.3)


@pytest.mark.parametrize(
    "wave",
    [spindle(10.3, 80), spindle(19), spindle(seconds=5), spindle(13, 25, 0.25), bump(-150, 0.08)],
    ids=["alpha", "beta", "too long", "too brief", "spike"],
)
def test_other_bursts_are_not_spindles(wave):
    assert found_in(wave).of("spindle") == []


def test_a_spindle_needs_the_least_power_of_a7_however_quiet_the_background():
    counts = [len(found_in(spindle(13, uv), base=QUIET / 4).of("spindle")) for uv in (11, 18)]
    assert counts == [0, 1]


def test_sigma_that_is_lost_in_larger_waves_is_no_spindle():
    assert found_in(spindle(13, 30)).of("spindle")
    assert found_in(spindle(13, 30), base=QUIET + sine(2.5, 120, 90)).of("spindle") == []


def test_a_waking_background_has_no_waves_of_sleep():
    awake = plus(plus(QUIET + hiss(90, 12), spindle(13, 70), 30), k_complex(), 50)
    found = detect({"EEG C4": awake})
    assert {event.kind for event in found.events} <= {"alpha_run"}
    assert [epoch.rule_stage for epoch in found.epochs] == ["W"] * 3


def test_a_steady_interference_line_is_not_wake():
    found = found_in(spindle(), base=QUIET + sine(22.01, 20, 90))
    assert found.epochs[1].evidence.fast_share < 0.1
    assert len(found.of("spindle")) == 1


def test_a_k_complex_is_a_trough_and_then_a_peak():
    (event,) = found_in(k_complex(150)).of("k_complex")
    assert event.onset_s == approx(40, abs=0.3)
    assert event.amplitude_uv == approx(150, rel=0.15)
    assert found_in(bump(150, 0.5)).of("k_complex") == []


def test_waves_in_a_train_are_slow_waves_and_not_k_complexes():
    found = found_in(sine(1, 150, 6))
    assert len(found.of("slow_wave")) == 6
    assert found.of("k_complex") == []


def test_the_papers_preset_wants_larger_k_complexes_and_faster_spindles():
    base = plus(plus(QUIET, k_complex(150), 10), k_complex(260), 70)
    for preset, counts in (("default", (2, 1)), ("paper", (1, 0))):
        found = found_in(spindle(11.4), base=base, preset=preset)
        assert (len(found.of("k_complex")), len(found.of("spindle"))) == counts


def test_a_given_amplitude_replaces_the_presets():
    assert found_in(k_complex(150), k_complex_uv=180).of("k_complex") == []


@pytest.mark.parametrize(
    ("hz", "height_uv", "seconds", "share", "stage"),
    [
        (1, 100, 3, 0.1, "N1"),
        (1, 100, 10, 1 / 3, "N3"),
        (0.8, 100, 20, 2 / 3, "N4"),
        (1, 55, 20, 0, "N1"),
        (3, 100, 20, 0, "N1"),
    ],
)
def test_slow_waves_of_75_uv_and_2_hz_or_less_set_the_depth(hz, height_uv, seconds, share, stage):
    epoch = found_in(sine(hz, height_uv, seconds), 35, base=QUIET / 2).epochs[1]
    assert epoch.evidence.slow_wave_share == approx(share, abs=0.05)
    assert epoch.rule_stage == stage


def test_a_peak_with_no_trough_is_no_slow_wave():
    assert found_in(bump(110, 0.3), 40, 42, 44, base=QUIET / 4).of("slow_wave") == []


def test_a_vertex_wave_is_lone_sharp_and_negative():
    (event,) = found_in(bump(-90, 0.15)).of("vertex_wave")
    assert event.onset_s == approx(40, abs=0.1)
    assert found_in(bump(90, 0.15)).of("vertex_wave") == []
    assert found_in(bump(-90, 0.15), 40, 40.2, 40.4).of("vertex_wave") == []


def test_sawtooth_waves_come_in_a_train():
    (event,) = found_in(sine(3, 60, 2)).of("sawtooth_wave")
    assert event.frequency_hz == approx(3, abs=0.4)
    assert found_in(sine(3, 60, 0.6)).of("sawtooth_wave") == []


@pytest.mark.parametrize(("seconds", "stage"), [(9, "N1"), (21, "W")])
def test_alpha_at_the_back_of_the_head_over_half_the_epoch_is_wake(seconds, stage):
    found = detect({"EEG C4": QUIET, "EEG O2": plus(QUIET, sine(10, 50, seconds), 34)})
    assert found.epochs[1].evidence.alpha_share == approx(seconds / 30, abs=0.05)
    assert found.epochs[1].rule_stage == stage
    assert found.of("alpha_run", "EEG O2")[0].frequency_hz == approx(10, abs=0.1)


def test_an_arousal_lasts_3_s_and_follows_10_s_of_sleep():
    (event,) = found_in(hiss(5, 12), 40, 50).of("arousal")
    assert (event.onset_s, event.duration_s) == approx((40, 5), abs=1)
    assert found_in(hiss(1, 12)).of("arousal") == []
    assert found_in(hiss(5, 18), base=QUIET + sine(10, 30, 90)).of("arousal") == []


def test_alpha_with_no_rise_of_beta_is_no_arousal():
    assert found_in(spindle(9.5, 60, 5)).of("arousal") == []


def test_slow_spindles_on_a_burst_of_slow_waves_are_no_arousal_but_what_outlasts_it_is():
    faster = sine(10.5, 40, 9) + hiss(9, 2.2)
    assert found_in(sine(1, 150, 4) + faster[:400]).of("arousal") == []
    assert len(found_in(plus(faster, sine(1, 150, 4), 0)).of("arousal")) == 1


def test_an_arousal_in_rem_needs_the_chin_to_rise():
    eyes = plus(QUIET / 2, -bump(200, 0.4), *range(5, 85, 7))
    for burst_uv, count in ((0, 0), (10, 1)):
        chin = plus(hiss(90, 2), hiss(3, burst_uv), 40)
        found = detect({"EEG C4": plus(QUIET, hiss(5, 12), 40), "EOG": eyes, "EMG Chin": chin})
        assert found.epochs[0].rule_stage == "R"
        assert len(found.of("arousal")) == count


@pytest.mark.parametrize(
    "spoiled", [np.full(400, np.nan), np.full(400, np.inf), hiss(4, 60), sine(0.5, 1500, 4)]
)
def test_an_artifact_is_marked_and_yields_no_wave(spoiled):
    found = found_in(spoiled)
    ((start_s, stop_s),) = found.spans("artifact")
    assert (start_s, stop_s) == approx((40, 44), abs=1.5)
    assert not found.of("slow_wave") + found.of("k_complex") + found.of("spindle")
