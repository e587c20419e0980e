"""`somnobox export`: a night as files for other tools."""

import sys
from pathlib import Path
from typing import Annotated

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.identity_flags import SheetFlag
from appliance.cli.input_options import HypnogramFlag, HypnogramFormatFlags
from appliance.cli.progress import Progress
from appliance.cli.sigterm import unwinding_on_sigterm
from appliance.cli.summary_text import printable
from appliance.cli.terminal import TERMINAL
from appliance.results import inputs
from appliance.schema.apnea import ApneaSection
from appliance.signals import InputError, Stage
from appliance.storage.exports import FORMATS, export_night
from appliance.storage.exports.bids import NoSubjectError
from appliance.storage.night import Night, derived
from appliance.storage.night.description import is_night
from appliance.storage.night.journal import Scoring
from appliance.storage.night.store import find_damage
from appliance.storage.recordings import night_folder

EXAMPLE = "somnobox export nights/2026-03-01_223000 --format edf --out exports"


class Options(msgspec.Struct, kw_only=True):
    night: Annotated[
        list[Path],
        Flag(
            "a night's folder; for bids also a study's folders", "NIGHT", positional=True, nargs="+"
        ),
    ]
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
        str | None, Flag("the sleeper's label in BIDS (default: the night's subject)", "LABEL")
    ] = None
    sheet: SheetFlag = None
    shift_days: Annotated[int, Flag("add this many days to every date", "N")] = 0
    five_stages: Annotated[bool, Flag("write the AASM's five stages, in which N4 is N3")] = False
    hypnogram: HypnogramFlag = None
    hypnogram_format: HypnogramFormatFlags
    scorer: Annotated[str, Flag("who scored the --hypnogram", "NAME")] = ""


def run(options: Options) -> int:
    first, *others = options.night
    if (
        others
        or options.sheet
        or (options.format == "bids" and first.is_dir() and not is_night(first))
    ):
        return _export_study(options)
    folder = night_folder(first)
    if folder is None:
        cause = "this is a file" if first.exists() else "there is no such folder"
        raise InputError(f"{first}: {cause}; name a night that 'somnobox nights' lists")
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
    try:
        path = _export(night, options, options.subject)
    except NoSubjectError as question:
        if not sys.stdin.isatty():
            raise InputError(f"{question} Give --subject") from None
        print(printable(f"{question} "), end="", file=sys.stderr, flush=True)
        path = _export(night, options, sys.stdin.readline().strip())
    for note in _notes(night):
        print(f"{night.name}: {note}", file=sys.stderr)
    if not options.five_stages and Stage.N4 in night.stages():
        six = "Its N3 and N4 together are the AASM's N3; --five-stages writes them as one."
        print(f"{night.name}: {six}", file=sys.stderr)
    print(path)
    return 0


def _export(night: Night, options: Options, subject: str | None) -> Path:
    with unwinding_on_sigterm(), Progress("Exporting") as progress:
        return export_night(
            night,
            options.format,
            options.out,
            name=options.name,
            subject=subject,
            progress=progress,
            five_stages=options.five_stages,
            shift_days=options.shift_days,
        )


def _export_study(options: Options) -> int:
    from appliance.results.study.export import export_study
    from appliance.results.study.nights import find_nights

    if options.format != "bids":
        raise InputError("several nights and --sheet go with --format bids; export others singly")
    if options.name or options.subject or options.hypnogram or options.scorer:
        raise InputError("--name, --subject, --hypnogram and --scorer belong to one night")
    notes: list[str] = []
    sheet = Path(options.sheet) if options.sheet else None
    nights = find_nights(options.night, sheet, options.out, notes)
    with unwinding_on_sigterm(), Progress("Exporting") as progress:
        notes += export_study(
            nights,
            options.out,
            shift_days=options.shift_days,
            five_stages=options.five_stages,
            progress=progress,
        )
    for note in notes:
        print(printable(note), file=sys.stderr)
    print(options.out)
    return 2 if any(night.left_out and night.left_out[0] == "failed" for night in nights) else 0


def _notes(night: Night) -> list[str]:
    notes = [*night.notes, *(f"It is damaged: {fault}" for fault in find_damage(night.path))]
    if night.is_recording:
        notes.append("It is still being recorded, and was written as far as it has come.")
    elif not night.stages():
        notes.append(
            f"It has no stages or events yet; 'somnobox analyze {night.path} --out {night.path}' "
            "adds them."
        )
    if ApneaSection.read(night.summary) and derived.is_stale(night):
        notes.append(
            "Its figures of disturbed breathing go by earlier stages or marks, and are left out; "
            "'somnobox analyze' renews them."
        )
    return notes
