import json

import numpy as np
import pytest

from appliance.analysis.nirs import tables
from appliance.analysis.nirs.analyzer import build
from appliance.analysis.nirs.optical_density import OpticalDensity
from appliance.analysis.nirs.ppg import PulseDetector
from appliance.analysis.nirs.quality import DELAY_S
from appliance.analysis.nirs.settings import NirsSettings
from appliance.signals import Block, Light, Optics, Setup
from appliance.simulation.sleeper import Sleeper
from tests.analysis.nirs import probes
from tests.analysis.nirs.probes import BOARD, LEFT, analyze, column, live, pulsing

FAULT = np.s_[LEFT, 60 * 50 : 90 * 50]


def faulty(flag):
    signal, ambient = pulsing(150), np.full((4, 150 * 50), 0.02)
    noise = np.random.default_rng(1).normal(0, 2e-4, signal[FAULT].shape)
    if flag == "ambient":
        ambient[FAULT] = 0.9
    else:
        readings = {"missing": np.nan, "no_light": noise, "saturated": 2.0, "lifted": 0.08 + noise}
        signal[FAULT] = readings[flag]
    return Light(np.minimum(signal + ambient, 2.0), ambient)


@pytest.mark.parametrize("flag", ["missing", "no_light", "ambient", "saturated", "lifted"])
def test_a_fault_empties_and_flags_its_site_and_the_trace_recovers(flag):
    results, output = analyze(faulty(flag))
    seconds = [result.fields for result in results if result.topic == "hemoglobin"]
    json.dumps(seconds, allow_nan=False)
    for second in seconds[65:85]:
        assert flag in second["flags"][0]
        assert second["hbo_um"][0] is second["hbo_clean_um"][0] is None
        assert not second["flags"][1]
    assert np.isnan(column(output, "hbo_clean_um")[0, 65:85]).all()
    truth = column(analyze(pulsing(150))[1], "hbo_um")
    for clean in (live(results, "hbo_clean_um"), column(output, "hbo_clean_um")):
        assert np.abs(clean - truth)[:, 100:].max() < 0.25


def test_light_and_ambient_are_given_in_volts():
    results, _ = analyze(faulty("ambient"))
    assert live(results, "light")[:, 70] == pytest.approx([0.5, 0.5], abs=0.01)
    assert live(results, "ambient")[:, 70] == pytest.approx([0.9, 0.02])


@pytest.mark.parametrize(
    ("signal_v", "cause"),
    [(-0.02, "the probe had lifted;"), (0.03, "the probe had lifted, or room light")],
)
def test_a_probe_that_lay_in_the_rooms_light_is_called_lifted_once(signal_v, cause):
    signal, ambient = pulsing(100), np.full((4, 100 * 50), 0.02)
    signal[LEFT, 30 * 50 :], ambient[LEFT, 30 * 50 :] = signal_v, 0.2
    [warning] = analyze(Light(signal + ambient, ambient))[1].warnings
    assert cause in warning


def test_an_absent_probe_gives_empty_values_and_a_warning():
    output = analyze(np.zeros((4, 3000)))[1]
    assert np.isnan(column(output, "hbo_um")).all()
    assert "no light reached the detector" in output.warnings[0]
    json.dumps(output.summary, allow_nan=False)


@pytest.mark.parametrize("duration_s", [0, 0.5, 1, 3, 29])
@pytest.mark.parametrize("rate_hz", [1.0, 7.8125, 50.0])
def test_each_whole_second_of_a_short_recording_is_published(duration_s, rate_hz):
    lit = pulsing(duration_s, rate_hz)
    results, output = analyze(lit, Optics(BOARD.channels, rate_hz))
    whole_s = int(lit.shape[1] / rate_hz)
    assert [r.time_s for r in results if r.topic == "hemoglobin"] == list(range(whole_s))
    assert len(output.tables["hemoglobin"]["time_s"]) == 2 * whole_s


@pytest.mark.parametrize("exponent", [0.8, 1.0, 1.2])
def test_a_change_of_led_current_stays_out_of_the_trace(exponent):
    signal = pulsing(120)
    current_ma = np.full_like(signal, 25.0)
    current_ma[0, 2010:], current_ma[2, 4025:] = 45.0, 20.0
    results, output = analyze(Light(signal * (current_ma / 25) ** exponent, None, current_ma))
    steady = column(analyze(signal)[1], "hbo_um")
    assert np.abs(column(output, "hbo_um") - steady).max() < 0.1
    assert np.abs(live(results, "hbo_um") - steady)[:, 30:].max() < 0.1
    assert len(output.tables["events"]["kind"]) == 0


def test_a_change_of_led_current_leaves_no_step_in_noisy_light():
    steps = []
    for seed in range(5):
        signal = pulsing(20) * np.exp(np.random.default_rng(seed).normal(0, 0.006, (4, 1000)))
        current_ma = np.full_like(signal, 25.0)
        current_ma[:, 290 + 7 * seed :], current_ma[0, 320:] = 35.0, 45.0
        lit = signal * (current_ma / 25) ** 0.9
        whole = OpticalDensity(BOARD)(Light(lit, None, current_ma)).frames
        steps += list((whole - OpticalDensity(BOARD)(Light(signal / 25)).frames)[..., -1].flat)
        density = OpticalDensity(BOARD)
        cuts = zip(np.split(lit, 20, axis=1), np.split(current_ma, 20, axis=1), strict=True)
        assert (np.dstack([density(Light(a, None, ma)).frames for a, ma in cuts]) == whole).all()
    assert np.sqrt(np.mean(np.square(steps))) < 0.002


def test_results_do_not_depend_on_the_cut_into_blocks():
    light = faulty("lifted")
    light.lit[:, 5500:] *= 1.1
    whole, *cut = (analyze(light, block_s=block_s)[0] for block_s in (200.0, 0.7, 13.0))
    assert cut == [whole, whole]


def test_a_second_is_published_after_its_stated_delay():
    analyzer = build(Setup(optics=BOARD), NirsSettings())
    results = analyzer.feed(Block(light=Light(pulsing(20))))
    assert results[-1].time_s + 1 + DELAY_S == 20


@pytest.mark.parametrize("bpm", [42, 66, 150])
def test_the_pulse_rate_comes_from_the_light(bpm):
    results, _ = analyze(pulsing(40, bpm=bpm))
    assert live(results, "pulse_bpm")[5:-5] == pytest.approx(bpm, abs=1.5)
    assert live(results, "coupling")[:, 5:-5].min() > 0.9


def test_noise_has_no_pulse_and_no_beats():
    lit = np.random.default_rng(0).normal(0.5, 0.002, (4, 50 * 600))
    results, output = analyze(lit)
    assert np.isnan(live(results, "pulse_bpm")).mean() > 0.97
    assert "no pulse" in output.warnings[0]
    assert len(PulseDetector(BOARD).feed(Light(lit))) == 0


def test_optical_beats_follow_the_simulated_heart_however_the_light_is_cut():
    sleeper = Sleeper(Setup(optics=BOARD), stages=["N2"])
    lit = 0.5 * sleeper.next(120).light.lit
    beats_s, detector = PulseDetector(BOARD).feed(Light(lit)), PulseDetector(BOARD)
    pieces = [detector.feed(Light(piece)) for piece in np.array_split(lit, 77, axis=1)]
    assert np.concatenate(pieces) == pytest.approx(beats_s)
    truth_s = np.array([s for s in sleeper.truth.beats_s if 15 < s < 115])
    lags_s = beats_s[np.searchsorted(beats_s, truth_s)] - truth_s
    assert lags_s.max() < 0.35
    assert lags_s.std() < 0.01


def test_coupling_and_pulse_agree_with_mne_and_a_spectrum_on_real_light(data):
    import mne
    from scipy import signal

    path = data / "fnirs/tapping_subj2_20130904.snirf"
    recording, lit = probes.load(path)
    results, output = analyze(lit, recording.setup.optics)
    with mne.use_log_level("error"):
        density = mne.preprocessing.nirs.optical_density(mne.io.read_raw_snirf(path).crop(5, 385))
        index = mne.preprocessing.nirs.scalp_coupling_index(density)
    peer = {name.split()[0]: value for name, value in zip(density.ch_names, index, strict=True)}
    quality = output.summary["hemoglobin"]["quality"]
    assert (
        np.corrcoef([(peer[s], quality[s]["coupling"]) for s in quality], rowvar=False)[0, 1] > 0.8
    )
    hz, power = signal.welch(np.log(lit[:, 25:-25]), 5, nperseg=128)
    peak_hz = hz[hz > 0.7][np.median(power, axis=0)[hz > 0.7].argmax()]
    assert np.nanmedian(live(results, "pulse_bpm")) == pytest.approx(60 * peak_hz, abs=3)


def test_a_pulse_that_weak_light_shows_now_and_then_is_no_cause_to_reseat_the_probe():
    lacking = np.uint8(tables.LightQuality.NO_PULSE)
    weak = np.where(np.arange(600) % 40 < 10, np.uint8(0), lacking)
    gone_early = np.where(np.arange(600) < 240, np.uint8(0), lacking)
    [warning] = tables._warnings(["weak", "gone"], np.column_stack([weak, gone_early]))
    assert "at gone:" in warning and "no pulse" in warning
