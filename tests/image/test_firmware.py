import random

import pytest
from somnobox_system import firmware

PROGRAM = random.Random(1).randbytes(4096)
SETTINGS = b"# NVRAM\nboardtype=0x0726\n"
NAME = "brcmfmac43436-sdio"
WANTED = {"brcm/brcmfmac43430b0-sdio.bin": PROGRAM, "brcm/brcmfmac43430b0-sdio.txt": SETTINGS}


def find(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return firmware.find(folder)


@pytest.mark.parametrize(
    ("program", "settings", "text"),
    [
        (f"{NAME}.bin", f"{NAME}.txt", SETTINGS),
        ("brcmfmac43430b0-sdio.bin", "brcmfmac43430b0-sdio.txt", SETTINGS),
        (f"{NAME}.bin".upper(), f"{NAME}.txt.txt".title(), SETTINGS.replace(b"\n", b"\r\n")),
        (f"Firmware/{NAME} (1).bin", f"Firmware/{NAME} - Copy.txt", b"\xef\xbb\xbf" + SETTINGS),
        (f"firmware/brcm/{NAME} 2.bin", f"brcm/{NAME}.txt", SETTINGS.decode().encode("utf-16")),
    ],
    ids=range(5),
)
def test_the_files_are_taken_however_they_were_saved(tmp_path, program, settings, text):
    litter = [f"._{NAME}.bin", "firmware-license.txt", "start4.elf"]
    litter += [f"firmware/{name}" for name in (".DS_Store", f"._{NAME}.txt", "Thumbs.db")]
    found = find(tmp_path, {program: PROGRAM, settings: text} | dict.fromkeys(litter, b"\0\5"))
    assert found == firmware.Firmware(WANTED)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({f"{NAME}.bin": b"\n\n<!DOCTYPE html>" + PROGRAM}, "web page"),
        ({f"{NAME}.bin": b"../cypress/cyfmac43430-sdio.bin"}, "only a link"),
        ({f"{NAME}.zip": b"PK\3\4" + PROGRAM}, "unpack it"),
        ({NAME: PROGRAM}, "should end in .bin"),
        ({f"{NAME}.bin": PROGRAM, f"{NAME} (1).bin": PROGRAM[::-1]}, "keep one"),
        ({f"{NAME}.bin": bytes(firmware.MAX_BYTES + 1)}, "16 MB"),
        ({f"firmware/{n}.bin": PROGRAM for n in range(firmware.MAX_FILES + 1)}, "64 files"),
    ],
    ids=range(7),
)
def test_what_is_no_firmware_is_refused_with_its_cause(tmp_path, files, words):
    found = find(tmp_path, files)
    [mistake] = found.mistakes
    assert words in mistake
    assert not found.files


def test_a_missing_settings_file_is_named(tmp_path):
    assert "lacks its .txt" in find(tmp_path, {f"{NAME}.bin": PROGRAM}).mistakes[0]


def test_an_adapters_firmware_keeps_its_folder_and_is_found_in_either_case(tmp_path):
    find(tmp_path / "boot", {"FIRMWARE/MediaTek/WIFI_RAM.bin": PROGRAM})
    firmware.install(tmp_path / "boot", tmp_path / "run")
    for name in ("WIFI_RAM.bin", "wifi_ram.bin"):
        assert (tmp_path / "run/mediatek" / name).read_bytes() == PROGRAM
