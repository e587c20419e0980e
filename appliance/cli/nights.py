"""`somnobox nights`: list, check, repair and delete nights."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from appliance.cli import options
from appliance.cli.progress import Progress
from appliance.cli.summary_text import clock, printable
from appliance.schema.base import to_json
from appliance.signals import InputError
from appliance.storage.night import Night, store
from appliance.storage.night.description import DescriptionError, NewerFormatError
from appliance.storage.night.rebuilding import stored_number
from appliance.storage.night.repair import TRUSTED

EXAMPLE = "somnobox nights check --data nights"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [list|check|repair|undo-repair|delete] [NIGHT ...] [options]"
    action = parser.add_argument(
        "action",
        default="list",
        choices=("list", "check", "repair", "undo-repair", "delete"),
        help="check reads every byte, and exits 1 if a night is not whole",
    )
    names = parser.add_argument(
        "names",
        nargs="+",
        default=[],
        metavar="NIGHT",
        help="default: all, but to delete or undo",
    )
    # With nargs "?" and "*", argparse would refuse a name that follows a flag.
    action.required = names.required = False
    parser.add_argument("--json", action="store_true", help="list as JSON lines")
    parser.add_argument("--yes", action="store_true", help="delete without asking")
    parser.add_argument(
        "--trust", choices=TRUSTED, help="for repair: which is right, where nothing else tells"
    )
    options.add_data(parser)
    options.add_config(parser)


def run(arguments: argparse.Namespace) -> int:
    data = options.config_from(arguments).data_folder
    if not data.is_dir() and (arguments.data or data.exists()):
        raise InputError(f"{data}: there is no such folder; name the folder of nights with --data")
    named = [store.find_night(data, _name(data, word)) for word in arguments.names]
    if arguments.action == "delete":
        return _delete(named, arguments.yes)
    if arguments.action == "undo-repair":
        return _undo(named)
    if arguments.trust and (arguments.action != "repair" or not named):
        raise InputError("--trust goes with 'repair' and the name of a night")
    folders = named or store.night_folders(data)
    if not folders and not arguments.json:
        print(f"There are no nights in {data}.")
    if arguments.action == "list":
        for row in sorted(map(_row, folders), key=lambda row: row.get("number", 0)):
            print(to_json(row).decode() if arguments.json else printable(_line(row)))
        return 0
    repair = arguments.action == "repair"
    return max((_check(folder, repair, arguments.trust) for folder in folders), default=0)


def _name(data: Path, word: str) -> str:
    """A shell completes a night to its path."""
    path = Path(word)
    return path.name if path.parent.resolve() == data.resolve() else word.rstrip("/")


def _row(folder: Path) -> dict[str, Any]:
    damage = store.find_damage(folder)
    try:
        night = Night(folder)
        summary, start = night.summary, night.start
        state = "closed" if night.end else "interrupted"
        state = "analyzed" if store.is_analyzed(night) else state
        state = "damaged" if damage else state
        return {
            "name": night.name,
            "number": night.description.number,
            "path": str(folder),
            "state": "recording" if night.is_recording else state,
            "source": night.acquisition.source,
            "start": start.isoformat(timespec="seconds") if start else None,
            "duration_s": night.duration_s,
            "gaps": len(night.breaks),
            "sleep_time_min": summary.get("sleep", {}).get("sleep_time_min"),
            "bytes": sum(path.stat().st_size for path in folder.iterdir() if path.is_file()),
            "damage": damage,
        }
    except Exception as error:  # One night must never stop the listing of the others.
        return {
            "name": folder.name,
            "number": stored_number(folder) or 0,
            "path": str(folder),
            "state": "unreadable" if isinstance(error, NewerFormatError) else "damaged",
            "error": str(error),
            "damage": damage or [str(error)],
        }


def _line(row: dict[str, Any]) -> str:
    if "error" in row:
        return f"{row['name']:<20} {row['state']}: {'; '.join(row['damage'])}"
    asleep = "" if row["sleep_time_min"] is None else f"{clock(row['sleep_time_min'] * 60)} asleep"
    source = "" if row["source"] == "board" else row["source"]
    return (
        f"{row['name']:<20} {clock(row['duration_s']):>9} {row['bytes'] / 1e6:6.0f} MB  "
        f"{row['state']:<12} {asleep:<16} {source}"
    ).rstrip() + (f"  ({'; '.join(row['damage'])})" if row["damage"] else "")


def _check(folder: Path, repair: bool, trust: str | None) -> int:
    done: list[str] = []
    try:
        if repair and not _is_recording(folder):
            with store.locked(folder.parent):
                done = store.repair_night(folder, trust, thorough=True)
        with Progress(printable(folder.name)) as progress:
            faults = store.check_night(Night(folder), progress)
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
