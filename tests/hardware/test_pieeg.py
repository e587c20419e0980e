"""What a real PiEEG, a real belt and a real ADS1299 at power-on may do, on the simulated board."""

import numpy as np
import pytest

from appliance.cli.main import main
from appliance.hardware import ads1299
from appliance.hardware.board import Board
from appliance.hardware.connection import Connection
from appliance.hardware.doctor import examine
from appliance.hardware.doctor.capture import capture
from appliance.hardware.layout import lay_out
from appliance.hardware.settings import GAINS, BoardSettings
from appliance.signals import ADS1299_CODE_LIMIT, InputError
from appliance.simulation.board import connect_simulated
from appliance.simulation.settings import SimulatedFault, SimulationSettings
from appliance.supervisor.acquisition import contact_from_signal
from tests.hardware.boards import drain, simulate

PIEEG = BoardSettings("pieeg-8")


def connect(board=PIEEG, *faults, seconds=60):
    settings = SimulationSettings(faults=faults, hours=seconds / 3600)
    return connect_simulated(board, settings, speed=None)


def checks(*arguments):
    return {check.name: check for check in examine(connect(*arguments))}


def railed(codes):
    return (np.abs(codes) >= ADS1299_CODE_LIMIT).all(axis=-1).tolist()


def test_a_bias_that_follows_open_n_pins_rails_every_input_and_ours_does_not():
    connection = connect(BoardSettings("pieeg-8", bias=True))
    ads1299.reset(connection)
    [registers] = ads1299.registers_for(connection.layout)
    assert registers[ads1299.Register.BIAS_SENSP] == 0b11
    assert railed(capture(connection, [registers], 0.2).raw.codes) == [False] * 8
    registers[ads1299.Register.BIAS_SENSN] = 0b11
    assert railed(capture(connection, [registers], 0.2).raw.codes) == [True] * 8


def test_taking_a_loose_electrode_out_of_the_bias_leaves_the_n_pins_alone():
    board = BoardSettings("pieeg-8", bias=True, lead_off=True)
    _, frames, _ = simulate(5, board, faults=(SimulatedFault("lead_off", 1, lead="F4-M1"),))
    assert railed(frames.codes[:, -100:]) == [True, False, False, False, False]


@pytest.mark.parametrize(
    ("fault", "keys"),
    [
        ("bias_rails", "bias = false and lead_off = true"),
        ("lead_off_rails", "bias = true and lead_off = false"),
    ],
)
def test_doctor_names_the_setting_that_works_and_the_default_is_one(fault, keys):
    both = BoardSettings("pieeg-8", bias=True, lead_off=True)
    check = checks(both, SimulatedFault(fault))["bias and lead-off"]
    assert (check.verdict, check.remedy) == ("fail", f"under [board], set {keys}")
    found = checks(PIEEG, SimulatedFault(fault))
    assert {check.verdict for check in found.values()} == {"ok"}
    assert keys in found["bias and lead-off"].finding
    assert "true and lead_off = true" not in found["bias and lead-off"].finding


def test_doctor_blames_a_railing_bias_before_the_electrodes(tmp_path, capsys):
    config = tmp_path / "config.toml"
    config.write_text(
        '[board]\nprofile = "pieeg-8"\nbias = true\n[[simulation.faults]]\nkind = "bias_rails"\n'
    )
    assert main(["doctor", "--simulate", "--config", str(config)]) == 1
    assert "Fix 'bias and lead-off' first" in capsys.readouterr().out.splitlines()[-1]


def test_doctor_finds_an_open_lead_without_lead_off_sensing():
    found = checks(PIEEG, SimulatedFault("lead_off", 3, lead="C4-M1"))
    assert [name for name, check in found.items() if check.verdict == "fail"] == ["EEG C4-M1"]


def test_the_users_own_lead_resistors_are_taken_out_of_the_impedance():
    found = checks(BoardSettings("pieeg-8", lead_resistor_kohm=68))
    assert found["EEG C4-M1"].finding == "5 kΩ"


@pytest.mark.parametrize("seed", range(4))
def test_contact_is_told_from_the_signal_before_an_open_input_has_reached_its_rail(seed):
    faults = (SimulatedFault("electrodes_off", 20, 10), SimulatedFault("lead_off", 35, lead="ECG"))
    opened, frames, _ = simulate(40, PIEEG, seed=seed, faults=faults)
    assert not opened.senses_lead_off and not frames.lead_off.any()
    assert np.abs(frames.codes[:, 21 * 250 : 22 * 250]).max(axis=1).min() < ADS1299_CODE_LIMIT
    contacts, detached = contact_from_signal(opened.acquisition, frames)
    assert contacts == [True] * 20 + [False] * 10 + [True] * 10
    assert detached == ["ECG"]


@pytest.mark.parametrize("gain", GAINS)
def test_the_chips_own_noise_is_no_contact_at_any_gain(gain):
    board = BoardSettings("pieeg-8", gain=gain)
    opened, frames, _ = simulate(20, board, faults=(SimulatedFault("flat", 5),))
    assert contact_from_signal(opened.acquisition, frames)[0] == [True] * 5 + [False] * 15


def test_a_second_that_was_not_sampled_says_nothing_about_contact():
    opened, frames, _ = simulate(4, PIEEG, faults=(SimulatedFault("drdy_stop", 1, 1.2),))
    assert contact_from_signal(opened.acquisition, frames)[0] == [True, None, True, True]


def test_a_chip_that_was_left_in_standby_is_woken_before_its_reset():
    connection = connect(seconds=1)
    ads1299.reset(connection)
    ads1299.stand_by(connection, 0, True)
    assert not drain(Board(connection)).flags.any()


@pytest.mark.parametrize("profile", ["pieeg-8", "somnobox-8"])
def test_one_second_is_too_short_a_wait_for_vcap1(profile, monkeypatch):
    monkeypatch.setattr(Connection, "power_up_s", 1.0)
    with pytest.raises(InputError, match="no answer"):
        Board(connect(BoardSettings(profile)))


@pytest.mark.parametrize("profile", ["pieeg-8", "somnobox-16"])
def test_a_chip_that_takes_no_rreg_behind_rdata_is_read_plainly_with_no_loss(profile):
    board = BoardSettings(profile)
    opened, plain, _ = simulate(4, board, faults=(SimulatedFault("no_chained_read"),))
    usual, chained, _ = simulate(4, board)
    assert not plain.flags.any() and not plain.light_flags.any()
    np.testing.assert_array_equal(plain.codes, chained.codes)
    extra_calls = opened.counters().bus_calls - usual.counters().bus_calls
    assert extra_calls <= 1050 * len(opened.connection.layout.profile.eeg.chips)


@pytest.mark.parametrize("key", ["button_gpio", "status_led_gpio"])
@pytest.mark.parametrize(("profile", "gpio"), [("pieeg-8", 6), ("pieeg-8", 19), ("pieeg-16", 6)])
def test_the_panel_is_refused_on_a_jumpered_pin(key, profile, gpio):
    with pytest.raises(InputError, match=f"GPIO {gpio}, which a jumper"):
        lay_out(BoardSettings(profile, **{key: gpio}))
    assert lay_out(BoardSettings(profile, **{key: 5}))


def test_a_lead_off_current_rails_a_piezo_belt_and_so_it_gets_none():
    connection = connect(BoardSettings())
    ads1299.reset(connection)
    [registers] = ads1299.registers_for(connection.layout)
    assert railed(capture(connection, [registers], 0.2).raw.codes) == [False] * 8
    registers[ads1299.Register.LOFF_SENSP] |= 0x80
    assert railed(capture(connection, [registers], 0.2).raw.codes) == [False] * 7 + [True]
