"""The real boot script in a real U-Boot under QEMU. Its kernels are no kernels, so every start
fails and one run shows the whole order in which the script tries the slots."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from somnobox_system import boot_state

from tests.image import IMAGE
from tests.image.emulated.box import usb_options
from tests.image.signing import run

U_BOOT = Path("/usr/lib/u-boot/qemu_arm64/u-boot.bin")
WITH_OUR_PYTHON = os.environ | {"PYTHON": sys.executable}


def make_card(folder, damaged):
    card = folder / "card.img"
    run("truncate", "-s", "24M", card)
    run("sfdisk", "-q", card, input="16M,2M,c,*\n18M,2M\n20M,2M\n")
    script = folder / "boot.scr"
    run("mkimage", "-Aarm64", "-Tscript", "-Cnone", "-d", IMAGE / "boot/boot.cmd", script)
    run("mformat", "-i", f"{card}@@16M", "-T", 4096, "-h", 2, "-s", 32)
    run("mcopy", "-i", f"{card}@@16M", script, "::")
    for slot, offset in (("A", 18 << 20), ("B", 20 << 20)):
        boot = folder / slot / "boot"
        boot.mkdir(parents=True)
        (boot / "Image").write_text("kernel")
        (boot / "initrd").write_text("disk")
        run("bash", "-c", f". {IMAGE}/common.sh; seal {boot}/*", env=WITH_OUR_PYTHON)
        if slot == damaged:
            (boot / "Image").write_bytes((boot / "Image").read_bytes().replace(b"k", b"K", 1))
        run("mke2fs", "-qF", "-t", "ext2", "-E", f"offset={offset}", "-d", boot.parent, card, "2M")
    return card


def console_until_no_slot_starts(card, options=""):
    command = f"""qemu-system-aarch64 -M virt -cpu cortex-a72 -m 512 -nographic -nic none
        -bios {U_BOOT} -drive file={card},format=raw,if=virtio {options}""".split()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qemu:
        try:
            shown = b""
            while b"no slot starts" not in shown:
                shown += (more := qemu.stdout.read1())
                assert more
                assert b"dhcp" not in shown.lower(), shown.decode()
        finally:
            qemu.kill()
    return shown.decode()


def slots_started(card):
    """Each start as its slot, with `?` if it is a trial."""
    starts = re.findall(r"starting slot (.) with (.*)", console_until_no_slot_starts(card))
    return [slot + "?" * ("somnobox.trial" in words) for slot, words in starts]


@pytest.fixture(autouse=True)
def _tools(need):
    need("qemu-system-aarch64", "mkimage", "mformat", "sfdisk")
    if not U_BOOT.exists():
        pytest.skip("u-boot-qemu is not installed; see .ci/run")


def test_a_new_slot_is_tried_first_also_from_the_second_copy_and_each_start_costs_a_try(tmp_path):
    card = make_card(tmp_path, damaged=None)
    with boot_state.changing(card) as state:
        state.try_next("B")
    with card.open("r+b") as file:
        file.seek(boot_state.COPY_OFFSETS[0])
        file.write(b"torn")
    assert slots_started(card)[:3] == ["B?", "A", "A"]
    assert boot_state.load(card).tries == {"A": 8, "B": 1}
    raw = card.read_bytes()
    assert len({raw[offset:][:4096] for offset in boot_state.COPY_OFFSETS}) == 1


def test_a_damaged_kernel_is_never_started_and_a_lost_state_still_boots(tmp_path):
    assert set(slots_started(make_card(tmp_path, damaged="A"))) == {"B?"}


def test_a_slot_with_no_tries_left_gives_way_to_the_good_one(tmp_path):
    card = make_card(tmp_path, damaged=None)
    with boot_state.changing(card) as state:
        state.confirm("B")
        state.first, state.tries["A"] = "A", 0
    assert slots_started(card)[0] == "B"


def test_a_second_card_on_usb_is_neither_read_for_its_boot_state_nor_written(tmp_path):
    card, second, flash = make_card(tmp_path, damaged=None), tmp_path / "b.img", tmp_path / "flash"
    second.write_bytes(card.read_bytes())
    for path, slot in ((card, "A"), (second, "B")):
        with boot_state.changing(path) as state:
            state.confirm(slot)
    before = second.read_bytes()
    # As on the Pi: USB is started, and the script is taken from the card.
    settings = """bootdelay=0
fdt_addr=0x40000000
ramdisk_addr_r=0x44000000
devtype=virtio
devnum=0
bootcmd=pci enum; usb start; virtio scan; load virtio 0:1 0x40200000 boot.scr; source 0x40200000
"""
    run("mkenvimage", "-s", "0x40000", "-o", flash, "-", input=settings)
    run("truncate", "-s", "64M", flash)
    options = f"-drive file={flash},format=raw,if=pflash,index=1 -device usb-ehci"
    shown = console_until_no_slot_starts(card, f"{options} {usb_options([second])}")
    assert "1 Storage Device(s) found" in shown
    assert re.findall("starting slot (.)", shown)[0] == "A"
    assert boot_state.load(card).tries["A"] == boot_state.GOOD_TRIES - 1
    assert second.read_bytes() == before
