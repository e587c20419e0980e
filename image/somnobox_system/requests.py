"""The two ways in which an update arrives: the socket, which also sets the clock, and a stick."""

from __future__ import annotations

import contextlib
import json
import socket
from pathlib import Path
from typing import IO, Any

from . import Refusal, bundles, clock, history, installer
from .machine import Machine

_MAX_REQUEST_BYTES = 1024
# An upload that stalls for this long must give up its turn.
_SILENCE_S = 300


def serve(machine: Machine, connection: socket.socket) -> None:
    """One request: a line of JSON and, once we are `ready`, the bundle. We answer in JSON lines."""

    def answer(**fields: Any) -> None:
        # An install goes on when the browser that began it is closed.
        with contextlib.suppress(OSError):
            connection.sendall(json.dumps(fields).encode() + b"\n")

    connection.settimeout(_SILENCE_S)
    try:
        with connection.makefile("rb") as stream:
            request = _read_request(stream)
            if request["request"] == clock.REQUEST:  # It waits for no night and no update.
                answer(**clock.set_clock(request, machine.root, machine.run))
                return
            with installer.turn(machine):
                if request["request"] == "roll_back":
                    version = installer.roll_back(machine)
                else:
                    installer.check_room(machine, request.get("size_bytes") or 0)
                    answer(ready=True)
                    version = installer.install(
                        machine,
                        stream,
                        request.get("size_bytes"),
                        request.get("allow_older") is True,
                        lambda share, step: answer(share=share, step=step),
                    )
    except Refusal as refusal:
        answer(refused=str(refusal))
    else:
        answer(version=version)
        machine.restart()


def _read_request(stream: IO[bytes]) -> dict[str, Any]:
    try:
        request = dict(json.loads(stream.readline(_MAX_REQUEST_BYTES)))
    except (ValueError, TypeError, OSError, RecursionError):
        request = {}
    known = request.get("request") in ("install", "roll_back", clock.REQUEST)
    if not known or not isinstance(request.get("size_bytes"), int | None):
        raise Refusal("the request was not understood; use 'somnobox update'")
    return request


def take_from_stick(machine: Machine, folder: Path) -> None:
    """Installs the newest bundle at the top of a stick. One that is left in does no harm."""
    # Names with a leading dot are the notes that macOS leaves beside each file.
    paths = [
        path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() == ".raucb" and not path.name.startswith(".") and path.is_file()
    ]
    versions, faults = {}, []
    for path in paths:
        try:
            versions[bundles.signed_version(machine, path)] = path
        except Refusal as refusal:
            faults.append(f"{path.name} on the USB stick: {refusal}")
    versions.pop(history.recall(machine).get("failed", ""), None)
    newest = max([machine.release["version"], *versions], key=bundles.version_key)
    if newest == machine.release["version"] and not faults:
        print("The stick holds no version that is new to this box.")
        return
    try:
        with installer.turn(machine):
            if newest == machine.release["version"]:
                raise Refusal(faults[0])
            size_bytes = versions[newest].stat().st_size
            installer.check_room(machine, size_bytes)
            with versions[newest].open("rb") as bundle:
                installer.install(machine, bundle, size_bytes, False, lambda share, step: None)
    except Refusal as refusal:
        print(f"Nothing was taken from the stick: {refusal}.")
    else:
        machine.restart()
