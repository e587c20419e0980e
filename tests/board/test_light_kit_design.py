"""The light kit's budget, driver and pictures, against the simulated kit and the guide."""

import numpy as np
import pytest

from appliance.signals import Stage
from appliance.simulation.sleeper import Sleeper
from board.circuit.files import REPOSITORY
from board.light_kit import budget, driver
from board.light_kit.pictures import pictures
from tests.hardware.boards import simulate


@pytest.mark.parametrize("capacitor_share", [0.5, 1.5])
def test_the_circuit_passes_whole_pulses_and_puts_a_stuck_pins_led_out(need, capacitor_share):
    need("ngspice")
    found = driver.simulate(capacitor_share)
    assert budget.KIT.resistor_ohm == driver.LED_OHM
    assert 20 < found.pulse_ma < 24 and found.first_pulse_excess < 0.01
    assert 20 < found.dark_after_ms < 200


def test_the_simulated_kit_has_the_budgets_light_and_noise():
    sleeper = Sleeper(budget.LAYOUT.setup, stages=[Stage.W], turns_s=[])
    light = simulate(30, budget.LAYOUT.settings, sleeper=sleeper, forehead="dark")[2].light
    own_v = (light.lit - light.ambient)[[0, 2]]
    np.testing.assert_allclose(own_v.mean(axis=1), budget.signal("dark").volts, rtol=0.03)
    assert np.diff(own_v).std() / np.sqrt(2) == pytest.approx(budget.frame_noise_v(), rel=0.1)


def test_the_guide_has_todays_budget_and_pictures():
    guide = (REPOSITORY / "docs/light-kit.md").read_text()
    assert budget.light_table() in guide and budget.heat_table() in guide
    for name, text in pictures().items():
        assert (REPOSITORY / name).read_text() == text
