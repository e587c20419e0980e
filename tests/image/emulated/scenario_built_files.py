"""What the build has made, checked without starting Linux."""

import re
from datetime import datetime

import pytest

from tests.image.emulated.box import Card, emulating, wait_for
from tests.image.signing import run

_CARD_CONTROLLERS = {
    "bcm2711-rpi-4-b.dtb": "/emmc2bus/mmc@7e340000",
    "bcm2837-rpi-3-b.dtb": "/soc/mmc@7e202000",
    "bcm2837-rpi-zero-2-w.dtb": "/soc/mmc@7e202000",
}


@pytest.fixture(scope="module")
def card(image, tmp_path_factory):
    card = Card(tmp_path_factory.mktemp("card") / "card.img")
    card.flash(image, size_gib=4)
    yield card
    card.path.unlink()


def copied(card, name, folder):
    (folder / name).write_bytes(card.read_file(name))
    return folder / name


def test_the_pi_4s_firmware_is_new_enough_for_current_boards_and_listed_as_such(card, build):
    built = re.search(rb"VC_BUILD_ID_TIME: (\w+ +\d+ \d{4})", card.read_file("start4.elf"))[1]
    assert datetime.strptime(built.decode(), "%b %d %Y").year >= 2026
    [listing] = build.glob("somnobox-*-packages.csv")
    listed = re.search(r"(?m)^raspi-firmware,1\.(\d{4}).*Proprietary", listing.read_text())
    assert int(listed[1]) >= 2026


@pytest.mark.parametrize(("name", "controller"), _CARD_CONTROLLERS.items())
def test_the_card_is_mmc_0_on_each_pi(card, tmp_path, name, controller):
    assert run("fdtget", copied(card, name, tmp_path), "/aliases", "mmc0").strip() == controller


def test_u_boot_finds_its_settings_though_the_wifi_controller_comes_first(card, tmp_path):
    """It does in a Pi 4's tree. QEMU has no Pi 4, so a 3B's tree is put in that order."""
    tree, console = copied(card, "bcm2837-rpi-3-b.dtb", tmp_path), tmp_path / "console"
    source = run("dtc", "-q", "-O", "dts", tree)
    wifi_first = source.replace("\n/ {", "\n/ { soc { mmc@7e300000 { }; }; };\n/ {", 1)
    run("dtc", "-q", "-o", tree, input=wifi_first)
    console.touch()
    options = f"""-M raspi3b -nic none -kernel {copied(card, "u-boot.bin", tmp_path)} -dtb {tree}
        -drive file={card.path},format=raw,if=sd,snapshot=on
        -chardev file,id=both,path={console},mux=on -serial chardev:both -serial chardev:both"""
    with emulating(*options.split()):
        wait_for("U-Boot", lambda: b"blocks written: OK" in console.read_bytes(), 0.2)
    assert "Loading Environment from FAT... OK" in console.read_text(errors="replace")
