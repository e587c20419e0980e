"""Lists the packages in a root file system as CSV, with their versions and licenses."""

from __future__ import annotations

import csv
import email
import importlib.metadata
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_SITE = "usr/lib/python3/dist-packages"
_TREES = f"{_SITE}/appliance/analysis/staging/trees"


class Package(NamedTuple):
    package: str
    version: str
    origin: str
    licenses: str
    notice: str


def license_names(notice: str) -> str:
    """Older Debian notices have no `License:` fields, and most of those cite a common text."""
    names = re.findall(r"^License: *(\S.*?) *$", notice, re.MULTILINE) or re.findall(
        r"common-licenses/([\w.+-]*[\w+])", notice
    )
    return "; ".join(dict.fromkeys(names)) or "see the notice"


def debian_packages(root: Path) -> Iterator[Package]:
    for paragraph in (root / "var/lib/dpkg/status").read_text().strip().split("\n\n"):
        fields = email.message_from_string(paragraph)
        notice = f"usr/share/doc/{fields['Package']}/copyright"
        names = license_names((root / notice).read_text(errors="replace"))
        yield Package(fields["Package"], fields["Version"], "Debian", names, f"/{notice}")


def python_packages(root: Path) -> Iterator[Package]:
    """Those that no Debian package owns."""
    owned = "".join(path.read_text() for path in root.glob("var/lib/dpkg/info/python3-*.list"))
    for folder in (root / _SITE).glob("*.dist-info"):
        if f"/{folder.name}\n" in owned:
            continue
        fields = importlib.metadata.PathDistribution(folder).metadata
        stated = [*fields.get_all("License-Expression", []), *fields.get_all("License", [])]
        names = stated[0].splitlines()[0] if stated else "see the notice"
        yield Package(fields["Name"], fields["Version"], "Python", names, f"/{_SITE}/{folder.name}")


def main(root: Path) -> None:
    yasa = importlib.metadata.version("yasa")
    notice = f"/{_TREES}/LICENSE.txt"
    model = Package("yasa (trained trees)", yasa, "Python", "BSD-3-Clause", notice)
    packages = [*debian_packages(root), *python_packages(root), model]
    if (root / (notice := "usr/share/somnobox/model/LICENSE.txt")).exists():
        packages.append(Package("RobustSleepNet (weights)", "2021", "Authors", "MIT", f"/{notice}"))
    packages.sort()
    csv.writer(sys.stdout, lineterminator="\n").writerows([Package._fields, *packages])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
