import numpy as np
import pytest

from appliance.feed.bridges.timeline import ClockMapping

BLOCK_S = 0.02


def stamps_for(times_s, arrivals, timeline=None):
    timeline = timeline or ClockMapping()
    blocks = zip(times_s, arrivals, strict=True)
    stamps = np.array([timeline.stamp_block(time_s, 5, 250, now) for time_s, now in blocks])
    assert (np.diff(stamps.ravel()) > 0).all()
    assert (stamps[:, -1] <= arrivals).all()
    return stamps[:, 0]


def arrivals_after(moments):
    """In order, and up to a block's length late."""
    delays = np.random.default_rng(1).uniform(0, BLOCK_S, len(moments))
    return np.maximum.accumulate(moments) + delays * 0.9


@pytest.mark.parametrize("chip", [0.995, 1.0, 1.005])
def test_stamps_follow_a_chip_that_is_off_by_half_a_percent(chip):
    times_s, timeline = np.arange(0, 120, BLOCK_S), ClockMapping()
    true = 1000 + times_s * chip
    stamps = stamps_for(times_s, arrivals_after(true + BLOCK_S), timeline)
    assert np.abs(stamps - true)[50:].max() < 0.012
    assert timeline.stamp(60) == pytest.approx(1000 + 60 * chip, abs=0.012)


def test_samples_that_were_held_up_or_lost_keep_their_times():
    times_s = np.r_[np.arange(0, 10, BLOCK_S), np.arange(12, 20, BLOCK_S)]
    arrivals = np.maximum(times_s + BLOCK_S, np.where(times_s > 5, 8 + times_s / 1e4, 0))
    assert np.abs(stamps_for(times_s, arrivals) - times_s).max() < 0.04


@pytest.mark.parametrize("speed", [0.5, 100])
def test_a_replay_at_another_speed_is_stamped_near_its_arrival(speed):
    times_s = np.arange(0, 30, BLOCK_S)
    arrivals = (times_s + BLOCK_S) / speed
    assert (arrivals - stamps_for(times_s, arrivals)).max() < 0.7


def test_a_clock_that_starts_again_is_stamped_from_the_present():
    timeline = ClockMapping()
    assert timeline.stamp(0) is None
    stamps = stamps_for([500, 0], [10, 70], timeline)
    assert stamps == pytest.approx([10 - BLOCK_S, 70 - BLOCK_S], abs=0.001)
    assert timeline.stamp(-30) == pytest.approx(40 - BLOCK_S)
