"""Circuit, overlay and profile agree on one pin table, and on what the drivers assume."""

import subprocess

import pytest

from appliance.hardware.layout import lay_out
from appliance.hardware.profile import load_profile, objections, pin_table, pis
from appliance.hardware.settings import BoardSettings
from appliance.signals import Kind
from board.circuit import light, parts
from board.circuit.design import RAILS_V
from board.circuit.files import REPOSITORY
from board.circuit.schematic import main_board

TREE = """/dts-v1/;
/ { aliases { }; soc {
    gpio: gpio@7e200000 { gpio-controller; #gpio-cells = <2>; };
    spi: spi@7e204000 { }; spi1: spi@7e215080 { }; i2c1: i2c@7e804000 { };
}; };"""
I2C1_GPIOS = {"SDA": 2, "SCL": 3}


def gpio_at(design, kind, pin, index=0):
    """Follows the copper from a chip's pin to the header, whatever the net is called."""
    net = design.all(kind)[index].nets[pin]
    names = [pin.name for part, pin in design.nets().get(net, []) if part.kind is parts.PI]
    return int(names[0].removeprefix("GPIO")) if names else None


def wired_pins(design):
    ends = [
        ("optical MISO", parts.ADC, "DOUT"),
        ("optical MOSI", parts.ADC, "DIN"),
        ("optical MOSI", parts.DAC, "SDI"),
        ("optical SCLK", parts.ADC, "DCLK"),
        ("optical SCLK", parts.DAC, "SCK"),
        ("ADC CS", parts.ADC, "CS"),
        ("DAC CS", parts.DAC, "CS"),
        ("mux A", parts.MUX, "A"),
        ("mux B", parts.MUX, "B"),
        ("LED_EN", parts.NAND, "A1"),
        ("LED_EN", parts.ONE_SHOT, "CLEAR1"),
    ]
    for chip in range(len(design.all(parts.ADS1299))):
        signals = {"DOUT": "MISO", "DIN": "MOSI", "CS": f"CS{chip + 1}", "DRDY": f"DRDY{chip + 1}"}
        signals |= {pin: pin for pin in ("SCLK", "RESET", "PWDN", "START")}
        ends += [(f"EEG {name}", parts.ADS1299, pin, chip) for pin, name in signals.items()]
    return {(name, gpio_at(design, *end)) for name, *end in ends} - {("EEG DRDY2", None)}


@pytest.mark.parametrize("channels", [8, 16])
def test_each_chips_pin_reaches_the_gpio_that_the_profile_names(channels):
    design = main_board(channels)
    for pi in pis().values():
        assert wired_pins(design) == set(pin_table(load_profile(design.name), pi).items())


def test_the_overlay_gives_buses_selects_and_gauge_the_circuits_pins(board, need, tmp_path):
    need("dtc", "fdtoverlay", "fdtget")

    def run(*words, text=None):
        done = subprocess.run(words, input=text, cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    run("dtc", "-q", "-@", "-o", "base", text=TREE)
    run("dtc", "-@", "-O", "dtb", "-o", "overlay", REPOSITORY / "board/overlays/somnobox.dts")
    run("fdtoverlay", "-i", "base", "-o", "tree", "overlay")
    found = set()
    for alias, part, selects, function in (
        ("spi0", "EEG", ("EEG CS1", "EEG CS2"), "4"),
        ("spi1", "optical", ("ADC CS", "DAC CS"), "3"),
    ):
        (bus,) = run("fdtget", "tree", "/aliases", alias)
        group = f"/soc/gpio@7e200000/{'eeg' if part == 'EEG' else 'optics'}-pins"
        assert run("fdtget", "tree", bus, "pinctrl-0") == run("fdtget", "tree", group, "phandle")
        assert run("fdtget", "tree", group, "brcm,function") == [function]
        names = [f"{part} {line}" for line in ("MISO", "MOSI", "SCLK")] + list(selects)
        gpios = run("fdtget", "tree", group, "brcm,pins")
        gpios += run("fdtget", "tree", bus, "cs-gpios")[1::3]
        found |= set(zip(names, map(int, gpios), strict=True))
    assert found <= wired_pins(board)
    gauge = "/soc/i2c@7e804000/gauge@62"
    assert run("fdtget", "tree", gauge, "compatible", gauge, "reg") == ["cellwise,cw2015", "98"]
    assert {pin: gpio_at(board, parts.GAUGE, pin) for pin in I2C1_GPIOS} == I2C1_GPIOS


def test_the_panel_and_the_gauge_are_on_pins_that_the_profile_leaves_free(board):
    header = board.all(parts.PI)[0].nets
    assert (header["GPIO5"], header["GPIO6"]) == ("BUTTON", "STATUS")
    others = {"button": 5, "status": 6, **I2C1_GPIOS}
    assert list(objections(load_profile(board.name), pis()["4"], others)) == []


def test_both_chips_run_on_the_one_oscillator_and_the_one_reference(board):
    first, second = (chip.nets for chip in board.all(parts.ADS1299))
    assert first["CLKSEL"] == second["CLKSEL"] == "GND"
    assert (first["CLK"], first["SRB2"]) == (second["CLK"], second["SRB2"])
    link = {board.all(parts.OSCILLATOR)[0].nets["OUT"], first["CLK"]}
    assert link in [set(part.nets.values()) for part in board.all(parts.RESISTOR)]


def test_the_profile_knows_the_lead_resistors_the_clock_and_the_leds(board):
    profile = load_profile(board.name)
    leads = [part for part in board.placed if part.nets.get("A", "").startswith("LEAD_")]
    assert [part.amount for part in leads] == [profile.series_ohm] * (2 * 16 + 2)
    assert f"{profile.clock_tolerance_ppm:g} ppm" in parts.OSCILLATOR.name
    by_address = [(side, nm) for nm in profile.optics.wavelengths_nm for side in ("left", "right")]
    assert list(light.LEDS) == by_address


@pytest.mark.parametrize("channels", [8, 16])
def test_both_pins_of_the_default_belt_have_a_path_to_mid_supply(channels):
    design = main_board(channels)
    [belt] = (it for it in lay_out(BoardSettings(design.name)).leads if it.kind is Kind.BREATH)
    returns = [set(it.nets.values()) for it in design.all(parts.RESISTOR) if it.value == "10M"]
    assert returns == [{f"IN{belt.inputs[0] + 1}{side}", "GND"} for side in "PN"]


def ratio(design, top, middle):
    ohms = {frozenset(part.nets.values()): part.amount for part in design.all(parts.RESISTOR)}
    return 1 + ohms[frozenset((top, middle))] / ohms[frozenset((middle, "GND"))]


def test_the_dividers_give_the_voltages_that_the_rules_and_the_drivers_assume(board):
    for rail, feedback_v in (("V5", 0.6), ("AVDD", 1.2), ("AVSS", -1.22)):
        volts = feedback_v * ratio(board, rail, f"{rail}_FB")
        assert volts == pytest.approx(RAILS_V[rail], rel=0.005)
    adc = board.all(parts.ADC)[0].nets
    assert (adc["CH6"], ratio(board, adc["VREF"], adc["CH7"])) == ("GND", 2)
    assert (adc["CH0"], adc["CH1"]) == ("LIGHT_LEFT", "LIGHT_RIGHT")
