import json

import numpy as np
import pytest

from appliance import __version__
from appliance.cli.main import main
from appliance.hardware import ads1299
from appliance.hardware.doctor import examine
from appliance.hardware.settings import BoardSettings
from appliance.simulation.board import connect_simulated
from appliance.simulation.settings import SimulatedFault, SimulationSettings
from tests.recordings import ROOT


def connect(board=None, *faults, **simulation):
    settings = SimulationSettings(faults=faults, hours=0.02, **simulation)
    return connect_simulated(board or BoardSettings(), settings, speed=None)


def complaints(*arguments, **simulation):
    checks = examine(connect(*arguments, **simulation))
    return {check.name: check for check in checks if check.verdict != "ok"}


@pytest.mark.parametrize("profile", ["somnobox-8", "somnobox-16", "pieeg-8", "pieeg-16"])
def test_a_sound_board_passes(profile):
    assert complaints(BoardSettings(profile)) == {}


@pytest.mark.parametrize(
    ("profile", "fault", "name", "words"),
    [
        ("somnobox-8", SimulatedFault("bus_low"), "ADS1299 identity", "all zeros"),
        ("pieeg-8", SimulatedFault("bus_high"), "ADS1299 identity", "all ones"),
        ("somnobox-8", SimulatedFault("bus_low"), "optical ADC", "0.00 V and 0.00 V"),
        ("somnobox-8", SimulatedFault("bus_high"), "optical ADC", "garbled"),
        ("somnobox-8", SimulatedFault("swapped_selects"), "optical ADC", "swapped"),
        ("somnobox-16", SimulatedFault("swapped_selects"), "DRDY", "swapped"),
        ("pieeg-16", SimulatedFault("swapped_selects"), "DRDY", "swapped"),
        ("pieeg-8", SimulatedFault("swapped_selects"), "ADS1299 identity", "chip select"),
        ("pieeg-16", SimulatedFault("second_chip_dead"), "ADS1299 2 identity", "GPIO 19"),
        ("somnobox-8", SimulatedFault("drdy_stop"), "DRDY", "GPIO 26"),
        ("somnobox-8", SimulatedFault("no_noise"), "shorted-input noise", "always has noise"),
        (
            "somnobox-8",
            SimulatedFault("probe_lifted", size=0),
            "light Fp2 850 nm",
            "on the forehead",
        ),
        ("somnobox-8", SimulatedFault("room_light", size=1.5), "light Fp1 730 nm", "room light"),
        ("pieeg-8", SimulatedFault("rail", lead="C4-M1"), "EEG C4-M1", "limit"),
        ("somnobox-8", SimulatedFault("stall", 7, 0.5), "timing", "real-time kernel"),
        ("somnobox-8", SimulatedFault("corrupt_frame", 7), "timing", "garbled"),
    ],
)
def test_a_fault_fails_its_check_and_says_what_to_fix(profile, fault, name, words):
    check = complaints(BoardSettings(profile), fault)[name]
    assert check.verdict == "fail"
    assert words in check.finding + check.remedy


def test_a_converter_with_the_wrong_gain_fails_the_test_signal(monkeypatch):
    setting = ads1299.input_setting
    monkeypatch.setattr(ads1299, "input_setting", lambda gain, mux=0: setting(12, mux))
    assert "±938 to ±938" in complaints()["test signal"].finding.replace("937", "938")


def test_only_the_electrodes_that_are_off_are_named():
    faults = (SimulatedFault("lead_off", lead="C3-M1"), SimulatedFault("lead_off", lead="ECG"))
    assert set(complaints(None, *faults)) == {"EEG C3-M1", "ECG (+)", "ECG (−)"}


@pytest.mark.parametrize("profile", ["somnobox-8", "pieeg-8"])
@pytest.mark.parametrize(("kohm", "verdict"), [(8, "ok"), (47, "warn"), (500, "fail")])
def test_each_electrodes_impedance_is_measured(profile, kohm, verdict):
    checks = examine(connect(BoardSettings(profile, gain=12), electrode_kohm=kohm))
    measured = [it for it in checks if it.finding.endswith("kΩ") and "Resp" not in it.name]
    assert len(measured) == {"somnobox-8": 11, "pieeg-8": 8}[profile]
    for check in measured:
        assert float(check.finding.split()[0]) == pytest.approx(kohm, abs=1, rel=0.01)
        assert check.verdict == verdict


def test_a_wrong_clock_hum_and_too_much_or_little_light_are_found():
    assert "+4000 ppm" in complaints(clock_error_ppm=4000)["sample clock"].finding
    assert complaints(BoardSettings("pieeg-8"), clock_error_ppm=4000) == {}
    assert (
        "50 Hz on ECG" in complaints(None, SimulatedFault("hum", lead="ECG"))["mains hum"].finding
    )
    assert "saturated" in complaints(forehead="clear", transmission=3)["light Fp1 730 nm"].remedy
    assert "hair" in complaints(forehead="dark")["light Fp1 730 nm"].remedy


@pytest.mark.parametrize("forehead", ["clear", "fair"])
def test_light_passes_by_its_noise_on_clearer_foreheads_too(forehead):
    assert complaints(forehead=forehead) == {}


def test_a_kernel_that_sleeps_within_a_burst_makes_frames_late_and_is_named():
    found = complaints(BoardSettings("somnobox-16"), spi_interrupts=True)
    assert "spi_bcm2835aux.polling_limit_us=400" in found["SPI polling"].remedy
    assert " 0 of 250 optical" not in found["timing"].finding


@pytest.mark.parametrize("montage", [(), ("off",) * 7 + ("EEG Cz",), ("EEG Cz", "off", "ECG")])
@pytest.mark.parametrize("last_check", ["ADS1299 restored registers", "test signal", "mains hum"])
def test_the_registers_are_restored_also_for_the_last_or_a_disabled_input(montage, last_check):
    connection = connect(BoardSettings(montage=montage))
    checks = examine(connection)
    assert any(check.name == last_check for check in checks)
    checks.close()
    [night], found = ads1299.registers_for(connection.layout), ads1299.read_registers(connection, 0)
    assert found[:0x12] == night[:0x12]
    assert found[0x14:] == night[0x14:]
    assert found[0x06] == (0x81 if montage else 0x68)


def test_the_command_exits_0_for_a_sound_board_and_1_for_a_failure(tmp_path, capsys):
    assert main(["doctor", "--simulate"]) == 0
    assert "simulated" in capsys.readouterr().out
    config = tmp_path / "box.toml"
    config.write_text('simulate = true\n[[simulation.faults]]\nkind = "no_noise"')
    assert main(["doctor", "--config", str(config), "--json"]) == 1
    checks = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [it["name"] for it in checks if it["verdict"] == "fail"] == ["shorted-input noise"]


def bundle_of(tmp_path, settings):
    config, path = tmp_path / "box.toml", tmp_path / "bundle.json"
    config.write_text(f"simulate = true\n{settings}")
    status = main(["doctor", "--config", str(config), "--bundle", str(path)])
    return status, path.read_text("utf-8")


def test_a_bundle_has_registers_timing_and_the_test_signal_but_nothing_personal(tmp_path):
    hum = '[[simulation.faults]]\nkind = "hum"'
    status, text = bundle_of(tmp_path, f'board.montage = ["EEG Ada Byron", "ECG Ada"]\n{hum}')
    bundle = json.loads(text)
    assert status == 0 and bundle["versions"]["somnobox"] == __version__
    assert bundle["chips"][0]["read"].startswith("3e 96 c0 ec")
    test, shorted = (np.array(bundle["signals"][name]["codes"]) for name in ("test", "shorted"))
    assert test.shape == (8, 750) and np.ptp(test, axis=1) == pytest.approx(2 * 83886, rel=0.01)
    assert np.ptp(shorted, axis=1).max() < 100
    assert set(bundle["signals"]["test"]["drdy_intervals_us"]) == {4000}
    assert "lead 2 (+)" in [check["name"] for check in bundle["checks"]]
    assert "Ada" not in text and str(tmp_path) not in text


def test_a_dead_board_gives_a_bundle_too_and_no_other_file_is_overwritten(tmp_path):
    for _ in range(2):
        status, text = bundle_of(tmp_path, '[[simulation.faults]]\nkind = "bus_high"')
        assert status == 1 and json.loads(text)["chips"][0]["read"].startswith("ff ff")
    for place in (tmp_path / "box.toml", tmp_path, tmp_path / "no" / "such.json"):
        assert main(["doctor", "--simulate", "--bundle", str(place)]) == 2
    assert (tmp_path / "box.toml").read_text().startswith("simulate")


@pytest.mark.parametrize(
    ("board", "warns"),
    [
        ('profile = "pieeg-8"', True),
        ('profile = "pieeg-8"\nlead_resistor_kohm = 68', False),
        ('profile = "somnobox-8"', False),
    ],
)
def test_leads_with_too_little_resistance_are_warned_of(tmp_path, capsys, board, warns):
    (tmp_path / "box.toml").write_text(f"[board]\n{board}\n")
    main(["doctor", "--config", str(tmp_path / "box.toml")])
    assert ("525 uA through the body" in capsys.readouterr().out) == warns


def test_a_profile_that_names_no_resistance_is_warned_of(tmp_path, capsys):
    pieeg = (ROOT / "board/profiles/pieeg-8.toml").read_text("utf-8")
    (profile := tmp_path / "own.toml").write_text(pieeg.replace("series_ohm = 5000", ""), "utf-8")
    (tmp_path / "box.toml").write_text(f'[board]\nprofile = "{profile}"\n')
    main(["doctor", "--config", str(tmp_path / "box.toml")])
    assert "any current through the body" in capsys.readouterr().out
