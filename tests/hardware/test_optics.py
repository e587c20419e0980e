"""The light: its level, its current, its guards and its crosstalk, on the simulated board."""

import numpy as np
import pytest

from appliance.analysis.nirs.optical_density import OpticalDensity
from appliance.dsp.filters import remove_crosstalk
from appliance.hardware.layout import lay_out
from appliance.hardware.settings import BoardSettings
from appliance.signals import Block, LightFlag, Stage
from appliance.simulation.board import open_simulated_board
from appliance.simulation.settings import SimulatedFault, SimulationSettings
from appliance.simulation.sleeper import Sleeper
from tests.hardware.boards import drain, simulate


def still_sleeper(board=None):
    return Sleeper(lay_out(board or BoardSettings()).setup, stages=[Stage.N2], turns_s=[])


@pytest.mark.parametrize("transmission", [0.5, 0.8, 1.3, 2.4])
def test_the_detector_is_neither_starved_nor_saturated(transmission):
    opened, _, block = simulate(30, sleeper=still_sleeper(), transmission=transmission)
    settled = slice(200, None)
    assert np.all((block.light.lit[:, settled] > 0.45) & (block.light.lit[:, settled] < 1.75))
    assert not np.ptp(block.light.current_ma[:, settled], axis=1).any()
    assert block.light.current_ma.min() >= 20
    assert opened.connection.leds().peak_ma == block.light.current_ma.max() <= 50


@pytest.mark.parametrize("slot_ms", [2, 4])
@pytest.mark.parametrize("clock_error_ppm", [-25000, 0, 25000])
def test_no_setting_passes_50_ma_or_35_percent(slot_ms, clock_error_ppm):
    board = BoardSettings(slot_ms=slot_ms, led_ma=50)
    opened, frames, _ = simulate(60, board, clock_error_ppm=clock_error_ppm)
    leds = opened.connection.leds()
    assert leds.peak_ma == pytest.approx(50)
    assert 0.345 < leds.lit_ns / (np.diff(frames.drdy_ns).mean() * 15_000) < 0.3503
    assert not frames.light_flags.any()


def test_a_change_of_current_stays_out_of_the_light_that_analysis_sees():
    opened, _, block = simulate(10, sleeper=still_sleeper(), transmission=0.5)
    assert np.all(block.light.current_ma[:, -1] > 2 * block.light.current_ma[:, 0])
    log_light = OpticalDensity(opened.acquisition.setup.optics)(block.light).frames.reshape(4, -1)
    truth = np.log(still_sleeper().next(10).light.lit)[[0, 2, 1, 3]]
    assert np.ptp(log_light - truth, axis=1).max() < 0.003


def test_a_lifted_probe_falls_back_to_the_least_current_and_sees_the_room():
    faults = (SimulatedFault("probe_lifted", 5, 10, "Fp1", 0.2),)
    _, _, block = simulate(20, sleeper=still_sleeper(), transmission=0.3, faults=faults)
    assert block.light.current_ma[:, 700].tolist() == [20, 50, 20, 50]
    assert block.light.current_ma[:, -1].tolist() == [50] * 4
    assert block.light.ambient[0, 700] > 0.1 > block.light.ambient[1, 700]


def test_the_light_can_be_switched_off_while_the_eeg_goes_on():
    board = open_simulated_board(BoardSettings(), SimulationSettings(hours=0.001), speed=None)
    board.set_light(False)
    frames = drain(board)
    assert set(frames.light_flags) == {LightFlag.DARK}
    assert not frames.flags.any()
    assert board.connection.leds().lit_ns == 0


@pytest.mark.parametrize(("slot_ms", "lines_hz"), [(2, []), (4, [25.0])])
def test_crosstalk_stays_out_of_the_sleep_band_but_for_25_hz_with_long_slots(slot_ms, lines_hz):
    board = BoardSettings(slot_ms=slot_ms)
    options = {"clock_error_ppm": 7000, "transmission": 0.8}
    clean, crossed = (
        simulate(30, board, sleeper=still_sleeper(board), crosstalk_uv_per_ma=size, **options)[2]
        for size in (0, 10)
    )
    crosstalk = (crossed.signals[0] - clean.signals[0])[-5000:]
    spectrum_uv = np.abs(np.fft.rfft(crosstalk)) / 2500
    hz = np.fft.rfftfreq(5000, 1 / 250)
    assert spectrum_uv[hz >= 50].max() > 10
    sleep_band = (hz >= 0.3) & (hz <= 35)
    assert hz[(spectrum_uv > 0.05) & sleep_band].tolist() == lines_hz
    assert lay_out(board).setup.crosstalk_hz == (lines_hz or [None])[0]
    for line_hz in lines_hz:
        [notched] = remove_crosstalk(Block((crosstalk,)), line_hz).signals
        assert np.abs(np.fft.rfft(notched))[sleep_band].max() / 2500 < 0.05
