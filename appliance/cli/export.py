"""`somnobox export`: a night as files for other tools."""

import sys
from pathlib import Path
from typing import Annotated

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.input_options import HypnogramFlag, HypnogramFormatFlags
from appliance.cli.progress import Progress
from appliance.cli.sigterm import unwinding_on_sigterm
from appliance.cli.terminal import TERMINAL
from appliance.results import inputs
from appliance.signals import InputError, Stage
from appliance.storage.exports import FORMATS, export_night
from appliance.storage.exports.bids import DEFAULT_SUBJECT
from appliance.storage.night import Night
from appliance.storage.night.journal import Scoring
from appliance.storage.night.store import find_damage
from appliance.storage.recordings import night_folder

EXAMPLE = "somnobox export nights/2026-03-01_223000 --format edf --out exports"


class Options(msgspec.Struct, kw_only=True):
    night: Annotated[Path, Flag("a night's folder", "NIGHT", positional=True)]
    format: Annotated[
        str,
        Flag(
            "edf: high-passed, for any viewer; bdf: unfiltered; snirf: the light; "
            "bids: bdf and snirf in a dataset",
            parse=str.lower,
            choices=FORMATS,
        ),
    ]
    out: Annotated[Path, Flag("the folder, or the BIDS dataset", "DIR")]
    name: Annotated[str | None, Flag("the sleeper's name, for the headers (default: none)")] = None
    subject: Annotated[
        str, Flag("the sleeper's label in a BIDS dataset (default: %(default)s)", "LABEL")
    ] = DEFAULT_SUBJECT
    five_stages: Annotated[bool, Flag("write the AASM's five stages, in which N4 is N3")] = False
    hypnogram: HypnogramFlag = None
    hypnogram_format: HypnogramFormatFlags
    scorer: Annotated[str, Flag("who scored the --hypnogram", "NAME")] = ""


def run(options: Options) -> int:
    folder = night_folder(options.night)
    if folder is None:
        cause = "this is a file" if options.night.exists() else "there is no such folder"
        raise InputError(f"{options.night}: {cause}; name a night that 'somnobox nights' lists")
    night = Night(folder)
    if options.hypnogram:
        found = inputs.fitted_hypnogram(
            options.hypnogram, night, options.hypnogram_format.options()
        )
        inputs.tell_of(found, TERMINAL).check_against(list(night.table("epochs").get("stage", ())))
        # For this export only: the night's journal is not written to.
        scorer = options.scorer.strip().encode(errors="replace").decode()
        night.scoring_entries = [*night.scoring_entries, Scoring(scorer, tuple(found.stages))]
    elif options.scorer:
        raise InputError("a scorer's name needs the scorer's stages; give --hypnogram too")
    with unwinding_on_sigterm(), Progress("Exporting") as progress:
        path = export_night(
            night,
            options.format,
            options.out,
            name=options.name,
            subject=options.subject,
            progress=progress,
            five_stages=options.five_stages,
        )
    for note in _notes(night):
        print(f"{night.name}: {note}", file=sys.stderr)
    if not options.five_stages and Stage.N4 in night.stages():
        six = "Its N3 and N4 together are the AASM's N3; --five-stages writes them as one."
        print(f"{night.name}: {six}", file=sys.stderr)
    print(path)
    return 0


def _notes(night: Night) -> list[str]:
    notes = [*night.notes, *(f"It is damaged: {fault}" for fault in find_damage(night.path))]
    if night.is_recording:
        notes.append("It is still being recorded, and was written as far as it has come.")
    elif not night.stages():
        notes.append(
            f"It has no stages or events yet; 'somnobox analyze {night.path} --out {night.path}' "
            "adds them."
        )
    return notes
