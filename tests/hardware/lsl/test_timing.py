import numpy as np
import pytest

from appliance.hardware.lsl.interpolation import Interpolator
from appliance.hardware.lsl.timing import Dejitter, SenderClocks, StampMapper


def timed(stamps, rate_hz, chunk=97):
    dejitter, pieces = Dejitter(rate_hz), []
    for first in range(0, len(stamps), chunk):
        pieces += dejitter.push(stamps[first : first + chunk])
    pieces += dejitter.push(np.empty(0), flush=True)
    starts = np.cumsum([0, *(len(piece.times_s) for piece in pieces)])
    gaps = [int(at) for at, piece in zip(starts, pieces, strict=False) if piece.follows_gap]
    return np.concatenate([piece.times_s for piece in pieces]), gaps[1:]


def on_arrival(true, chunk, delay_s, seed=0):
    """Each sample is stamped when its chunk arrives."""
    ends = true[chunk - 1 :: chunk]
    arrivals = ends + np.random.default_rng(seed).exponential(delay_s, len(ends))
    return np.repeat(np.maximum.accumulate(arrivals), chunk)


@pytest.mark.parametrize("error", [0, 100e-6, -100e-6, 0.01, -0.01])
@pytest.mark.parametrize("rate_hz", [7.8125, 256])
def test_a_drifting_clock_gives_right_times_and_no_gap(rate_hz, error):
    true = 500 + np.arange(round(120 * rate_hz)) / rate_hz * (1 + error)
    times, gaps = timed(true, rate_hz)
    assert not gaps
    assert np.abs(times - true)[len(true) // 10 :].max() < 1e-4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("chunk", "delay_s", "within_s"), [(12, 0.03, 0.015), (120, 0.01, 0.02)])
def test_clumped_chunks_give_right_times_and_no_gap(chunk, delay_s, within_s, seed):
    true = np.arange(36_000) / 250 * 1.0005
    times, gaps = timed(on_arrival(true, chunk, delay_s, seed), 250)
    assert not gaps
    assert np.abs(times - true)[5000:].max() < within_s


def test_a_stall_that_is_made_up_for_is_no_gap():
    true = np.arange(15_000) / 250
    times, gaps = timed(np.where((true > 30) & (true < 37), 37, true), 250)
    assert not gaps
    assert np.abs(times - true).max() < 0.005


@pytest.mark.parametrize("lost", [12, 250, 5000])
def test_lost_samples_are_a_gap_in_their_place(lost):
    true = np.delete(np.arange(25_000) / 250, slice(7777, 7777 + lost))
    times, gaps = timed(true, 250)
    assert gaps == [7777]
    assert np.abs(times - true).max() < 1e-6


def test_times_do_not_depend_on_how_the_stamps_were_cut():
    stamps = np.delete(on_arrival(np.arange(12_000) / 250, 12, 0.02), slice(6000, 6600))
    (first, gaps), (second, same_gaps) = timed(stamps, 250, 7), timed(stamps, 250, 4000)
    assert gaps == same_gaps and len(gaps) == 1
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_streams_on_another_clock_stay_in_step_and_a_count_that_restarts_moves_on():
    clocks = SenderClocks()
    eeg, light = StampMapper(clocks), StampMapper(clocks)
    assert eeg(1.7e9 + np.arange(3.0), 1000).tolist() == [1000, 1001, 1002]
    assert light(np.array([1.7e9 + 1.5]), 1002.2).tolist() == [1001.5]
    assert eeg(np.array([0.5, 1.5]), 1030).tolist() == [1030, 1031]


@pytest.mark.parametrize("rate_hz", [128, 250, 2048])
def test_resampling_keeps_a_spindle_on_a_large_offset_and_folds_nothing_down(rate_hz):
    known, wanted = np.arange(4 * rate_hz) / rate_hz, 0.5013 + np.arange(750) / 250
    high = 100 * np.sin(2 * np.pi * 237 * known) * (rate_hz > 500)
    values = 2e5 + 50 * np.sin(2 * np.pi * 13 * known) + high
    resampler = Interpolator(1, rate_hz, 250, 16)
    resampler.add(known, values[None], True)
    found = np.hstack([resampler.at(part) for part in np.array_split(wanted, 7)])[0]
    assert np.abs(found - 2e5 - 50 * np.sin(2 * np.pi * 13 * wanted)).max() < 0.1
