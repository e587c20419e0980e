"""The LED driver and the filter in ngspice, against what the drivers and the simulator assume."""

import math

import pytest

from appliance.hardware.layout import DETECTOR_GAIN
from board.circuit import light, parts, schematic, spice
from board.circuit.files import REPOSITORY
from board.circuit.report import spice_table


@pytest.fixture(scope="module")
def runs(need):
    need("ngspice")
    board = schematic.main_board(16)
    decks = [spice.driver_deck(board, light.probe())]
    decks += [spice.filter_deck(board, sweep=sweep) for sweep in (True, False)]
    return [spice.run(deck) for deck in decks]


@pytest.fixture(scope="module")
def driver(runs):
    return spice.driver_figures(runs[0])


def test_each_pulse_lights_its_own_led_at_a_milliamp_for_60_codes(driver):
    assert driver.currents_ma[:3] == pytest.approx([20, 50, 35], rel=0.01)
    assert driver.settling_us < 20
    assert driver.dark_ua < 0.1


def test_no_code_and_no_edge_gives_more_than_55_ma(driver):
    assert 50 < driver.peak_ma < 55


def test_a_pin_that_stays_high_lights_an_led_for_the_one_shots_time(driver):
    assert driver.cut_off_ms == pytest.approx(4.8, rel=0.03)


def test_the_filter_is_flat_to_2500_hz_and_settled_to_16_bits_for_a_burst(runs):
    _, gain, step = runs
    assert spice.corner_hz(gain) == pytest.approx(2500, rel=0.02)
    assert gain.traces.max() == pytest.approx(20 * math.log10(DETECTOR_GAIN), abs=0.01)
    assert gain.at(25000)[0] == pytest.approx(-20, abs=0.5)
    assert spice.burst_error_ppm(step) < 1e6 / 2**16


def test_the_adc_sees_the_dark_level_and_nothing_that_would_harm_it(runs):
    step = runs[2]
    assert step.at(0.4)[0] == pytest.approx(0.075, abs=0.025)
    assert -0.2 < step.traces.min() < step.traces.max() < 2.5


def test_the_manual_gives_these_runs_figures(runs):
    assert spice_table(*runs) in (REPOSITORY / "docs/hardware.md").read_text(encoding="utf-8")


def test_a_cathode_on_ground_is_dark_whenever_the_guard_is_shut(board, probe, need):
    need("ngspice")
    probe.all(parts.LEDS[730])[0].nets["K"] = "GND"
    currents = spice.run(spice.driver_deck(board, probe))
    assert currents.at(1.5)[0] > 0.1
    assert abs(currents.at(3.5)[0]) < 1e-6 and abs(currents.at(19)[0]) < 1e-6


def test_without_its_clear_wire_and_its_offset_resistors_the_driver_fails(board, probe, need):
    need("ngspice")
    board.all(parts.ONE_SHOT)[0].nets["CLEAR1"] = "V5"
    board.placed = [part for part in board.placed if part.value != "1M"]
    broken = spice.driver_figures(spice.run(spice.driver_deck(board, probe)))
    assert broken.currents_ma[1] < 1
    assert broken.dark_ua > 50
