"""Each lead's noise floor, as the quality analyzer reports it."""

import numpy as np
import pytest

from appliance.analysis.eeg.settings import QualitySettings
from appliance.analysis.quality.analyzer import QualityAnalyzer
from appliance.signals import Block, Channel, Kind, Setup


def measured(samples, rate_hz=250, block_s=60, kind=Kind.EEG):
    analyzer = QualityAnalyzer(Setup((Channel("C3", kind, rate_hz),)), QualitySettings())
    step = round(block_s * rate_hz)
    blocks = (Block((samples[at : at + step],)) for at in range(0, len(samples), step))
    messages = [result.fields for block in blocks for result in analyzer.feed(block)]
    output = analyzer.finish()
    return messages, output.summary["quality"]["channels"][0], output


def eeg(noise_uv, rate_hz=250, minutes=10):
    phases = 2 * np.pi * np.arange(minutes * 60 * rate_hz) / rate_hz
    noise = noise_uv * np.random.default_rng(0).normal(size=len(phases))
    return 40 * np.sin(phases) + 20 * np.sin(10 * phases) + 10 * np.sin(40.1 * phases) + noise


@pytest.mark.parametrize("rate_hz", [100, 128, 250])
@pytest.mark.parametrize(("noise_uv", "is_high"), [(2, False), (8, True), (15, True)])
def test_the_floor_is_the_noises_rms_and_a_high_one_is_warned_of(rate_hz, noise_uv, is_high):
    messages, channel, output = measured(eeg(noise_uv, rate_hz), rate_hz)
    assert channel["noise_floor_uv"] == pytest.approx(noise_uv, rel=0.12)
    assert messages[-1]["noise_floor_uv"] == [pytest.approx(noise_uv, rel=0.12)]
    assert output.tables["quality"]["noise_floor_uv"][-1] == pytest.approx(noise_uv, rel=0.12)
    assert channel["verdict"] == ("fair" if is_high else "good")
    for lines in (output.warnings, messages[-1]["problems"]):
        assert ["noise floor" in line for line in lines] == [True] * is_high


def test_muscle_that_comes_and_goes_is_no_floor():
    strengths_uv = np.repeat(np.resize([20, 12, 30, 9, 2], 20), 30 * 250)
    _, channel, output = measured(eeg(strengths_uv))
    assert channel["noise_floor_uv"] < 3
    assert output.warnings == []


def test_the_floor_rises_within_five_minutes_and_falls_at_once():
    _, _, output = measured(eeg(np.repeat([2] * 4 + [12] * 12 + [2] * 4, 30 * 250)))
    floors_uv = output.tables["quality"]["noise_floor_uv"]
    assert (floors_uv[14:16] > 10).all()
    assert (floors_uv[16:] < 3).all()


def test_the_floor_does_not_depend_on_the_blocks_and_gaps_do_not_lower_it():
    samples = eeg(10, minutes=6)
    samples[40_000:60_000] = np.nan
    one, other = (
        [message["noise_floor_uv"][0] for message in measured(samples, block_s=block_s)[0]]
        for block_s in (0.7, 100)
    )
    np.testing.assert_array_equal(one, other)
    assert np.nanmin(one) > 8.5


def test_a_chins_tone_is_no_noise():
    _, channel, output = measured(eeg(15), kind=Kind.EMG)
    assert (channel["noise_floor_uv"], output.warnings) == (None, [])
