import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg, signal

from appliance.analysis.eeg import conditioning, spectrum_analyzer
from appliance.analysis.eeg.settings import Bands, SpectrumSettings
from appliance.analysis.eeg.spectrogram import FREQUENCIES_HZ
from appliance.signals import Channel, Kind, Setup
from appliance.storage.recordings import open_recording
from tests.analysis.eeg.processes import (
    RAIL_UV,
    SIXTEEN,
    Held,
    alpha,
    eeg_setup,
    fed,
    field,
    noise,
    tone,
)

ESTIMATORS = ("levinson", "burg", "welch", "multitaper")


def watch(samples, setup=None, **settings):
    setup = setup or eeg_setup()
    return fed(
        spectrum_analyzer.SpectrumAnalyzer(setup, SpectrumSettings(**settings)),
        Held(setup, [samples]),
    )


def mean_power(results):
    return field(results, "total_power_uv2").mean()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("rate_hz", [100.0, 250.0, 256.41, 1000.0])
def test_a_rhythm_has_its_frequency_and_power_at_any_rate(estimator, rate_hz):
    results = watch(alpha(12, rate_hz) + 50_000, eeg_setup(rate_hz=rate_hz), estimator=estimator)
    assert [result.time_s for result in results] == list(range(11))
    assert results[0].array.shape == (1, 121)
    assert field(results, "dominant_hz") == pytest.approx(10, abs=0.9)
    assert field(results, "dominant_hz").mean() == pytest.approx(10, abs=0.3)
    assert mean_power(results) == pytest.approx(200, rel=0.05)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_white_noise_has_its_density(estimator):
    density = np.mean([r.array[0] for r in watch(noise(10, 300), estimator=estimator)], axis=0)
    assert density[16:100].mean() == pytest.approx(100 / 125, rel=0.08)


def test_the_spectrum_is_that_of_the_papers_steps_done_with_scipy():
    rate_hz, samples = 80.0, alpha(4, 80.0) + tone(21, 8, 4, 80.0)
    ours = watch(samples, eeg_setup(rate_hz=rate_hz), highpass_hz=0)[1].array[0]
    frame = samples[90:196] - samples[90:196].mean()
    pole = np.exp(-2 * np.pi * 0.5 / rate_hz)
    forward = signal.lfilter([1 - pole], [1, -pole], np.pad(frame, (0, 800)))
    baseline = signal.lfilter([1 - pole], [1, -pole], forward[::-1])[::-1][:106]
    window = np.hamming(106)
    frame = (frame - baseline) * window
    lags = np.correlate(frame, frame, "full")[105:114] / (window @ window)
    weights = linalg.solve_toeplitz(lags[:8], lags[1:])
    _, gain = signal.freqz(1, [1, *-weights], FREQUENCIES_HZ, fs=rate_hz)
    expected = 2 / rate_hz * (lags[0] - weights @ lags[1:]) * np.abs(gain) ** 2
    assert np.delete(ours, 40) == pytest.approx(np.delete(expected, 40), rel=1e-3)


def test_the_gate_follows_its_recursion():
    step = np.r_[np.zeros(5), np.full(30, -1000.0)]
    # 1000·(1 − 0.9ⁿ) passes 500 at n = 7, and 1000²·(1 − 0.9ⁿ) passes 500² at n = 3.
    assert conditioning.gate(step, 500, 0.9).argmax() == 5 + 6
    assert conditioning.gate(step, 500, 0.9, "square").argmax() == 5 + 2


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    "burst", [RAIL_UV, np.nan, tone(7, 5000, 3.4)], ids=["rail", "gap", "wave"]
)
def test_a_burst_is_marked_and_forgotten_within_two_seconds(burst, estimator):
    clean = alpha(16)
    spoiled = clean.copy()
    spoiled[1250:2100] = burst
    expected, found = (watch(x, estimator=estimator) for x in (clean, spoiled))
    assert field(found, "artifact")[5:8].all()
    assert np.isnan(field(found, "dominant_hz")[5:8]).all()
    assert np.isnan(found[6].array).all()
    for second in [*range(4), *range(9, 15)]:
        assert found[second].fields == expected[second].fields


def test_a_new_offset_after_a_burst_leaves_no_tail():
    results = watch(alpha(12) + np.where(np.arange(3000) > 1300, 100_000, 0))
    assert field(results, "artifact")[4].all()
    assert field(results, "total_power_uv2")[6:] == pytest.approx(200, rel=0.1)


def test_deep_sleep_is_not_gated_and_a_flat_lead_is():
    assert not field(watch(tone(1, 200, 10) + alpha(10)), "artifact").any()
    assert field(watch(noise(0.1, 10)), "artifact").all()


def test_a_wave_just_over_the_threshold_is_gated():
    assert field(watch(tone(3, 500, 6)), "artifact").all()


@pytest.mark.parametrize("estimator", ["levinson", "burg"])
@pytest.mark.parametrize("order", [8, 16, 32])
@pytest.mark.parametrize("hz", [6.37, 10])
def test_a_noiseless_tone_keeps_its_frequency_and_power(estimator, order, hz):
    results = watch(tone(hz, 50, 30), estimator=estimator, order=order)
    assert min(result.array.min() for result in results) >= 0
    assert field(results, "dominant_hz") == pytest.approx(hz, abs=0.4)
    assert mean_power(results) == pytest.approx(1250, rel=0.05)


def test_a_high_order_of_burg_splits_no_tone():
    for hz in np.arange(3, 25, 0.317):
        results = watch(tone(hz, 50, 20), estimator="burg", order=32)
        assert field(results, "dominant_hz") == pytest.approx(hz, abs=0.4)


def test_a_few_lost_samples_are_bridged():
    samples = alpha(10) + 30_000
    samples[::200] = np.nan
    assert mean_power(watch(samples)) == pytest.approx(200, rel=0.05)


@pytest.mark.parametrize(("mains_hz", "hum_hz"), [(50, 50.2), (60, 59.8), (None, 50), (None, 60)])
def test_hum_a_hundred_times_the_eeg_is_removed(mains_hz, hum_hz):
    results = watch(alpha(10) + tone(hum_hz, 2000, 10), eeg_setup(mains_hz=mains_hz), lowpass_hz=64)
    assert mean_power(results) == pytest.approx(200, rel=0.05)


@pytest.mark.parametrize(
    ("line_hz", "setup", "settings"),
    [
        (22, None, {"notch_hz": (22.0,)}),
        (25, eeg_setup(crosstalk_hz=25.0), {}),
        (29, None, {"lowpass_hz": 20}),
        (1.5, None, {"highpass_hz": 4}),
    ],
)
def test_each_filter_removes_what_it_is_set_to(line_hz, setup, settings):
    samples = alpha(10) + tone(line_hz, 40, 10)
    assert mean_power(watch(samples)) > 700
    assert mean_power(watch(samples, setup, **settings)) == pytest.approx(200, rel=0.1)


def test_a_longer_frame_and_higher_order_part_two_close_rhythms():
    samples = tone(9.5, 20, 10) + tone(10.5, 20, 10) + noise(4, 10)
    plain, sharp = (watch(samples, **s)[0].array[0] for s in ({}, {"order": 32, "frame_s": 4}))
    assert plain[40] > max(plain[38], plain[42])
    assert 10 * sharp[40] < min(sharp[38], sharp[42])


@pytest.mark.parametrize("block_s", [0.37, 1.0, 7.3])
def test_results_do_not_depend_on_blocks_even_with_mixed_rates(block_s):
    rates_hz = (250.0, 128.0, 250.0)
    setup = Setup(tuple(Channel(f"EEG {i}", Kind.EEG, hz) for i, hz in enumerate(rates_hz)))
    signals = [tone(5 + 5 * i, 20, 220, hz) + noise(2, 220, hz) for i, hz in enumerate(rates_hz)]
    signals[1][1000:1500] = np.nan
    whole = fed(
        spectrum_analyzer.SpectrumAnalyzer(setup, SpectrumSettings()), Held(setup, signals), 220
    )
    cut = fed(
        spectrum_analyzer.SpectrumAnalyzer(setup, SpectrumSettings()), Held(setup, signals), block_s
    )
    assert whole[-1].fields["dominant_hz"] == pytest.approx([5, 10, 15], abs=0.3)
    assert [r.time_s for r in cut] == [r.time_s for r in whole] == list(range(219))
    np.testing.assert_allclose([r.array for r in cut], [r.array for r in whole], rtol=1e-5)


def test_a_second_is_published_at_its_stated_delay():
    recording, live = (
        Held(eeg_setup(), [alpha(3)]),
        spectrum_analyzer.SpectrumAnalyzer(eeg_setup(), SpectrumSettings()),
    )
    assert live.feed(recording.read(0, 1.57)) == []
    assert len(live.feed(recording.read(1.57, 1.58))) == 1


def test_the_nights_table_has_each_epochs_bands_without_its_artifacts():
    samples = np.r_[alpha(30), tone(2, 60, 30) + noise(2, 30), np.full(7500, np.nan)]
    samples[2500:3500] = RAIL_UV
    live = spectrum_analyzer.SpectrumAnalyzer(eeg_setup(), SpectrumSettings())
    fed(live, Held(eeg_setup(), [samples]))
    table = live.finish().tables["spectrum"]
    assert table["artifact_pct"].tolist() == [13, 0, 100]
    assert table["alpha_uv2"][0] == pytest.approx(200, rel=0.1)
    assert table["delta_uv2"][1] == pytest.approx(1800, rel=0.2)
    names = np.array([name for name in table if name.startswith("db_")])
    decibels = np.column_stack([table[name] for name in names])
    assert table["onset_s"].tolist() == [0, 30, 60]
    assert names[decibels[:2].argmax(axis=1)].tolist() == ["db_10", "db_2"]
    assert np.isnan(decibels[2]).all()


def test_a_recording_too_short_for_a_frame_gives_an_empty_table():
    live = spectrum_analyzer.SpectrumAnalyzer(eeg_setup(), SpectrumSettings())
    assert fed(live, Held(eeg_setup(), [alpha(1)])) == []
    assert len(live.finish().tables["spectrum"]["onset_s"]) == 0
    assert (
        spectrum_analyzer.build(Setup((Channel("ECG", Kind.ECG, 250),)), SpectrumSettings(), ())
        is None
    )


def live_maps(labels, dead=()):
    signals = [alpha(12) if x == "O1" else noise(5, 12, seed=i) for i, x in enumerate(labels)]
    signals = [x * np.nan if name in dead else x for name, x in zip(labels, signals, strict=True)]
    setup = eeg_setup(labels)
    return fed(
        spectrum_analyzer.SpectrumAnalyzer(setup, SpectrumSettings()),
        Held(setup, signals),
        1,
        "map",
    )


def test_sixteen_channels_give_live_maps_with_alpha_where_it_is():
    results = live_maps(SIXTEEN, dead=["F3"])
    last = results[-1]
    assert [r.time_s + r.fields["duration_s"] for r in results] == [2, 4, 6, 8, 10]
    assert last.fields["left_out"] == ["F3"]
    row, column = divmod(np.nanargmax(last.array[last.fields["bands"].index("alpha")]), 64)
    assert row > 50
    assert column < 28


def test_the_sixteen_channel_boards_own_montage_gives_live_maps():
    results = live_maps(["F3", "Fz", "F4", "T7", "C3", "Cz", "C4", "T8", "P3", "P4", "O1", "O2"])
    assert len(results[-1].fields["electrodes"]) == 12


def test_too_few_electrodes_give_no_live_map():
    assert live_maps(["F4", "C4", "O1"]) == live_maps(SIXTEEN, dead=SIXTEEN[:5]) == []


@pytest.mark.parametrize(
    "make",
    [
        lambda: SpectrumSettings(order=0),
        lambda: SpectrumSettings(gate_beta=1),
        lambda: SpectrumSettings(frame_s=float("nan")),
        lambda: SpectrumSettings(notch_hz=(0.0,)),
        lambda: Bands(alpha=(13, 8)),
    ],
)
def test_a_bad_setting_is_refused(make):
    with pytest.raises(ValueError, match=r"give|takes"):
        make()


def test_real_alpha_shows_through_real_hum_and_offsets(data):
    recording = open_recording(data / "ads1299/OpenBCI_GUI-v6-blinks-jawClench-alpha.bdf")
    results = fed(
        spectrum_analyzer.SpectrumAnalyzer(recording.setup, SpectrumSettings()), recording
    )
    assert 10 < np.median(field(results, "dominant_hz")[35:75, 6:]) < 12
    assert field(results, "artifact").mean() < 0.02


def test_every_really_railed_second_is_marked(data):
    recording = open_recording(data / "ads1299/OpenBCI-RAW-2016-07-27_14-19-52.bdf")
    marked = field(
        fed(spectrum_analyzer.SpectrumAnalyzer(recording.setup, SpectrumSettings()), recording),
        "artifact",
    )
    samples = np.array(recording.read(0, len(marked)).signals).reshape(8, -1, 250)
    railed = (np.abs(samples) > RAIL_UV - 1).mean(axis=-1).T > 0.1
    assert railed.sum() > 100
    assert marked[railed].all()


def test_the_live_analyzers_load_none_of_scipys_heavy_parts():
    script = """
import sys
import numpy as np
from appliance.analysis.eeg import settings, spectrum_analyzer
from appliance.analysis.quality.analyzer import QualityAnalyzer
from appliance.signals import Block, Channel, Kind, Setup

setup = Setup(tuple(Channel(name, Kind.EEG, 250.0) for name in sys.argv[1:]))
samples = np.random.default_rng(0).normal(0, 10, (16, 5000))
samples[0, 1000:1200] *= 200
analyzers = [spectrum_analyzer.SpectrumAnalyzer(setup, settings.SpectrumSettings())]
analyzers.append(QualityAnalyzer(setup, settings.QualitySettings()))
print(*{result.topic for one in analyzers for result in one.feed(Block(tuple(samples)))})
print(*sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script, *SIXTEEN], text=True)
    topics, modules = (set(line.split()) for line in output.splitlines())
    assert topics == {"spectrum", "map", "quality"}
    assert not modules & {"scipy.signal", "scipy.linalg", "scipy.special", "scipy.fft"}
