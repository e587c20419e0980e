"""The light kit through the shipped Linux back end and its I2C thread, on the real clock."""

import signal
import time

import numpy as np
import pytest

from appliance.hardware.layout import VOLTS_PER_LIGHT_SUM
from appliance.hardware.settings import BoardSettings
from appliance.signals import LightFlag
from appliance.simulation.board import detector_v_per_ma
from appliance.simulation.light_kit import led_ma
from appliance.simulation.settings import SimulatedFault, SimulationSettings
from tests.native.pi import Pi
from tests.native.test_linux import FOR_EVER, command, record, shim  # noqa: F401

KIT, LEDS = BoardSettings("pieeg-8-light"), (22, 23, 24, 25)


def levels(pi):
    return [pi.level(gpio) for gpio in LEDS]


@pytest.fixture
def make_pi(shim, tmp_path):  # noqa: F811
    return lambda *simulation, **options: Pi(shim, tmp_path, KIT, *simulation, **options)


def test_light_is_measured_until_the_bus_sticks_and_the_eeg_goes_on(make_pi):
    simulation = SimulationSettings(faults=(SimulatedFault("i2c_stuck", 1.0),))
    pi = make_pi(simulation)
    frames, *_ = record(pi)
    good = frames["light_flags"] == 0
    assert good[:25].any() and not good[26:].any() and not frames["flags"][260:].all()
    own_v = (frames["lit_sums"] - frames["ambient_sums"])[:, good] * VOLTS_PER_LIGHT_SUM
    currents_ma = np.array([led_ma(nm, 68) for nm in (730, 730, 850, 850)])
    expected_v = currents_ma * detector_v_per_ma(pi.chips.layout, simulation)
    np.testing.assert_allclose(own_v / expected_v[:, None], 1, rtol=0.06)
    assert not any(levels(pi))


def test_an_i2c_device_that_may_not_be_opened_is_a_warning(make_pi):
    pi = make_pi(denied="/dev/i2c-1")
    frames, _, warnings, _ = record(pi)
    assert "/dev/i2c-1 may not be opened" in warnings[0] and not frames["flags"].all()
    assert np.all(frames["light_flags"] & (LightFlag.DARK | LightFlag.LOST))
    assert pi.chips.leds().pulses == 0


@pytest.mark.parametrize(("number", "in_loop"), [(signal.SIGTERM, 0), (signal.SIGSEGV, 1)])
def test_a_fatal_signal_in_a_pulse_leaves_every_pin_low(make_pi, number, in_loop):
    pi = make_pi(signal=f"5 {number} {in_loop}")
    assert pi.run(FOR_EVER).returncode == -number
    assert not any(levels(pi))


def test_after_sigkill_the_circuit_ends_the_light_and_lights_off_lowers_the_pin(make_pi, tmp_path):
    pi = make_pi(signal=f"5 {signal.SIGKILL} 0")
    assert pi.run(FOR_EVER).returncode == -signal.SIGKILL
    time.sleep(0.1)
    assert sum(levels(pi)) == 1 and pi.chips.leds().flowing_ma == 0
    (tmp_path / "config.toml").write_text('[board]\nprofile = "pieeg-8-light"\n')
    done = command(pi, "lights-off", "--config", tmp_path / "config.toml")
    assert done.stdout == "The LEDs are off.\n" and not any(levels(pi))
