"""`python3 -m somnobox_system JOB`: what each of root's units runs."""

from __future__ import annotations

import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from . import boot_state, firmware, requests, setup, stick, trial, wifi
from .machine import Machine


@contextlib.contextmanager
def _mounted(device: str) -> Iterator[Path]:
    folder = Path(os.environ["RUNTIME_DIRECTORY"], "mount")
    folder.mkdir(exist_ok=True)
    subprocess.run(["mount", "-o", "ro,nosuid,nodev,noexec", device, folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", folder], check=False)


def _setup(machine: Machine) -> None:
    try:
        with _mounted("/dev/somnobox/boot") as folder:
            setup.run(machine, folder, lambda: machine.run("mount", "-o", "remount,rw", folder))
    finally:
        socket.sethostname(setup.remembered(machine)["name"])
    if setup.select_overlay(machine):
        print("Restarting, to set up the pins for the board.")
        machine.restart()


def _firmware(machine: Machine) -> None:
    with _mounted("/dev/somnobox/boot") as folder:
        firmware.install(folder, Path(os.environ["RUNTIME_DIRECTORY"], "files"))


def _wifi_check(machine: Machine) -> None:
    wifi.wait_for_radio(machine)
    with _mounted("/dev/somnobox/boot") as folder:
        setup.check_wifi(machine, folder, lambda: machine.run("mount", "-o", "remount,rw", folder))


def _stick(machine: Machine, device: str) -> None:
    stick.look_at(machine, device, Path(os.environ["RUNTIME_DIRECTORY"], "mount"))


def _hello(machine: Machine) -> None:
    key = " (DEVELOPMENT key)" if machine.release["development_key"] else ""
    devices = sorted(map(str, [*Path("/dev").glob("spidev*"), *Path("/dev").glob("gpiochip*")]))
    units = ("somnobox", "somnobox-web", "ssh")
    supervisor, page, ssh = machine.run("systemctl", "is-active", *units).stdout.split()
    print(
        f"Somnobox {machine.release['version']}{key} is up in slot {machine.slot}. "
        f"Supervisor: {supervisor}. Page: {page}, at http://{socket.gethostname()}.local:8080. "
        f"SSH: {ssh}. Devices: {' '.join(devices) or 'none'}."
    )


_JOBS: dict[str, Callable[..., None]] = {
    "backend": lambda machine, *words: print(boot_state.rauc_backend(machine.card, *words)),
    "boot": trial.note_boot,
    "firmware": _firmware,
    "hello": _hello,
    "request": lambda machine: requests.serve(machine, socket.socket(fileno=0)),
    "setup": _setup,
    "stick": _stick,
    "trial": trial.judge,
    "wifi-check": _wifi_check,
}

_JOBS[sys.argv[1]](Machine(), *sys.argv[2:])
