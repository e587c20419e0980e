"""At every start: does what the setup file on the boot partition says."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path

from . import Refusal, boot_state, firmware, product_config, setup_file, wifi
from .boot_state import DEFAULT_BOARD
from .machine import USB_DATA, Machine, load_json, save
from .setup_values import BRIDGES, CHECKS, NONE, SIMULATED

Values = dict[str, str]

# Windows hides a name's ending, so people add a second one.
_FILE_NAMES = ("somnobox.txt", "somnobox.txt.txt")
_ERRORS_NAME = "somnobox-errors.txt"
_MAX_MISTAKES = 30
_PASSWORD_TIMEOUT_S = 240


def remembered(machine: Machine) -> Values:
    return {"name": "somnobox", "board": DEFAULT_BOARD} | _load_applied(machine)


def _load_applied(machine: Machine) -> Values:
    known = load_json(machine.state / "setup.json")
    newer = known.pop("newer_board", "")
    return known | {"board": newer} if newer.startswith(f"{known.get('board')}-") else known


def _save_applied(machine: Machine, known: Values) -> None:
    """After a rollback, 0.1.0 starts with the overlay of `board`, so it must have that one."""
    if first := product_config.first_profile(known.get("board", "")):
        known = known | {"board": first, "newer_board": known["board"]}
    save(machine.state / "setup.json", json.dumps(known), 0o600)


def run(machine: Machine, folder: Path, make_writable: Callable[[], object]) -> None:
    """The boot partition is written only when it must be: FAT does not survive every power cut."""
    product_config.create(machine)
    _make_host_key(machine)
    mistakes, blanked = [], {}
    for path in filter(Path.is_file, (folder / name for name in _FILE_NAMES)):
        if path.stat().st_size > setup_file.MAX_BYTES:
            mistakes.append(f"{path.name} is too large to be a setup file; save it as plain text.")
            continue
        raw = path.read_bytes()
        parsed = setup_file.parse(raw, CHECKS)
        mistakes += [f"{path.name}: {line}" for line in parsed.mistakes + _apply(machine, parsed)]
        if parsed.without_secrets != raw:
            blanked[path] = parsed.without_secrets
    mistakes += firmware.find(folder).mistakes
    mistakes = mistakes[:_MAX_MISTAKES] + _what_is_missing(machine)
    # Whether that still holds is known only later, to `check_wifi`.
    mistakes += [line for line in _reported(folder) if line == wifi.NO_RADIO]
    print(*mistakes, sep="\n")
    if blanked:
        make_writable()
    for path, content in blanked.items():
        with path.open("r+b") as file:
            file.write(content)
    _report(folder, mistakes, make_writable)


def check_wifi(machine: Machine, folder: Path, make_writable: Callable[[], object]) -> None:
    """Adds a missing Wi-Fi radio to the mistakes, or takes it out."""
    mistakes = [line for line in _reported(folder) if line != wifi.NO_RADIO]
    if not wifi.has_radio(machine):
        print(wifi.NO_RADIO)
        mistakes.append(wifi.NO_RADIO)
    _report(folder, mistakes, make_writable)


def _reported(folder: Path) -> list[str]:
    try:
        with (folder / _ERRORS_NAME).open("rb") as file:
            return file.read(setup_file.MAX_BYTES).decode(errors="replace").splitlines()
    except FileNotFoundError:
        return []


def _report(folder: Path, mistakes: list[str], make_writable: Callable[[], object]) -> None:
    if mistakes == _reported(folder):
        return
    make_writable()
    if mistakes:
        (folder / _ERRORS_NAME).write_bytes("".join(f"{line}\r\n" for line in mistakes).encode())
    else:
        (folder / _ERRORS_NAME).unlink()


def select_overlay(machine: Machine) -> bool:
    """Whether the box must restart, since only U-Boot can apply the board's overlay."""
    board = _board_in_use(machine)
    if board in (None, SIMULATED, boot_state.load(machine.card).overlay):
        return False
    with boot_state.changing(machine.card) as boot:
        boot.overlay = str(board)
    return True


def _board_in_use(machine: Machine) -> str | None:
    """The config file's board, which the page can change. A custom one gets the setup file's."""
    if (profile := product_config.board_profile(machine)) is None:
        return None
    overlays = {path.stem for path in (machine.root / "boot/overlays").glob("*.dtbo")}
    named = (name for name in (profile or DEFAULT_BOARD, f"{profile}-8") if name in overlays)
    return next(named, remembered(machine)["board"])


def _apply(machine: Machine, parsed: setup_file.SetupFile) -> list[str]:
    """Only a value that has changed is applied, so a later edit of the config file stands."""
    before = _load_applied(machine)
    known, mistakes = dict(before), []
    for key, check in CHECKS.items():
        if key not in parsed.values:
            continue
        try:
            value = check(machine, parsed.values[key])
            if value != known.get(key):
                known |= _ACTIONS.get(key, _keep)(machine, key, value, known)
        except (Refusal, OSError) as error:
            mistakes.append(f"Line {parsed.line_numbers[key]}: {key} was not taken: {error}.")
    if known != before:
        wifi.write_settings(machine, known)
        _save_applied(machine, known)
    return mistakes


def _what_is_missing(machine: Machine) -> list[str]:
    known = remembered(machine)
    checks = {
        "The card's data partition cannot be read, so no night is recorded. "
        "Copy the card to rescue its nights, then flash it again.": (
            machine.root / "var/data-partition-lost"
        ).exists(),
        "The page has no password yet, so it cannot be reached; fill in password.": (
            "has_password" not in known
        ),
        "The Wi-Fi network has no password; fill in wifi_password, or write 'none' there.": (
            known.get("wifi_name") != known.get("wifi_key_for")
        ),
    }
    return [message for message, applies in checks.items() if applies]


def _make_host_key(machine: Machine) -> None:
    key = machine.state / "ssh_host_ed25519_key"
    if not key.exists():
        draft = key.with_name("new_host_key")
        draft.unlink(missing_ok=True)
        if not machine.run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", draft).returncode:
            save(key, draft.read_text(), 0o600)
            draft.unlink()


# Each action returns what is to be remembered, which is never the page's password.


def _keep(machine: Machine, key: str, value: str, known: Values) -> Values:
    return {key: value}


def _set_password(machine: Machine, key: str, value: str, known: Values) -> Values:
    command = ["somnobox", "serve", "--set-password"]
    answer = machine.run(*command, text=f"{value}\n", timeout_s=_PASSWORD_TIMEOUT_S)
    if answer.returncode:
        cause = answer.stderr.strip().rpartition("\n")[2].removeprefix("somnobox: ")
        raise Refusal(f"{cause}; write it again")
    return {"has_password": "yes"}


def _set_wifi_password(machine: Machine, key: str, value: str, known: Values) -> Values:
    if not (name := known.get("wifi_name")):
        raise Refusal("fill in wifi_name, and write the password again")
    return wifi.credentials(name, value)


def _set_time_zone(machine: Machine, key: str, value: str, known: Values) -> Values:
    draft = machine.state / "new_localtime"
    draft.unlink(missing_ok=True)
    draft.symlink_to(f"/usr/share/zoneinfo/{value}")
    os.replace(draft, machine.state / "localtime")
    return {key: value}


def _set_board(machine: Machine, key: str, value: str, known: Values) -> Values:
    product_config.change(machine, "", "simulate", value == SIMULATED)
    profile = DEFAULT_BOARD if value == SIMULATED else value
    product_config.change(machine, "board", "profile", profile)
    return {key: value}


def _set_network_feed(machine: Machine, key: str, value: str, known: Values) -> Values:
    host = "*" if value == "yes" else "127.0.0.1"
    product_config.change(machine, "feed", "endpoint", f"tcp://{host}:5556")
    return {key: value}


def _set_bridges(machine: Machine, key: str, value: str, known: Values) -> Values:
    for bridge in BRIDGES:
        switch = machine.product_state / f"enable-{bridge}"
        if bridge in value.split(","):
            save(switch, "")
        else:
            switch.unlink(missing_ok=True)
    return {key: value}


def _set_storage(machine: Machine, key: str, value: str, known: Values) -> Values:
    product_config.set_data_folder(machine, USB_DATA if value == "usb" else None)
    return {key: value}


def _set_ssh_key(machine: Machine, key: str, value: str, known: Values) -> Values:
    save(machine.state / "authorized_keys", "" if value == NONE else f"{value}\n", 0o600)
    return {key: value}


def _set_who(machine: Machine, key: str, value: str, known: Values) -> Values:
    setting = None if value == NONE else float(value) if key == "age" else value
    product_config.change(machine, "study", "age_years" if key == "age" else key, setting)
    return {key: value}


_ACTIONS = {
    "password": _set_password,
    "wifi_password": _set_wifi_password,
    "time_zone": _set_time_zone,
    "board": _set_board,
    "network_feed": _set_network_feed,
    "bridges": _set_bridges,
    "storage": _set_storage,
    "ssh_key": _set_ssh_key,
    **dict.fromkeys(("subject", "session", "condition", "age", "sex"), _set_who),
}
