"""The rules check passes the board, and fails each mistake that it is there to catch."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from board.circuit import parts, rules
from board.circuit.design import OPEN
from board.circuit.schematic import main_board


def violations(design):
    # SKiDL walks the call stack for every part, and a thread's is far shorter than pytest's.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(rules.violations, design).result()


def test_both_boards_and_the_probe_pass(board, probe):
    assert [violations(design) for design in (main_board(8), board, probe)] == [[], [], []]


def test_a_forgotten_pin_fighting_outputs_and_dead_nets_are_each_named(board):
    del board.all(parts.DAC)[0].nets["LDAC"]
    board.all(parts.ADS1299)[1].nets["DRDY"] = "EEG_DRDY1"
    board.all(parts.MUX)[0].nets["OFF"] = "DRAK"
    board.all(parts.REFERENCE)[0].nets["OUT"] = OPEN
    found = violations(board)
    for kind, place in (
        ("Unconnected pin", "LDAC"),
        ("Pin conflict", "EEG_DRDY1"),
        ("Only one pin", "DRAK"),
        ("Insufficient drive", "VREF"),
    ):
        assert any(kind in line and place in line for line in found), found


@pytest.mark.parametrize(
    ("kind", "pin", "net", "complaint"),
    [
        (parts.ADC, "VCC", "V5", "OPTICAL_MISO can bring 5.1 V to GPIO19"),
        (parts.DAC, "VDD", "V5", "gets 5.1 V on VDD"),
        (parts.ADS1299, "AVSS", "GND", "gets 2.5 V on AVDD"),
        (parts.MUX, "VCC", "DARK", "needs 4.5 to 5.5 V"),
        (parts.ADS1299, "CLKSEL", OPEN, "floats"),
        (parts.ELECTRODES, "P18", "GND", "the electrode on GND"),
        (parts.ELECTRODES, "P1", "IN1P", "the electrode on IN1P"),
        (parts.BOOST, "MODE", "VBAT", "would charge the pack"),
        (parts.HIGH_SWITCH, "G", "GND", "nothing can switch the LEDs' anodes off"),
        (parts.POWER_RESISTOR, "A", "V5", "nothing can switch the LEDs' anodes off"),
        (parts.EXACT_RESISTOR, "B", "GND", "the electrode on LEAD_REF"),
    ],
)
def test_a_wire_on_the_wrong_net_is_named(board, kind, pin, net, complaint):
    board.all(kind)[0].nets[pin] = net
    assert any(complaint in line for line in rules.board_violations(board))


def test_a_small_lead_resistor_a_pull_up_to_5_v_and_a_bare_rail_fail(board, probe):
    board.all(parts.EXACT_RESISTOR)[1].value = "51k"
    board.resistor("10k", "ADC_CS", "V5")
    assert rules.board_violations(board) == [
        "ADC_CS can bring 5.1 V to GPIO18",
        "the electrode on LEAD_BIAS must reach an input through 66 kΩ or more, and nothing else",
    ]
    probe.placed = [part for part in probe.placed if part.kind is not parts.CAPACITOR]
    assert "no capacitor" in rules.board_violations(probe)[0]


@pytest.mark.parametrize(
    ("swapped", "complaint"),
    [
        (("ANODE", "K3"), "pins 5 and 6 (CATHODE3, GND) drives 240 mA through an LED"),
        (("LEFT", "K3"), "pins 4 and 5 (DETECTOR_LEFT, ANODE) puts the LEDs' supply"),
        (("LEFT", "K3"), "pins 7 and 8 (CATHODE3, V3_LIGHT) lets"),
        (("V3", "RIGHT"), "pins 9 and 10 (V3_LIGHT, GND) joins two rails"),
    ],
)
def test_each_short_of_neighbors_in_the_probes_cable_is_tried(board, swapped, complaint):
    nets = board.all(parts.PROBE_SOCKET)[0].nets
    nets[swapped[0]], nets[swapped[1]] = nets[swapped[1]], nets[swapped[0]]
    assert any(complaint in line for line in rules.board_violations(board))


def test_an_unguarded_amplifier_input_and_a_small_reservoir_fail(board):
    for part in board.placed:
        if part.nets.get("B") == "GUARDED_LEFT":
            part.value = "100"
        if part.block == "ADS1299 2" and part.value == "10u":
            part.value = "1u"
    found = "\n".join(rules.board_violations(board))
    assert "(DETECTOR_LEFT, V3_LIGHT) drives" in found and found.count("needs 10 µF") == 3


def test_a_pin_that_a_part_lacks_is_refused(board):
    with pytest.raises(ValueError, match="no pin VC"):
        board.add(parts.DAC, VC="SET")


def test_every_package_has_each_of_its_pins_once(board, probe):
    for part in board.placed + probe.placed:
        numbers = [pin.number for pin in part.kind.pins]
        assert numbers == list(range(1, len(numbers) + 1)), part.kind.name
