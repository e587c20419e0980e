import pytest
from hypothesis import given
from hypothesis import strategies as st
from somnobox_system import setup, setup_file
from somnobox_system.setup_values import CHECKS

from appliance.config import load_config
from appliance.storage import mounts
from appliance.web.settings import config_file
from tests.image import IMAGE

# The network and its key are the test vector of IEEE 802.11i, annex H.4.
TEXT = """# Mine
name = bedroom
password = grüne Wiese #1
wifi_name = IEEE
wifi_password = password
wifi_country = DE
time_zone = Europe/Berlin
board = pieeg-16
network_feed = yes
bridges = lsl
"""
IEEE_KEY = "f42c6fc52df0ebef9ebb4b90b38a5f902e83fe1b135a70e23aed762e9710a12e"


class Card:
    def __init__(self, machine, folder):
        self.machine, self.folder, self.file = machine, folder, folder / "somnobox.txt"
        (machine.state / "ssh_host_ed25519_key").touch()

    def boot(self, content=None):
        """The mistakes that the box reports."""
        if content is not None:
            self.file.write_bytes(content.encode() if isinstance(content, str) else content)
        self.written = False
        setup.run(self.machine, self.folder, lambda: setattr(self, "written", True))
        errors = self.folder / "somnobox-errors.txt"
        return errors.read_text().splitlines() if errors.exists() else []


@pytest.fixture
def card(start, tmp_path):
    return Card(start(), tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode("cp1252"),
        TEXT.encode("utf-16"),
        b"# caf\xe9\n" + TEXT.encode(),
        TEXT.encode("utf-16-be"),
        "My settings\n\n" + TEXT.replace(" = ", ":\t").rstrip(),
        TEXT.replace("wifi_", "Wi-Fi ").replace("= IEEE", "= “IEEE”").replace("DE", "de # home"),
        TEXT.replace("Europe/Berlin", "berlin").replace("bedroom", "Bedroom.local"),
    ],
    ids=range(9),
)
def test_the_file_is_applied_however_it_was_saved_and_loses_its_secrets(card, content):
    machine = card.machine
    assert card.boot(content) == []
    assert "somnobox serve --set-password grüne Wiese #1" in machine.commands
    wifi = (machine.state / "wifi.conf").read_text().split()
    assert {"country=DE", "ssid=49454545", f"psk={IEEE_KEY}"} <= set(wifi)
    assert str((machine.state / "localtime").readlink()) == "/usr/share/zoneinfo/Europe/Berlin"
    assert setup.remembered(machine)["name"] == "bedroom"
    config = load_config(machine.config)
    assert (config.board.profile, config.feed.encrypted, config.simulate) == (
        "pieeg-16",
        True,
        False,
    )
    assert [path.name for path in machine.product_state.glob("enable-*")] == ["enable-lsl"]

    left = card.file.read_bytes()
    assert len(left) == len(content.encode() if isinstance(content, str) else content)
    assert b"Wiese" not in left.replace(b"\0", b"") + (machine.state / "setup.json").read_bytes()
    assert left.replace(b"\0", b"").count(b"password") == 2
    assert (card.boot(), card.written) == ([], False)


def test_the_shipped_file_opens_nothing_and_asks_for_a_password(card):
    [note] = card.boot((IMAGE / "boot/somnobox.txt").read_text())
    assert "no password yet" in note
    assert not (card.machine.state / "authorized_keys").exists()
    assert load_config(card.machine.config).feed.address.is_private
    assert not setup.select_overlay(card.machine)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("name = my box", "letters"),
        ("password = hunter2", "8 characters"),
        ("pasword = hunter2hunter2", "did you mean 'password"),
        ("password hunter2hunter2", "did you mean 'password"),
        ("wifi_password = hunter2", "8 to 63"),
        ("wifi_country = UK", "GB"),
        ("time_zone = GMT+1", "region and a city"),
        ("time_zone = ../../etc/passwd", "region and a city"),
        ("storage = D:", "card, usb"),
        ("board = cyton", "pieeg-16, somnobox-8, simulated"),
        ("ssh_key = ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIGVn", "whole line"),
    ],
)
def test_a_mistake_is_named_with_its_line_while_the_rest_is_applied(card, line, words):
    card.boot(TEXT)
    before = setup.remembered(card.machine)
    [mistake] = card.boot(f"# Mine\r\n\r\n{line}\r\nnetwork_feed = no\r\n")
    assert "Line 3" in mistake
    assert words in mistake
    assert "hunter2" not in mistake + card.file.read_text()
    assert setup.remembered(card.machine) == before | {"network_feed": "no"}
    assert card.boot("") == []


def test_a_key_with_two_values_takes_neither(card):
    assert "given twice" in card.boot("name = one\nname = two\n")[0]
    assert setup.remembered(card.machine)["name"] == "somnobox"


def test_a_new_network_without_its_password_keeps_the_old_one(card):
    card.boot(TEXT)
    assert "fill in wifi_password" in card.boot("wifi_name = Other")[0]
    assert IEEE_KEY in (card.machine.state / "wifi.conf").read_text()
    assert card.boot("wifi_password = None") == []
    assert "key_mgmt=NONE" in (card.machine.state / "wifi.conf").read_text()


def test_a_password_that_the_page_does_not_take_is_reported(card):
    card.machine.answers["somnobox serve"] = None
    assert "password was not taken: it failed" in card.boot(TEXT)[0]


def test_the_owners_edits_of_the_config_file_stand(card):
    card.boot(TEXT)
    config = card.machine.config
    config.write_text(config.read_text().replace("5556", "6000") + "[night]\nexpected_hours = 7\n")
    card.boot(TEXT.replace("pieeg-16", "simulated"))
    loaded = load_config(config)
    assert (loaded.feed.address.port, loaded.night.expected_hours, loaded.simulate) == (
        6000,
        7,
        True,
    )


def test_a_new_board_restarts_the_box_once(card):
    card.boot(TEXT)
    assert [setup.select_overlay(card.machine) for _ in range(2)] == [True, False]
    assert card.machine.boot.overlay == "pieeg-16"


def test_a_newer_board_leaves_the_first_release_an_overlay_that_it_has(card):
    (card.machine.root / "boot/overlays/pieeg-16-light.dtbo").touch()
    card.boot(TEXT.replace("pieeg-16", "pieeg-16-light"))
    setup.select_overlay(card.machine)
    assert card.machine.boot.overlay == setup.remembered(card.machine)["board"] == "pieeg-16-light"
    applied = card.machine.state / "setup.json"
    assert '"board": "pieeg-16",' in applied.read_text()
    # As when the first release has taken another board from the setup file.
    applied.write_text(applied.read_text().replace('"pieeg-16"', '"somnobox-8"'))
    assert setup.remembered(card.machine)["board"] == "somnobox-8"


@pytest.mark.parametrize("board", ["somnobox-8", "pieeg-8-light"])
def test_a_board_chosen_on_the_page_gets_its_overlay_at_the_next_start(card, board, monkeypatch):
    (card.machine.root / f"boot/overlays/{board}.dtbo").touch()
    monkeypatch.setattr("appliance.config.loading._check_profile", lambda name: None)
    monkeypatch.setattr(config_file, "lay_out", lambda board: None)
    card.boot(TEXT)
    setup.select_overlay(card.machine)
    config_file.save(card.machine.config, {("board", "profile"): board})
    card.boot()
    assert [setup.select_overlay(card.machine) for _ in range(2)] == [True, False]
    assert card.machine.boot.overlay == load_config(card.machine.config).board.profile == board


@pytest.mark.parametrize(
    "text", ['board.profile = "../mine.toml"', "[board", "board = 1", "simulate = true"]
)
def test_a_config_file_that_names_no_known_board_leaves_the_overlay(card, text):
    card.boot(TEXT)
    setup.select_overlay(card.machine)
    card.machine.config.write_text(text)
    assert not setup.select_overlay(card.machine)
    assert card.machine.boot.overlay == "pieeg-16"


def test_the_box_makes_its_ssh_key_and_admits_the_owners_until_told_not_to(card, need):
    need("ssh-keygen")
    state = card.machine.state
    (state / "ssh_host_ed25519_key").unlink()
    card.boot(TEXT)
    public = card.machine.run("ssh-keygen", "-yf", state / "ssh_host_ed25519_key").stdout
    assert card.boot(f"ssh_key = {public}") == []
    assert (state / "authorized_keys").read_text().split() == public.split()[:2]
    card.boot("ssh_key = none")
    assert not (state / "authorized_keys").read_text()


@given(st.lists(st.binary(max_size=8) | st.sampled_from([b"password", b"=", b"\n", b"\xff\xfe"])))
def test_any_bytes_are_read_and_keep_their_length(pieces):
    raw = b"".join(pieces)
    assert len(setup_file.parse(raw, CHECKS).without_secrets) == len(raw)


def test_who_sleeps_goes_where_the_first_release_does_not_read_it(card):
    assert card.boot(TEXT + "Subject = P07\nage = 34,5\nsex = F\n") == []
    assert "study" not in card.machine.config.read_text()
    assert card.boot(card.file.read_text().replace("sex = F", "sex = none")) == []
    assert load_config(card.machine.config).study.known() == {"subject": "P07", "age_years": 34.5}


def wifi_settings(card):
    lines = (card.machine.state / "wifi.conf").read_text().splitlines()
    return dict(line.split("=") for line in lines if "=" in line)


def test_wpa3_gets_the_passphrase_and_wpa2_its_key_also_after_another_change(card):
    card.boot(TEXT)
    card.boot("wifi_country = FR")
    settings = wifi_settings(card)
    assert (bytes.fromhex(settings["sae_password"]), settings["psk"]) == (b"password", IEEE_KEY)
    assert {"WPA-PSK", "SAE"} <= set(settings["key_mgmt"].split())
    assert (card.machine.state / "wifi.conf").stat().st_mode & 0o077 == 0


def test_wpa3_is_not_offered_without_the_passphrase_of_the_present_key(card):
    card.boot(TEXT)
    memory = card.machine.state / "setup.json"
    memory.write_text(memory.read_text().replace(IEEE_KEY, "ab" * 32))  # As 0.1.0 would.
    for line, key in (("wifi_country = FR", "ab" * 32), (f"wifi_password = {IEEE_KEY}", IEEE_KEY)):
        card.boot(line)
        settings = wifi_settings(card)
        assert (settings["psk"], "SAE" in settings["key_mgmt"]) == (key, False)


def test_a_missing_radio_is_reported_once_and_until_there_is_one(card):
    def check():
        card.written = False
        setup.check_wifi(card.machine, card.folder, lambda: setattr(card, "written", True))
        return card.written

    [mistake] = card.boot(TEXT.replace("= DE", "= Germany"))
    assert check()
    first, second = card.boot()
    assert (first, card.written, check()) == (mistake, False, False)
    assert "wlan0" in second
    assert "brcmfmac43436-sdio.bin" in second
    (card.machine.root / "sys/class/net/wlan0").mkdir(parents=True)
    assert check()
    assert card.boot() == [mistake]


def test_firmware_that_cannot_be_taken_is_reported(card):
    (card.folder / "brcmfmac43436-sdio.bin").write_text("\n<!DOCTYPE html>")
    assert "web page" in card.boot(TEXT)[0]


def test_nights_go_to_the_usb_disk_and_after_a_rollback_to_the_card(card):
    machine = card.machine
    assert card.boot(TEXT + "Storage = USB\n") == []
    assert load_config(machine.config).data_folder == mounts.USB_DISK / "nights"
    assert machine.settings()["data"] == "nights"
    assert card.boot("storage = card") == []
    assert load_config(machine.config).data_folder == machine.product_state / "nights"


@pytest.mark.parametrize("line", ['psk="open sesame"', "WLAN Passphrase: open sesame"])
def test_a_password_under_an_unknown_name_is_erased_too(line):
    found = setup_file.parse(f"name = bed\n{line}\n".encode(), ["name", *setup_file.SECRETS])
    assert found.mistakes and b"sesame" not in found.without_secrets
    assert b"name = bed" in found.without_secrets
