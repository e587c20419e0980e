"""`somnobox model`: show, add or remove the staging network's weights."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec

from appliance.analysis.staging.network_weights import (
    NETWORK_NAME,
    TREES_NAME,
    load_weights,
    weights_file,
)
from appliance.cli.flags import Flag
from appliance.cli.progress import Progress
from appliance.results.model import add_weights, remove_weights
from appliance.signals import InputError

EXAMPLE = "somnobox model add"
USAGE = "%(prog)s [show | add [DIR] | remove]"


class Options(msgspec.Struct, kw_only=True):
    action: Annotated[
        Literal["show", "add", "remove"],
        Flag("the weights are kept in $SOMNOBOX_MODEL_DIR, or else in the cache", positional=True),
    ] = "show"
    folders: Annotated[
        list[Path] | None,
        Flag(
            "the authors' files; without it, add downloads them (5 MB)",
            "DIR",
            positional=True,
            nargs="+",
        ),
    ] = None


def run(options: Options) -> int:
    folders = options.folders or []
    folder = folders[0] if folders else None
    if folders[1:] or (folder and options.action != "add"):
        raise InputError("only 'somnobox model add' takes a folder, and only one")
    if options.action == "add":
        with Progress("Reading" if folder else "Downloading") as progress:
            add_weights(folder, progress)
    elif options.action == "remove":
        print("The weights were removed." if remove_weights() else "There were no weights.")
    if load_weights():
        print(f"Nights are staged by {TREES_NAME} and {NETWORK_NAME} ({weights_file()}).")
    else:
        print(f"Nights are staged by {TREES_NAME} alone. 'somnobox model add' adds {NETWORK_NAME}.")
    return 0
