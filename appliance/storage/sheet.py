"""A lab's sheet of who slept in which night."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from appliance.schema.identity import NOBODY, Identity
from appliance.signals import InputError
from appliance.storage import delimited
from appliance.storage.text import quoted, read_text

_HEADINGS = {
    "night": "night file folder recording filename path nightname",
    "subject": "subject participant person sub",
    "session": "session visit ses",
    "condition": "condition treatment group",
    "box": "box boxname device",
    "age_years": "age ageyears agey ageyrs ageinyears",
    "sex": "sex gender",
    "exclude": "exclude excluded",
}
_UNKNOWN = ("n/a", "na", "#n/a", "nan", "-", "–", "?", "unknown")
_NO = ("", "no", "n", "0", "false")
_MAX_BYTES = 4 * 2**20


class SheetRow(NamedTuple):
    """One night's row. With no night, it gives a person's age and sex."""

    line: int
    night: str
    identity: Identity
    exclude: str
    """Why the lab leaves the night out, if it does."""


def read_sheet(path: Path) -> list[SheetRow]:
    """The rows under the first line that has a heading for the subject and one more."""
    rows = delimited.rows(path, read_text(path, _MAX_BYTES))
    columns = next((c for row in rows if "subject" in (c := _columns(row)) and len(c) > 1), None)
    if not columns:
        raise InputError(f"{path}: no line has the headings night and subject; add them")
    found = []
    for row in rows:
        if _columns(row) == columns:
            continue
        cells = {name: row.cell(at) for name, at in columns.items()}
        fields: dict[str, Any] = {k: v for k, v in cells.items() if v and v.lower() not in _UNKNOWN}
        night, exclude = fields.pop("night", ""), fields.pop("exclude", "")
        try:
            if age := fields.get("age_years"):
                fields["age_years"] = delimited.number(age)
                if math.isnan(fields["age_years"]):
                    raise InputError(f"the age {quoted(age)} is not a number of years")
            identity = NOBODY.changed(**fields)
        except InputError as error:
            raise InputError(f"{path}: line {row.line}: {error}") from None
        if night or identity.subject:
            found.append(
                SheetRow(row.line, night, identity, exclude * (exclude.lower() not in _NO))
            )
    return found


def match_rows(
    sheet: Path, rows: Sequence[SheetRow], paths: Sequence[Path]
) -> tuple[dict[Path, SheetRow], list[SheetRow]]:
    """Each recording's row, and the rows that name none. A row gives the end of a path."""
    by_ending: dict[tuple[str, ...], set[Path]] = {}
    for path in paths:
        for form in {path, path.with_suffix("") if path.is_file() else path}:
            parts = _parts(str(form.absolute()))
            for first in range(len(parts)):
                by_ending.setdefault(parts[first:], set()).add(path)
    matched: dict[Path, SheetRow] = {}
    unmatched = []
    for row in (row for row in rows if row.night):
        parts = _parts(row.night)
        endings = (parts[first:] for first in range(len(parts)))
        # A path from another computer still ends alike, but box1/x must not be taken for box2/x.
        is_whole_path = bool(re.match(r"[/\\]|\w:", row.night))
        found = next((by_ending[e] for e in endings if e in by_ending), set())
        if not found or not (parts in by_ending or is_whole_path):
            unmatched.append(row)
            continue
        if len(found) > 1:
            raise InputError(
                f"{sheet}: line {row.line}: {len(found)} nights are named {quoted(row.night)}; "
                f"write its folder too, like {'/'.join(min(found).absolute().parts[-2:])}"
            )
        earlier = matched.setdefault(min(found), row)
        if earlier[2:] != row[2:]:
            raise InputError(
                f"{sheet}: lines {earlier.line} and {row.line} disagree about {quoted(row.night)}"
            )
    return matched, unmatched


def _parts(path: str) -> tuple[str, ...]:
    return tuple(part for part in re.split(r"[/\\]", path.casefold()) if part.strip("."))


def _columns(row: delimited.TextRow) -> dict[str, int]:
    words = [re.sub("[^a-z]|(id|code|number|no)$", "", cell.lower()) for cell in row.cells]
    found = {}
    for name, headings in _HEADINGS.items():
        if heading := next((each for each in headings.split() if each in words), None):
            found[name] = words.index(heading)
    # Beside a column of files, "night" counts a person's nights.
    files = [each for each in _HEADINGS["night"].split()[1:] if each in words]
    if files and "night" in words:
        found.setdefault("session", found["night"])
        found["night"] = words.index(files[0])
    return found
