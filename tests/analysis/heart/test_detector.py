import numpy as np
import pytest

from appliance.analysis.heart.detector import DELAY_S, BeatDetector
from appliance.signals import Kind
from tests import hearts
from tests.benchmarks import heart_measures as measures
from tests.benchmarks.heart_measures import beats_s, f1, tally

METHODS = ("pan-tompkins", "wavelet")
BEATS_S = hearts.beat_times_s(60)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate_hz", [125, 128, 250, 360, 1000])
@pytest.mark.parametrize("scale", [1e-6, -1, 1e4])
def test_beats_are_timed_to_milliseconds_at_any_rate_scale_and_polarity(method, rate_hz, scale):
    found_s = beats_s(scale * (hearts.ecg(BEATS_S, 60, rate_hz) + 100), rate_hz, method)
    assert found_s == pytest.approx(BEATS_S, abs=0.006)
    assert np.diff(found_s) == pytest.approx(np.diff(BEATS_S), abs=0.002)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate_hz", [50, 125, 1000])
def test_a_beat_is_out_within_two_seconds_though_samples_come_once_a_second(method, rate_hz):
    detector, step = BeatDetector(rate_hz, method), rate_hz // 25
    ecg = hearts.ecg(BEATS_S[:10], 11, rate_hz)
    delays_s = [
        first / rate_hz - beat.time_s
        for first in range(0, len(ecg), step)
        for beat in detector.feed(ecg[first : first + step])
    ]
    assert len(delays_s) >= 9
    assert max(delays_s) + step / rate_hz < DELAY_S < 1


@pytest.mark.parametrize("step", [250, 333])
def test_beat_times_are_the_same_to_the_last_digit_at_any_block_size(step):
    ecg, cut = hearts.ecg(BEATS_S, 60), BeatDetector(250, "pan-tompkins")
    whole = BeatDetector(250, "pan-tompkins").feed(ecg)
    pieces = [beat for at in range(0, len(ecg), step) for beat in cut.feed(ecg[at : at + step])]
    assert len(whole) > 60
    assert [beat.time_s for beat in pieces] == [beat.time_s for beat in whole]


def test_mains_hum_and_a_wandering_baseline_change_no_beat():
    ecg = hearts.ecg(BEATS_S, 60) + hearts.tones(60, hz50=2) + 3 * np.sin(np.arange(15000) / 200)
    assert beats_s(ecg, 250)[-60:] == pytest.approx(BEATS_S[-60:], abs=0.006)


@pytest.mark.parametrize("start_s", [0.65, 0.8, 1.0, 1.4])
def test_t_waves_are_not_beats_even_if_the_recording_starts_with_one(start_s):
    slow_s = hearts.beat_times_s(60, 1.4)
    ecg = hearts.ecg(slow_s, 60, t_wave=(0.42, 0.7, 0.05))[round(start_s * 250) :]
    found_s = beats_s(ecg, 250) + start_s
    assert found_s[found_s > 6] == pytest.approx(slow_s[slow_s > 6], abs=0.01)


def test_a_faint_beat_is_found_where_one_is_overdue():
    heights = np.where(np.arange(len(BEATS_S)) % 10 == 9, 0.22, 1)
    assert beats_s(hearts.ecg(BEATS_S, 60, heights=heights), 250) == pytest.approx(
        BEATS_S, abs=0.01
    )


@pytest.mark.parametrize("gain", [0.05, 20])
def test_beats_return_soon_after_the_signal_changes_size(gain):
    ecg = hearts.ecg(BEATS_S, 60)
    ecg[20 * 250 :] *= gain
    found_s = beats_s(ecg, 250)
    assert found_s[found_s > 38] == pytest.approx(BEATS_S[BEATS_S > 38], abs=0.01)


def test_an_electrode_that_comes_back_with_an_offset_makes_no_beat():
    ecg = hearts.ecg(BEATS_S, 60)
    first, last = np.rint((BEATS_S[[20, 30]] + 0.55) * 250).astype(int)
    ecg[first:last] = np.nan
    ecg[last:] += 500
    assert beats_s(ecg, 250) == pytest.approx(np.delete(BEATS_S, range(21, 31)), abs=0.01)


NOISES = {
    "flat": lambda white: 0 * white + 187_500,
    "absent": lambda white: white * np.nan,
    "white": lambda white: white,
    "drift": np.cumsum,
    "clicks": lambda white: white**5,
    "last bit": lambda white: np.round(white / 5),
    "hum": lambda white: white + hearts.tones(len(white) / 250, hz50=100),
}


@pytest.mark.parametrize("noise", NOISES)
def test_noise_gives_no_heart_rate(noise):
    samples = NOISES[noise](np.random.default_rng(0).normal(size=1800 * 250))
    output = measures.analyze(250, parts=("heart",), ecg=samples)
    assert output.summary["heart"]["mean_bpm"] is None
    assert not any(result.fields.get("rate_bpm") for result in output.results)
    assert not np.isfinite(output.tables["hrv"]["mean_ms"]).any()
    assert "no heart rate" in output.warnings[-1]


@pytest.mark.parametrize("method", METHODS)
def test_beats_agree_with_the_cardiologists_on_hard_records(data, method):
    counts = [
        tally(beats_s(*measures.lead(path, Kind.ECG), method), measures.marked_beats_s(path), 0.15)
        for path in (data / "ecg" / f"{record}.edf" for record in (106, 108, 201, 203, 208))
    ]
    assert f1(counts) > 0.99


def test_beats_in_heavy_noise_are_as_good_as_sleepecgs(data):
    path = data / "ecg" / "118e_6.edf"
    found_s = beats_s(*measures.lead(path, Kind.ECG))
    assert f1(tally(found_s, measures.marked_beats_s(path), 0.15)) >= 0.77
