"""The light kit on the simulated board: its light, its bus, `doctor`, and Adafruit's driver."""

import contextlib
import sys
import types

import numpy as np
import pytest

from appliance.analysis.nirs.optical_density import OpticalDensity
from appliance.hardware import light_kit
from appliance.hardware.doctor import examine
from appliance.hardware.layout import lay_out
from appliance.hardware.native import ffi, lib
from appliance.hardware.settings import BoardSettings
from appliance.signals import InputError, LightFlag, SampleFlag, Stage
from appliance.simulation.board import connect_simulated, detector_v_per_ma
from appliance.simulation.light_kit import led_ma
from appliance.simulation.settings import SimulatedFault, SimulationSettings
from appliance.simulation.sleeper import Sleeper
from tests.hardware.boards import simulate
from tests.recordings import ROOT

KIT = BoardSettings("pieeg-8-light")


def still_sleeper(board=KIT):
    return Sleeper(lay_out(board).setup, stages=[Stage.N2], turns_s=[])


def connect(*faults, **simulation):
    settings = SimulationSettings(hours=0.05, faults=faults, **simulation)
    return connect_simulated(KIT, settings, sleeper=still_sleeper(), speed=None)


@pytest.mark.parametrize(
    ("profile", "forehead"),
    [("pieeg-8-light", "clear"), ("pieeg-8-light", "dark"), ("pieeg-16-light", "usual")],
)
def test_each_forehead_gives_the_light_of_its_tissue_and_none_is_flagged(profile, forehead):
    board = BoardSettings(profile)
    options = {"forehead": forehead, "second_clock_error_ppm": 9000}
    opened, frames, block = simulate(10, board, sleeper=still_sleeper(board), **options)
    assert not frames.light_flags.any() and not np.any(frames.flags & SampleFlag.NO_SIGNAL)
    per_ma = detector_v_per_ma(opened.connection.layout, SimulationSettings(forehead=forehead))
    expected_v = np.array(per_ma) * [led_ma(nm, 68) for nm in (730, 730, 850, 850)]
    own_v = block.light.lit - block.light.ambient
    np.testing.assert_allclose(own_v.mean(axis=1), expected_v, rtol=0.03)
    assert not OpticalDensity(opened.acquisition.setup.optics)(block.light).flags.any()
    assert opened.acquisition.setup.crosstalk_hz == 25


@pytest.mark.parametrize("fault", ["i2c_slow", "i2c_stuck", "i2c_absent"])
def test_a_bad_bus_leaves_the_eeg_as_it_was_and_the_light_comes_back(fault):
    sound, struck = (
        simulate(6, KIT, sleeper=still_sleeper(), faults=faults)[1]
        for faults in ((), (SimulatedFault(fault, 2, 2),))
    )
    assert np.array_equal(sound.codes, struck.codes) and not struck.flags.any()
    assert struck.light_flags[51:99].all() and not struck.light_flags[-10:].any()


def test_without_its_adc_the_kit_stays_dark_and_the_eeg_is_recorded():
    opened, frames, _ = simulate(2, KIT, faults=(SimulatedFault("i2c_absent"),))
    assert "no ADS1115 answers" in opened.warnings[0]
    assert set(frames.light_flags) == {LightFlag.DARK} and not frames.flags.any()
    assert opened.connection.leds().pulses == 0


@pytest.mark.parametrize(
    ("fault", "amiss"),
    [
        (None, {}),
        (SimulatedFault("swapped_wavelengths"), {"wavelengths": "swapped at Fp1 (GPIO 22 and 24)"}),
        (SimulatedFault("swapped_sides"), {"sides": "swapped"}),
        (SimulatedFault("shorted_capacitor"), {"LED cut-off": "still lit"}),
        (SimulatedFault("probe_lifted", size=0), {"sides": "cannot be told"}),
        (SimulatedFault("probe_lifted"), {"sides": "cannot be told"}),
    ],
)
def test_doctor_names_the_flaw_in_the_wiring_and_no_other(fault, amiss):
    connection = connect(*filter(None, [fault]))
    checks = {check.name: check for check in examine(connection)}
    for name in ("optical ADC", "LED currents", "LED cut-off", "wavelengths", "sides"):
        assert (checks[name].verdict == "ok") == (name not in amiss), checks[name]
        assert checks[name].finding.startswith(amiss.get(name, ""))
    assert fault or {check.verdict for check in checks.values()} == {"ok"}, checks
    assert not connection.leds().enabled


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("[22, 23", "[4, 23", "may be high while the Pi boots"),
        ("[22, 23", "[26, 23", "used twice"),
        ("[22, 23", "[13, 23", "jumper"),
        ("resistor_ohm = 68", "resistor_ohm = 10", "160 mA"),
        ("0x48", "48", "cannot have the address 0x30"),
    ],
)
def test_a_kit_that_cannot_work_is_refused_with_the_reason(tmp_path, old, new, reason):
    path = tmp_path / "mine.toml"
    path.write_text((ROOT / "board/profiles/pieeg-8-light.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=reason):
        lay_out(BoardSettings(str(path)))


class Wires:
    """The simulated bus, as CircuitPython's `busio.I2C`."""

    def __init__(self, connection):
        self.chips = connection.chips

    def try_lock(self):
        return True

    def unlock(self):
        pass

    def writeto(self, address, buffer, *, start=0, end=None):
        self.writeto_then_readfrom(address, buffer[start:end], bytearray())

    def readfrom_into(self, address, buffer, *, start=0, end=None):
        self.writeto_then_readfrom(address, b"", buffer, in_start=start, in_end=end)

    def writeto_then_readfrom(
        self, address, out, into, *, out_start=0, out_end=None, in_start=0, in_end=None
    ):
        sent, length = bytes(out[out_start:out_end]), len(into[in_start:in_end])
        received = ffi.new("uint8_t[]", length)
        if not lib.sim_i2c(self.chips, address, sent, len(sent), received, length):
            raise OSError("no acknowledgment")
        into[in_start:in_end] = bytes(received)


@pytest.fixture
def adafruit(monkeypatch):
    # These stand in for Blinka, which wants a board. The driver takes only names from them.
    for name, members in {
        "micropython": {"const": int},
        "busio": {"I2C": Wires},
        "microcontroller": {"Pin": object},
        "circuitpython_typing": {"ReadableBuffer": bytes, "WriteableBuffer": bytearray},
    }.items():
        monkeypatch.setitem(sys.modules, name, types.SimpleNamespace(**members))
    with contextlib.suppress(ImportError):
        import adafruit_ads1x15.ads1115
        import adafruit_ads1x15.analog_in

        return adafruit_ads1x15
    pytest.skip("adafruit-circuitpython-ads1x15 is not installed")


def test_adafruits_driver_reads_the_volts_that_ours_does(adafruit):
    connection = connect()
    chip, pin = adafruit.ads1115.ADS1115(Wires(connection)), adafruit.analog_in.AnalogIn
    for number, gain, volts in ((0, 16, 0.0075), (1, 16, 0.0075), (3, 1, 3.3)):
        chip.gain = gain
        ours = light_kit.to_volts(number, light_kit.read_code(connection, number))
        assert pin(chip, number).voltage == pytest.approx(volts, rel=0.02)
        assert ours == pytest.approx(volts, rel=0.02)
    connection.set_lines(lib.LINE_KIT_LEDS, lib.LINE_KIT_LED)
    assert pin(chip, 2, 3).voltage == pytest.approx(-0.068 * led_ma(730, 68), rel=0.01)
    chip.gain = 2
    assert pin(chip, 3).value == 32767
    with pytest.raises(ValueError, match="No I2C device"):
        adafruit.ads1115.ADS1115(Wires(connection), address=0x49)


@pytest.mark.parametrize("rate_hz", [8, 128, 475, 860])
def test_adafruits_driver_waits_as_long_as_the_rate_that_it_asked_for(adafruit, rate_hz):
    connection = connect()
    chip = adafruit.ads1115.ADS1115(Wires(connection), data_rate=rate_hz)
    before_ns = connection.leds().now_ns
    assert adafruit.analog_in.AnalogIn(chip, 3).value > 0
    assert 0 < (connection.leds().now_ns - before_ns) / 1e9 - 1 / rate_hz < 0.0012
