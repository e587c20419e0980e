"""Firmware that the owner has put on the boot partition, for a radio that Debian has none for."""

from __future__ import annotations

import codecs
import dataclasses
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

MAX_BYTES = 16 << 20
MAX_FILES = 64
_MAX_DEPTH = 4
_SMALLEST_PROGRAM_BYTES = 1024
_LITTER = ("thumbs.db", "desktop.ini", "__macosx")
# With what a browser, Explorer or Finder adds to a second copy, or to a kind that it does not know.
_BROADCOM = re.compile(
    r"(brcmfmac[\w,.-]+?)(?: ?\(\d+\)| \d+|(?: -)? copy)?\.(bin|txt|clm_blob)(?:\.txt|\.bin|\.dms)?"
)
# Raspberry Pi's name for the Zero 2 W's second chip, and the one that Debian's kernel asks for.
_KERNEL_NAMES = {"brcmfmac43436-sdio": "brcmfmac43430b0-sdio"}


@dataclasses.dataclass
class Firmware:
    files: dict[str, bytes] = dataclasses.field(default_factory=dict)
    """By the name that the kernel asks for."""
    mistakes: list[str] = dataclasses.field(default_factory=list)


def find(boot: Path) -> Firmware:
    """Takes `brcmfmac*` from the top of the partition, and everything in its folder `firmware`."""
    found, disputed = Firmware(), set()
    paths = list(itertools.islice(_candidates(boot), MAX_FILES + 1))
    if len(paths) > MAX_FILES or sum(path.stat().st_size for path in paths) > MAX_BYTES:
        limit = f"more than {MAX_FILES} files or {MAX_BYTES >> 20} MB of it"
        return Firmware(mistakes=[f"No firmware was taken: there are {limit}; keep only yours."])
    for path in paths:
        name, content = _kernel_name(path.relative_to(boot)), path.read_bytes()
        if name and name.endswith(".txt"):
            content = _plain_text(content)
        if fault := _fault(name, content):
            found.mistakes.append(f"{path.name!a} was not taken: {fault}.")
        elif found.files.setdefault(name, content) != content:
            found.mistakes.append(f"{path.name!a} is there twice, and the two differ; keep one.")
            disputed.add(name)
    found.files = {name: content for name, content in found.files.items() if name not in disputed}
    for name in found.files:
        if name.endswith("b0-sdio.bin") and name.replace(".bin", ".txt") not in found.files:
            found.mistakes.append("The Wi-Fi firmware lacks its .txt file; add that too.")
    return found


def install(boot: Path, target: Path) -> None:
    """FAT does not keep every name's letter case, so each file is there in lower case too."""
    for name, content in find(boot).files.items():
        for path in {target / name, target / name.lower()}:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        print(f"Took the firmware {name!a} from the card.")


def _candidates(boot: Path) -> Iterator[Path]:
    for path in sorted(boot.iterdir()):
        if path.name.lower() == "firmware" or path.name.lower().startswith("brcm"):
            yield from _files(path, _MAX_DEPTH)


def _files(path: Path, depth: int) -> Iterator[Path]:
    if path.name.startswith(".") or path.name.lower() in _LITTER:
        return
    if path.is_file():
        yield path
    elif path.is_dir() and depth:
        for inner in sorted(path.iterdir()):
            yield from _files(inner, depth - 1)


def _kernel_name(path: Path) -> str:
    """Empty for a file that is not named as firmware is."""
    if match := _BROADCOM.fullmatch(path.name.lower()):
        return f"brcm/{_KERNEL_NAMES.get(match[1], match[1])}.{match[2]}"
    top, *folders = path.parent.parts or [""]
    if top.lower() != "firmware" or path.name.lower().startswith("brcmfmac"):
        return ""
    return "/".join([*map(str.lower, folders), path.name])


def _plain_text(content: bytes) -> bytes:
    """As the driver reads it, also if an editor has saved it."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    return re.sub(rb"\r\n?", b"\n", content.removeprefix(codecs.BOM_UTF8))


def _fault(name: str, content: bytes) -> str | None:
    if re.match(rb"(?i)\s*<(!doctype|html)", content):
        return "it is a web page; download the raw file"
    if content.startswith(b"PK\3\4"):
        return "it is a ZIP archive; unpack it"
    if not name:
        return "its name should end in .bin, .txt or .clm_blob"
    if len(content) < (_SMALLEST_PROGRAM_BYTES if name.endswith(".bin") else 1):
        return "it is empty or only a link; download the file itself"
    return None
