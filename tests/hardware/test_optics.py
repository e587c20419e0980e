"""The light: its level, its current, its guards and its crosstalk, on the simulated board."""

import numpy as np
import pytest

from appliance.analysis.nirs.optical_density import OpticalDensity
from appliance.dsp.filters import remove_crosstalk
from appliance.hardware.layout import lay_out
from appliance.hardware.settings import BoardSettings
from appliance.signals import Block, LightFlag, Stage
from appliance.simulation import forehead
from appliance.simulation.board import open_simulated_board
from appliance.simulation.settings import SimulatedFault, SimulationSettings
from appliance.simulation.sleeper import Sleeper
from tests.hardware.boards import drain, simulate


def still_sleeper(board=None):
    return Sleeper(lay_out(board or BoardSettings()).setup, stages=[Stage.N2], turns_s=[])


@pytest.mark.parametrize(("kind", "mv"), [("clear", 170), ("fair", 55), ("usual", 24), ("dark", 8)])
def test_10_mw_give_a_bare_detector_the_millivolts_of_diffusion_theory(kind, mv):
    reflectance = forehead.reflectance_per_mm2(forehead.FOREHEADS[kind], 25)
    assert forehead.opt101_v(10e3 * reflectance, 730) == pytest.approx(mv / 1e3, rel=0.15)


@pytest.mark.parametrize(
    ("kind", "least_ma", "most_ma", "noise"),
    [
        ("clear", 20, 20, 0.0003),
        ("fair", 20, 20, 0.001),
        ("usual", 20, 45, 0.001),
        ("dark", 50, 50, 0.005),
    ],
)
def test_each_forehead_gets_the_current_that_its_noise_calls_for(kind, least_ma, most_ma, noise):
    opened, _, block = simulate(30, sleeper=still_sleeper(), forehead=kind)
    light, settled = block.light, slice(200, None)
    own_v = (light.lit - light.ambient)[:, settled]
    assert light.lit.max() < 1.75
    assert noise / 5 < (np.diff(own_v).std(axis=1) / 10 / own_v.mean(axis=1)).max() < noise
    assert not np.ptp(light.current_ma[:, settled], axis=1).any()
    assert least_ma <= light.current_ma[:, -1].min() <= light.current_ma.max() <= most_ma
    assert opened.connection.leds().peak_ma == pytest.approx(light.current_ma.max())
    # The amplified dark level must not pass for room light.
    assert not OpticalDensity(opened.acquisition.setup.optics)(light).flags.any()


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
    # Doubling the current alone would give 0.7, and the seam carries two frames' noise.
    errors = log_light - truth
    assert np.abs(errors[:, :50].mean(axis=1) - errors[:, 50:].mean(axis=1)).max() < 0.06


def test_a_lifted_probe_falls_back_to_the_least_current_and_sees_the_room():
    faults = (SimulatedFault("probe_lifted", 5, 10, "Fp1", 0.2),)
    _, _, block = simulate(20, sleeper=still_sleeper(), transmission=0.3, faults=faults)
    assert block.light.current_ma[:, 700].tolist() == [20, 50, 20, 50]
    assert block.light.current_ma[:, -1].tolist() == [50] * 4
    assert block.light.ambient[0, 700] > 0.15 > block.light.ambient[1, 700]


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
