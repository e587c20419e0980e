"""`somnobox lights-off`: what the service runs after the supervisor ends, however it ended."""

import contextlib
from typing import Annotated

import msgspec

from appliance.cli.flags import Flag

EXAMPLE = "somnobox lights-off"


class Options(msgspec.Struct, kw_only=True):
    config: Annotated[str | None, Flag("the config file, which names the profile", "F")] = None


def run(options: Options) -> int:
    from appliance.config import load_config
    from appliance.hardware.layout import lay_out
    from appliance.hardware.linux import NoBoardError, lights_off
    from appliance.hardware.settings import BoardSettings
    from appliance.signals import InputError

    try:
        board = load_config(options.config).board
        layout = lay_out(BoardSettings(profile=board.profile, pi=board.pi))
    except (InputError, OSError):
        # A slip in the config file must not keep an LED on, so the usual pins are tried.
        with contextlib.suppress(InputError):
            lights_off(lay_out(BoardSettings()))
        raise
    try:
        lights_off(layout)
    except NoBoardError:
        print("No board is connected, so there are no LEDs to switch off.")
        return 0
    print("The LEDs are off." if layout.profile.probe else f"{layout.profile.title} has no LEDs.")
    return 0
