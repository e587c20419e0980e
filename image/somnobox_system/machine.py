"""The running box: where its files are, which slot it started, and what its services are doing."""

from __future__ import annotations

import json
import os
import subprocess
import time
import tomllib
from pathlib import Path
from typing import Any

USB_DATA = "/media/somnobox/nights"
_STATUS_TIMEOUT_S = 120
# The recorder appends every second.
_GROWTH_WAIT_S = 3.0


def save(path: Path, text: str, mode: int = 0o644, owner: tuple[int, int] | None = None) -> None:
    """Replaces a file so that a power cut leaves the old text or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.unlink(missing_ok=True)
    # Exclusive, because some folders belong to the service user and root must follow no link there.
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        if owner:
            os.fchown(file.fileno(), *owner)
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def load_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return {}


class Machine:
    def __init__(self, root: Path = Path("/")) -> None:
        self.root = root
        self.card = root / "dev/somnobox/card"
        self.keyring = root / "etc/rauc/keyring.pem"
        self.state = root / "var/lib/somnobox-system"
        self.product_state = root / "var/lib/somnobox"
        self.config = self.product_state / "config.toml"
        self.runtime = root / "run/somnobox-update"
        self.release = load_json(root / "usr/share/somnobox/release.json")
        words = (root / "proc/cmdline").read_text().split()
        self.boot_notes = dict(word.partition("=")[::2] for word in words)
        self.slot = self.boot_notes["rauc.slot"]

    def run(
        self, *words: str | Path, text: str = "", timeout_s: float | None = None
    ) -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(
                words,
                input=text,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=timeout_s,
                check=False,
            )
        except subprocess.TimeoutExpired:
            return subprocess.CompletedProcess(words, 1, "", f"{words[0]} did not answer")

    def give_to_product(self, path: Path) -> None:
        self.run("chown", "somnobox:somnobox", path)

    def restart(self) -> None:
        self.run("systemctl", "--no-block", "reboot")

    def settings(self) -> dict[str, Any]:
        """The product's config file, or nothing if it cannot be read."""
        try:
            return tomllib.loads(self.config.read_text("utf-8-sig"))
        except (OSError, ValueError):
            return {}

    def supervisor_state(self) -> str | None:
        try:
            answer = self.run("somnobox", "status", "--json", timeout_s=_STATUS_TIMEOUT_S)
            return str(json.loads(answer.stdout)["state"])
        except (ValueError, KeyError, TypeError):
            return None

    def signal_sizes(self) -> dict[Path, int]:
        data = str(self.settings().get("data", "nights"))
        sizes = {}
        # A night that starts without its data disk is recorded on the card.
        folders = (self.product_state / name for name in {data, "nights", USB_DATA})
        for path in (path for folder in folders for path in folder.glob("*/signals.bdf")):
            try:
                sizes[path] = path.stat().st_size
            except FileNotFoundError:
                continue
        return sizes

    def signals_grew(self, before: dict[Path, int]) -> bool:
        return any(size > before.get(path, -1) for path, size in self.signal_sizes().items())

    def night_in_progress(self) -> bool:
        """A silent supervisor may still be recording, or may be what an update would mend."""
        before = self.signal_sizes()
        if state := self.supervisor_state():
            return state in ("recording", "finishing")
        time.sleep(_GROWTH_WAIT_S)
        return self.signals_grew(before)
