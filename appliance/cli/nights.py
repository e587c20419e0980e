"""`somnobox nights`: list, label, fetch, check, repair and delete nights."""

import re
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.identity_flags import IdentityFlags, SheetFlag
from appliance.cli.options import ConfigFlag, DataFlag, with_places
from appliance.cli.progress import Progress
from appliance.cli.summary_text import clock, printable
from appliance.config import load_config
from appliance.config.stored import night_settings
from appliance.results.listing import NewerNight, NightRow, UnreadableNight, describe_nights
from appliance.schema.base import to_json
from appliance.signals import InputError
from appliance.storage.night import Night, store
from appliance.storage.night.description import DescriptionError
from appliance.storage.night.repair import TRUSTED
from appliance.storage.sheet import match_rows, read_sheet

EXAMPLE = "somnobox nights check --data nights"
USAGE = """%(prog)s [list|set|check|repair|undo-repair|delete] [NIGHT ...] [options]
       %(prog)s fetch BOX ... [--key FILE ...] [--data DIR]"""


class Options(msgspec.Struct, kw_only=True):
    action: Annotated[
        Literal["list", "set", "fetch", "check", "repair", "undo-repair", "delete"],
        Flag(
            "set corrects who slept, or when; check reads every byte, and exits 1 on damage",
            positional=True,
        ),
    ] = "list"
    names: Annotated[
        Sequence[str],
        Flag(
            "the nights; set, delete and undo-repair need their names (default: all)",
            "NIGHT",
            positional=True,
            nargs="+",
        ),
    ] = ()
    json: Annotated[bool, Flag("list as JSON lines")] = False
    yes: Annotated[bool, Flag("delete without asking")] = False
    trust: Annotated[
        str | None, Flag("for repair: which is right, where nothing else tells", choices=TRUSTED)
    ] = None
    key: Annotated[
        Sequence[Path] | None,
        Flag(
            "for fetch: from 'somnobox pair', one for each box", "FILE", nargs="+", repeat="extend"
        ),
    ] = None
    start: Annotated[
        str | None,
        Flag("for set: when it began, like '2026-03-01 22:30'; 'recorded' undoes it", "TIME"),
    ] = None
    sheet: SheetFlag = None
    who: IdentityFlags
    data: DataFlag = None
    config: ConfigFlag = None


def run(options: Options) -> int:
    data = with_places(load_config(options.config), data=options.data).data_folder
    if options.action == "fetch":
        return _fetch(options.names, options.key or (), data)
    if not data.is_dir() and (options.data or data.exists()):
        raise InputError(f"{data}: there is no such folder; name the folder of nights with --data")
    named = [store.find_night(data, _name(data, word)) for word in options.names]
    if options.action == "set":
        return _set(named, data, options)
    if options.sheet or options.who.given() or options.start is not None:
        raise InputError("--start, --sheet, --subject and the like go with 'nights set'")
    if options.action == "delete":
        return _delete(named, options.yes)
    if options.action == "undo-repair":
        return _undo(named)
    if options.trust and (options.action != "repair" or not named):
        raise InputError("--trust goes with 'repair' and the name of a night")
    folders = named or store.night_folders(data)
    if not folders and not options.json:
        print(f"There are no nights in {data}.")
    if options.action == "list":
        for row in describe_nights(folders):
            print(to_json(row).decode() if options.json else printable(_line(row)))
        return 0
    repair = options.action == "repair"
    return max((_check(folder, repair, options.trust) for folder in folders), default=0)


def _fetch(boxes: Sequence[str], keys: Sequence[Path], data: Path) -> int:
    """Exits 2 if a box or a night failed, after all the others are done."""
    from appliance.feed.address import DEFAULT_ENDPOINT, Address
    from appliance.feed.client import Client
    from appliance.results.fetch import fetch_nights

    if not boxes or len(keys) not in (0, len(boxes)):
        raise InputError("name the boxes, like lab-1.local, and give each its --key, in that order")
    port, status = Address.parse(DEFAULT_ENDPOINT).port, 0
    for at, box in enumerate(boxes):
        endpoint = box if re.search(r"^ipc:|:\d+$", box) else f"{box}:{port}"
        try:
            with (
                Client(endpoint, (), key=keys[at] if keys else None, timeout_s=15) as client,
                Progress(printable(box)) as progress,
            ):
                for night in fetch_nights(client, data, progress=progress):
                    progress.clear()
                    words = filter(None, (box, night.name, night.outcome, night.detail))
                    print(printable(": ".join(words)), flush=True)
                    status = 2 if night.outcome == "failed" else status
        except InputError as error:
            is_old = "malformed request" in str(error)
            cause = "its release cannot give nights; update it" if is_old else error
            print(printable(f"somnobox: {box}: {cause}"), file=sys.stderr)
            status = 2
    return status


def _set(named: list[Path], data: Path, options: Options) -> int:
    given = options.who.given()
    options.who.identity()  # Bad values are refused before any night is changed.
    changes = dict.fromkeys(named, given) if given else {}
    if options.sheet:
        sheet = Path(options.sheet)
        rows, others = match_rows(sheet, read_sheet(sheet), named or store.night_folders(data))
        changes |= {folder: row.identity.known() | given for folder, row in rows.items()}
        for row in [] if named else others:
            print(printable(f"line {row.line}: there is no night {row.night}"), file=sys.stderr)
    if options.start is not None:
        _set_start(named, options.start)
    elif not changes:
        raise InputError("name a night and give --subject or the like, or a --sheet that has it")
    for folder, fields in changes.items():
        night = Night(folder)
        age_years = night.identity.age_years
        night.set_identity(**fields)
        known = ", ".join(f"{name} {value}" for name, value in night.identity.known().items())
        print(printable(f"{folder.name}: {known}"))
        if night.summary and night.identity.age_years != age_years:
            print(printable(f"  For the new age: somnobox analyze {folder} --out {folder}"))
    return 0


def _set_start(named: list[Path], typed: str) -> None:
    from appliance.results.dating import correct_start

    if len(named) != 1:
        raise InputError("--start belongs to one night; name that one alone")
    night = correct_start(named[0], None if typed.strip().lower() == "recorded" else typed)
    began = f"began {night.start.isoformat(' ', 'seconds')}" if night.start else "has no date"
    print(printable(f"{night.name}: {began}{', which is unsure' * night.start_unsure}"))


def _date_remark(row: NightRow) -> str:
    """A folder keeps the name that the clock gave it."""
    from appliance.storage.night.dating import NAME_SLACK, start_in_name

    if row.start_unsure:
        return "date unsure"
    if not row.start:
        return ""
    start = datetime.fromisoformat(row.start).replace(tzinfo=None)
    named = start_in_name(row.name)
    differs = abs(named - start) > NAME_SLACK if named else row.name.startswith("undated")
    began = f"began {start:%Y-%m-%d %H:%M}" if differs else ""
    return ", ".join(filter(None, (began, "end time unsure" * row.end_unsure)))


def _name(data: Path, word: str) -> str:
    """A shell completes a night to its path."""
    path = Path(word)
    return path.name if path.parent.resolve() == data.resolve() else word.rstrip("/")


def _line(row: NightRow | UnreadableNight) -> str:
    if isinstance(row, UnreadableNight):
        state = "unreadable" if isinstance(row, NewerNight) else "damaged"
        return f"{row.name:<20} {state}: {'; '.join(row.damage)}"
    asleep = "" if row.sleep_time_min is None else f"{clock(row.sleep_time_min * 60)} asleep"
    source = "" if row.source == "board" else row.source
    who = row.identity
    source = " ".join(filter(None, (source, who.subject, who.session, who.condition)))
    remarks = "; ".join(filter(None, (_date_remark(row), *row.damage)))
    return (
        f"{row.name:<20} {clock(row.duration_s):>9} {row.bytes / 1e6:6.0f} MB  "
        f"{row.state:<12} {asleep:<16} {source}"
    ).rstrip() + (f"  ({remarks})" if remarks else "")


def _check(folder: Path, repair: bool, trust: str | None) -> int:
    done: list[str] = []
    try:
        if repair and not _is_recording(folder):
            with store.locked(folder.parent):
                done = store.repair_night(folder, trust, thorough=True)
        with Progress(printable(folder.name)) as progress:
            night = Night(folder)
            faults = store.check_night(night, progress)
        try:
            night_settings(night.description)
        except ValueError as error:
            faults.append(f"its stored settings are damaged ({error})")
    except (InputError, OSError) as error:
        faults = store.find_damage(folder)
        if not faults or (repair and not isinstance(error, DescriptionError)):
            faults.append(str(error))
    print(printable(f"{folder.name}: {'; '.join(faults) or 'whole'}"))
    for sentence in done:
        if sentence not in faults:
            print(printable(f"  {sentence}"))
    return 1 if faults else 0


def _is_recording(folder: Path) -> bool:
    try:
        return Night(folder).is_recording
    except InputError:
        return False


def _undo(folders: list[Path]) -> int:
    if not folders:
        raise InputError("name the nights whose last repair is to be undone")
    for folder in dict.fromkeys(folders):
        with store.locked(folder.parent):
            store.undo_repair(folder)
        print(printable(f"{folder.name}: its last repair was undone"))
    return 0


def _delete(folders: list[Path], sure: bool) -> int:
    if not folders:
        raise InputError("name the nights to delete; 'somnobox nights' lists them")
    if not sure:
        if not sys.stdin.isatty():
            raise InputError("a deleted night cannot be brought back; add --yes to delete it")
        names = printable(", ".join(folder.name for folder in folders))
        print(f"Delete {names} for good? [y/N] ", end="", flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            return 1
    for folder in dict.fromkeys(folders):
        store.delete_night(folder)
        print(printable(f"{folder.name}: deleted"))
    return 0
