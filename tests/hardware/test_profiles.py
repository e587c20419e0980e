from pathlib import Path

import msgspec
import pytest

from appliance.config.loading import parse_config
from appliance.hardware import ads1299
from appliance.hardware.layout import lay_out
from appliance.hardware.native import lib
from appliance.hardware.profile import load_profile, pin_table, pis, profile_names
from appliance.hardware.settings import LED_RANGE_MA, BoardSettings, LeadSettings
from appliance.signals import InputError, Kind, LightFlag, SampleFlag
from appliance.simulation.board import connect_simulated
from appliance.simulation.settings import SimulationSettings
from tests.nights import SETUP
from tests.recordings import ROOT


def edited(tmp_path, name, old, new, encoding="utf-8"):
    text = (ROOT / "board" / "profiles" / f"{name}.toml").read_text()
    assert old in text
    path = tmp_path / "mine.toml"
    path.write_text(text.replace(old, new), encoding)
    return str(path)


@pytest.mark.parametrize("pi", ["3b", "4", "5", "zero2w"])
def test_every_profile_works_on_every_pi(pi):
    leads = {name: len(lay_out(BoardSettings(name, pi)).leads) for name in profile_names()}
    kits = {"pieeg-8-light": 5, "pieeg-16-light": 11}
    assert leads == {"somnobox-8": 8, "somnobox-16": 16, "pieeg-8": 5, "pieeg-16": 11, **kits}


def test_the_default_board_records_the_default_montage():
    assert lay_out(BoardSettings()).setup == SETUP


def test_the_pieeg_16_has_its_vendors_pins():
    pins = pin_table(load_profile("PiEEG 16"), pis()["4"])
    assert [pins[f"EEG {name}"] for name in ("CS1", "DRDY1", "CS2", "DRDY2")] == [8, 26, 19, 13]


@pytest.mark.parametrize(
    ("name", "old", "new", "reason"),
    [
        ("somnobox-8", "reset = 25", "reset = 26", "GPIO 26 is used twice"),
        ("somnobox-8", "reset = 25", "reset = 20", "for optical MOSI and for EEG RESET"),
        ("somnobox-8", "reset = 25", "reset = 40", "not on the header"),
        ("pieeg-8", "bus = 0", "bus = 1", "SPI1 of a Raspberry Pi 4 lacks mode 1"),
        ("pieeg-8", "bus = 0", "bus = 2", "has no SPI2"),
        ("pieeg-8", "lead_off_na = 6", "lead_off_na = 6000", "microamps are unsafe"),
        ("pieeg-8", ", drdy = 26", "", "no DRDY pin"),
        ("pieeg-16", ", drdy = 13", "", "must start together"),
        ("pieeg-16", "device = 1", "device = 0", "same device number"),
        ("somnobox-16", "select = 7", "select = 7, drdy = 13", "would interrupt the LED slots"),
        ("somnobox-8", "led_enable = 16", "led_enable = 4", "may be high while the Pi boots"),
        ("somnobox-8", "led_enable = 16", "led_enable = 14", "may be high while the Pi boots"),
        ("somnobox-8", '"Fp2"', '"Fp1"', "twice"),
        ("somnobox-8", "mux =", "duty = 0.9\nmux =", "unknown field duty"),
        ("somnobox-8", "[eeg]", "[eeg", "mine.toml"),
    ],
)
def test_a_profile_that_cannot_work_is_refused_with_the_reason(tmp_path, name, old, new, reason):
    with pytest.raises(InputError, match=reason):
        lay_out(BoardSettings(edited(tmp_path, name, old, new), "4"))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_a_profile_reads_as_notepad_saves_it(tmp_path, encoding):
    path = edited(tmp_path, "pieeg-8", "\n", " # µ\r\n", encoding)
    assert load_profile(path) == load_profile("pieeg")


def test_a_title_in_an_unknown_encoding_is_refused_and_not_garbled(tmp_path):
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_profile(edited(tmp_path, "pieeg-8", '"PiEEG"', '"Тиса"', "cp1251"))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"profile": "cyton"}, "pieeg-8, pieeg-8-light, somnobox-16, somnobox-8"),
        ({"button_gpio": 16}, "LED_EN and for the button"),
        ({"montage": ("EEG C3", "eeg c3")}, "given twice"),
        ({"montage": ("Left foot",)}, "does not say what it measures"),
        ({"montage": ("EEG " + "x" * 20,)}, "16 ASCII characters"),
        ({"montage": (LeadSettings("Faults", Kind.OTHER),)}, "another signal"),
        ({"montage": ("off",)}, "has no lead"),
        ({"montage": ("off",) * 7 + ("ECG",), "profile": "pieeg"}, "bipolar lead takes two"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_reason(settings, reason):
    with pytest.raises(InputError, match=reason):
        lay_out(BoardSettings(**settings))


@pytest.mark.parametrize(
    "line", ["led_ma = 50.1", "led_ma = nan", "duty = 0.5", "slot_ms = 1", "gain = 5", "pi = 2"]
)
def test_the_config_file_cannot_pass_a_limit(line):
    with pytest.raises(InputError, match=line.split()[0]):
        parse_config(f"[board]\n{line}", Path("box.toml"))


def test_a_montage_in_the_config_file_mixes_labels_and_tables():
    text = """[board]
    pi = 5
    montage = ["C4-M1", "OFF", { label = "Leg", kind = "EMG", gain = 12 }]"""
    layout = lay_out(parse_config(text, Path("box.toml")).board)
    assert [(lead.kind, lead.inputs, lead.gain) for lead in layout.leads] == [
        (Kind.EEG, (0,), 24),
        (Kind.EMG, (2,), 12),
    ]
    assert layout.pi.gpio_label == "pinctrl-rp1"


@pytest.mark.parametrize(
    ("profile", "chips"),
    [
        ("somnobox-8", ["96 C0 EC 00 68 68 68 68 60 60 60 60 0F 0F 71 7F 00 00 00 0F 00 00 02"]),
        ("pieeg-8", ["96 C0 EC 00 60 60 60 60 60 60 60 60 00 00 00 00 00 00 00 0F 20 00 00"]),
        (
            "somnobox-16",
            [
                "96 C0 EC 00 68 68 68 68 60 60 60 60 0F 0F 71 7F 00 00 00 0F 00 00 02",
                "96 C0 E8 00 68 68 68 68 68 68 68 68 00 00 00 FF 00 00 00 0F 00 00 02",
            ],
        ),
    ],
)
def test_registers_are_those_worked_out_from_the_datasheet(profile, chips):
    registers = ads1299.registers_for(lay_out(BoardSettings(profile)))
    assert [each[1:].hex(" ").upper() for each in registers] == chips


def test_the_driver_itself_refuses_a_microamp_lead_off_current():
    connection = connect_simulated(BoardSettings(), SimulationSettings())
    chips = ads1299.registers_for(connection.layout)
    chips[0][ads1299.Register.LOFF] = 0x08
    with pytest.raises(ValueError, match="microamps"):
        ads1299.write_registers(connection, chips)


def test_c_and_python_agree_on_flags_and_limits():
    for name in ("LOST", "CORRUPT", "LATE", "CHIP_RESET", "ALIGNED"):
        assert getattr(lib, f"SAMPLE_{name}") == SampleFlag[name]
    for flag in LightFlag:
        assert getattr(lib, f"LIGHT_{flag.name}") == flag
    assert LED_RANGE_MA == (lib.MIN_LED_UA / 1000, lib.MAX_LED_UA / 1000) == (20, 50)


def test_settings_survive_the_nights_description():
    settings = BoardSettings(pi=4, montage=("ECG", LeadSettings("Leg", Kind.EMG)))
    assert msgspec.json.decode(msgspec.json.encode(settings), type=BoardSettings) == settings
