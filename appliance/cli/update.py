"""`somnobox update`: install a signed bundle, go back, or say which version runs."""

from typing import Annotated

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.progress import Progress
from appliance.signals import InputError
from appliance.updates import client

EXAMPLE = "somnobox update somnobox-0.2.0.raucb"

_STATES = {
    "installing": "An update is being installed.",
    "restarting": "The box is restarting into another version.",
    "trial": "This version is on trial, and is kept once the supervisor and the page are up.",
}


class Options(msgspec.Struct, kw_only=True):
    source: Annotated[
        str | None,
        Flag(
            "the bundle; with none, show the version and how the last update went",
            "FILE|URL",
            positional=True,
            nargs="?",
            exclusive=True,
        ),
    ] = None
    roll_back: Annotated[bool, Flag("go back to the previous version", exclusive=True)] = False
    json: Annotated[bool, Flag("show the version and state as JSON", exclusive=True)] = False
    allow_older: Annotated[bool, Flag("install even if a newer version is running")] = False


def run(options: Options) -> int:
    if options.roll_back:
        version = client.roll_back()
    elif options.source is not None:
        with Progress("Updating") as progress:
            version = client.install(
                options.source, allow_older=options.allow_older, progress=progress
            )
    else:
        status = client.status()
        print(msgspec.json.encode(status).decode() if options.json else _describe(status))
        return 0
    print(f"Restarting into version {version}. If it does not come up, the box returns by itself.")
    return 0


def _describe(status: client.UpdateStatus) -> str:
    if not status.supported:
        raise InputError("this is not the Somnobox OS image; update it with 'make install'")
    lines = [
        f"Version {status.version} in slot {status.slot}.",
        status.previous_version and f"The other slot holds version {status.previous_version}.",
        status.development_key and "This box trusts a DEVELOPMENT key, made when it was built.",
        _STATES.get(status.state),
        status.message,
    ]
    return "\n".join(line for line in lines if line)
