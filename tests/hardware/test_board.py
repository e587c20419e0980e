"""The drivers and the C loop on the simulated board."""

import ctypes
import subprocess
import sys
import time

import numpy as np
import pytest

from appliance.hardware.layout import lay_out
from appliance.hardware.native import ffi, lib
from appliance.hardware.settings import BoardSettings, LeadSettings
from appliance.signals import InputError, LightFlag, SampleFlag
from appliance.simulation.board import open_simulated_board
from appliance.simulation.settings import SimulatedFault, SimulationSettings
from appliance.simulation.sleeper import Sleeper
from tests.hardware.boards import drain, simulate


def test_frames_that_a_pi_read_decode_as_their_bytes_say(data):
    content = (data / "ads1299" / "pieeg_frames.bin").read_bytes()
    reading, decoded, expected = ffi.new("struct reading *"), [], []
    for frame in (content[first : first + 27] for first in range(0, len(content), 27)):
        assert lib.ads1299_decode(frame, reading)
        assert reading.p_off == reading.n_off == 0
        assert not lib.ads1299_decode(b"\0" + frame, reading)
        decoded.append(list(reading.codes))
        expected.append([int.from_bytes(frame[at : at + 3], signed=True) for at in range(3, 27, 3)])
    assert decoded == expected
    assert len(decoded) == 19250
    assert np.abs(np.diff(decoded, axis=0)).max() < 2**16


@pytest.mark.parametrize(
    "board",
    [
        BoardSettings(),
        BoardSettings("somnobox-16", gain=12, slot_ms=4),
        BoardSettings("pieeg-8"),
        BoardSettings(montage=("off", "ECG", "C4", LeadSettings("EOG E1-M2", bipolar=False))),
    ],
)
def test_each_lead_is_the_sleepers_with_its_sign_scale_and_timing(board):
    _, frames, block = simulate(10, board, seed=3)
    truth = Sleeper(lay_out(board).setup, 3).next(10)
    assert not frames.flags.any() and not frames.lead_off.any()
    errors_uv = np.std((np.array(block.signals) - truth.signals)[:, 3:], axis=1)
    assert np.all((errors_uv > 0.12) & (errors_uv < 0.22))


def test_a_second_chip_on_its_own_clock_is_kept_in_step():
    board = BoardSettings("pieeg-16")
    opened, frames, block = simulate(40, board, clock_error_ppm=-2000, second_clock_error_ppm=3000)
    assert set(frames.flags) == {0, SampleFlag.ALIGNED}
    assert opened.counters().aligned == pytest.approx(10_000 * 0.005, abs=2)
    truth = Sleeper(lay_out(board).setup).next(40).signals[-1]
    ecg = block.signals[-1] - block.signals[-1].mean()
    for end in (slice(0, 1000), slice(-1000, None)):
        lag = np.correlate(ecg[end], truth[end], "same").argmax() - 500
        assert 0 <= lag <= 2


def test_frames_do_not_depend_on_how_they_are_read():
    settings = SimulationSettings(hours=0.01, faults=(SimulatedFault("chip_reset", 7),))
    small, large = (
        drain(open_simulated_board(BoardSettings(), settings, speed=None), size)
        for size in (33, 10**9)
    )
    for name, array in vars(small).items():
        np.testing.assert_array_equal(array, getattr(large, name))


def test_a_night_longer_than_both_rings_loses_nothing():
    opened, frames, block = simulate(300, seed=1)
    truth = Sleeper(opened.acquisition.setup, 1).next(300)
    assert not frames.flags.any() and not frames.light_flags.any()
    assert np.ptp((block.signals[0] - truth.signals[0])[3:]) < 1.2
    assert opened.counters().samples == 75_000


def test_blocking_python_for_ten_seconds_loses_no_sample():
    board = open_simulated_board(BoardSettings(), SimulationSettings())
    board.start()
    ctypes.PyDLL(None).sleep(10)  # Unlike time.sleep, this keeps the GIL.
    frames = board.read(10**6)
    board.stop()
    assert len(frames.flags) >= 2400
    assert not frames.flags.any()
    assert set(np.diff(frames.drdy_ns)) == {4_000_000}
    assert set(frames.light_flags[150:]) == {LightFlag.DARK}


def test_the_clock_error_shows_in_the_timestamps_and_not_in_the_signal():
    _, frames, block = simulate(10, clock_error_ppm=5000)
    assert 1e9 / np.diff(frames.drdy_ns).mean() == pytest.approx(251.25, abs=1e-3)
    np.testing.assert_allclose(block.signals, simulate(10)[2].signals, atol=1.2)
    assert np.ptp(np.diff(simulate(30, clock_wander_ppm=5000)[1].drdy_ns)) > 500


def test_a_paced_board_is_never_ahead_of_its_speed():
    board = open_simulated_board(BoardSettings(), SimulationSettings(hours=1 / 360), speed=40)
    began_s = time.monotonic()
    assert len(drain(board).flags) == 2500
    assert time.monotonic() - began_s > 0.24


@pytest.mark.parametrize(
    ("kind", "flag", "count"),
    [
        ("corrupt_frame", SampleFlag.CORRUPT, "corrupt"),
        ("bus_low", SampleFlag.CORRUPT, "corrupt"),
        ("drdy_stop", SampleFlag.LOST, "lost"),
        ("stall", SampleFlag.LOST, "lost"),
    ],
)
def test_a_bad_sample_is_counted_and_flagged_and_never_signal(kind, flag, count):
    opened, frames, block = simulate(4, faults=(SimulatedFault(kind, 1, 0.4),))
    assert np.flatnonzero(frames.flags).tolist() == list(range(250, 350))
    assert set(frames.flags[250:350]) == {flag}
    assert getattr(opened.counters(), count) == 100
    assert not frames.codes[:, 250:350].any()
    assert np.isnan(block.signals).sum() == 800
    assert np.all(np.diff(frames.drdy_ns) == 4_000_000)


@pytest.mark.parametrize("profile", ["somnobox-8", "somnobox-16", "pieeg-8", "pieeg-16"])
def test_a_chip_that_resets_itself_is_set_up_again_and_the_gap_marked(profile):
    board = BoardSettings(profile)
    opened, frames, block = simulate(4, board, faults=(SimulatedFault("chip_reset", 1),))
    assert opened.counters().resets == 1
    assert np.all(frames.flags[252:290] & SampleFlag.CHIP_RESET)
    assert not np.any(frames.flags[300:] & SampleFlag.NO_SIGNAL)
    undisturbed = simulate(4, board)[2]
    np.testing.assert_allclose(block.signals[0][300:], undisturbed.signals[0][300:], atol=1.2)


@pytest.mark.parametrize("profile", ["somnobox-16", "pieeg-16"])
@pytest.mark.parametrize("lead", ["EEG F4-M1", "o1-m1", "ECG"])
def test_an_electrode_that_comes_off_marks_its_own_lead_alone(profile, lead):
    # A PiEEG's input capacitor takes 1.8 s to reach the comparator's threshold.
    first = {"somnobox-16": 254, "pieeg-16": 690}[profile]
    board, fault = BoardSettings(profile, lead_off=True), SimulatedFault("lead_off", 1, 3, lead)
    opened, _, block = simulate(5, board, faults=(fault,))
    labels = [channel.label for channel in opened.acquisition.setup.channels]
    off = [label for label, row in zip(labels, block.detached, strict=True) if row[740:999].all()]
    assert [label.lower().endswith(lead.lower()) for label in off] == [True]
    assert np.sum(block.detached) == pytest.approx(1000 - first, rel=0.08)


@pytest.mark.parametrize("profile", ["somnobox-8", "pieeg-8"])
def test_a_railed_lead_stays_at_the_rail_within_24_bits(profile):
    _, frames, _ = simulate(1, BoardSettings(profile), faults=(SimulatedFault("rail"),))
    assert set(frames.codes.ravel()) == {2**23 - 1}


def test_a_dead_bus_is_named_when_the_board_is_opened():
    with pytest.raises(InputError, match="all ones; check the board's power"):
        simulate(faults=(SimulatedFault("bus_high"),))


def test_a_night_goes_on_in_the_dark_when_the_optical_front_end_is_miswired():
    opened, frames, _ = simulate(2, faults=(SimulatedFault("swapped_selects"),))
    assert not frames.flags.any()
    assert set(frames.light_flags) == {LightFlag.DARK}
    assert opened.connection.leds().pulses == 0
    assert "swapped" in opened.warnings[0]


def test_a_board_can_be_stopped_twice_or_unstarted_and_read_afterwards():
    board = open_simulated_board(BoardSettings(), SimulationSettings(), speed=None)
    assert board.read(1000).codes.shape == (8, 0)
    board.start()
    while board.counters().waiting < 100:
        time.sleep(0.001)
    board.stop()
    board.stop()
    assert board.read(54).lit_sums.shape == (4, 10)
    assert not board.finished
    with pytest.raises(RuntimeError):
        board.start()
    open_simulated_board(BoardSettings(), SimulationSettings()).stop()


def test_a_fault_on_a_lead_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="choose from: EEG F4-M1"):
        simulate(faults=(SimulatedFault("lead_off", lead="Cz"),))


def test_sampling_starts_without_scipy():
    script = """if True:
        import sys
        from appliance.simulation.board import *
        open_simulated_board(BoardSettings(), SimulationSettings()).start()
        sys.exit("scipy" in sys.modules)"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
