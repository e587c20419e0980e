"""`somnobox export`: a night as files for other tools."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from appliance.cli.progress import Progress
from appliance.cli.sigterm import unwinding_on_sigterm
from appliance.signals import InputError
from appliance.storage.exports import FORMATS, export_night
from appliance.storage.exports.bids import DEFAULT_SUBJECT
from appliance.storage.night import Night
from appliance.storage.night.store import find_damage
from appliance.storage.recordings import night_folder

EXAMPLE = "somnobox export nights/2026-03-01_223000 --format edf --out exports"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("night", type=Path, metavar="NIGHT", help="a night's folder")
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=FORMATS,
        required=True,
        help="edf: high-passed, for any viewer; bdf: unfiltered; snirf: the light; "
        "bids: bdf and snirf in a dataset",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder, or the BIDS dataset"
    )
    parser.add_argument("--name", help="the sleeper's name, for the headers (default: none)")
    parser.add_argument(
        "--subject",
        default=DEFAULT_SUBJECT,
        metavar="LABEL",
        help="the sleeper's label in a BIDS dataset (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> int:
    folder = night_folder(arguments.night)
    if folder is None:
        cause = "this is a file" if arguments.night.exists() else "there is no such folder"
        raise InputError(f"{arguments.night}: {cause}; name a night that 'somnobox nights' lists")
    night = Night(folder)
    with unwinding_on_sigterm(), Progress("Exporting") as progress:
        path = export_night(
            night,
            arguments.format,
            arguments.out,
            name=arguments.name,
            subject=arguments.subject,
            progress=progress,
        )
    for note in _notes(night):
        print(f"{night.name}: {note}", file=sys.stderr)
    print(path)
    return 0


def _notes(night: Night) -> list[str]:
    notes = [*night.notes, *(f"It is damaged: {fault}" for fault in find_damage(night.path))]
    if night.is_recording:
        notes.append("It is still being recorded, and was written as far as it has come.")
    elif not night.table("epochs"):
        notes.append(
            f"It has no stages or events yet; 'somnobox analyze {night.path} --out {night.path}' "
            "adds them."
        )
    return notes
