"""Finding a study's nights, and who slept in each."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from appliance.results.cohort import folder_names
from appliance.schema.identity import CODES, NOBODY, Identity
from appliance.schema.study import NightKey
from appliance.signals import InputError
from appliance.storage import bids_dataset
from appliance.storage.datasets import says_hypnogram
from appliance.storage.night import Night
from appliance.storage.night.description import is_night
from appliance.storage.recordings import holds_signals
from appliance.storage.sheet import SheetRow, match_rows, read_sheet

_SUFFIXES = (".edf", ".bdf", ".rec", ".vhdr", ".set", ".snirf")
_HEADER_SUFFIXES = (".vhdr", ".set")
_PIECES, _PIECE_BYTES = 64, 4096


@dataclass
class StudyNight:
    """A night's folder or an outside file."""

    path: Path
    name: str
    identity: Identity = NOBODY
    left_out: tuple[str, str] | None = None
    """The rule and the reason, if it is left out before any analysis."""
    fingerprint: str = ""
    """Alike for copies of one recording. Empty if it is not known."""

    @property
    def key(self) -> NightKey:
        who = self.identity
        return NightKey(who.subject, who.session, who.condition, self.name)


def find_nights(
    folders: Iterable[Path], sheet: Path | None, out: Path, warnings: list[str]
) -> list[StudyNight]:
    """The recordings at any depth, but none under `out`. The sheet overrides the journals."""
    folders, rows = list(folders), read_sheet(sheet) if sheet else []
    found = (path for folder in folders for path in _recordings(folder, out.resolve()))
    paths = list({path.resolve(): path for path in found}.values())
    if not paths:
        raise InputError(f"{', '.join(map(str, folders))}: there is no night or recording there")
    matched, others = match_rows(sheet or Path(), rows, paths)
    warnings += [f"Line {r.line} of the sheet names no night here: {r.night}." for r in others]
    names = (name.encode(errors="replace").decode() for name in folder_names(paths))
    nights = [StudyNight(path, name) for path, name in zip(paths, names, strict=True)]
    people = {row.identity.subject.casefold(): row for row in rows if not row.night}
    for night in nights:
        night.fingerprint = _read_identity(night)
        if row := matched.get(night.path):
            if row.identity.contradicts(night.identity):
                warnings.append(f"The sheet overrides the codes that {night.name} has itself.")
            _apply(row, night, row.identity.over(night.identity))
        if row := people.get(night.identity.subject.casefold()):
            _apply(row, night, night.identity.over(row.identity))
    _leave_out_copies(nights)
    _unify_spelling(nights, warnings)
    _share_ages(nights, warnings)
    visits = Counter(
        (n.key.subject, n.key.session, n.key.condition) for n in nights if not n.left_out
    )
    warnings += [
        f"{count} nights are session {session} of {subject}."
        for (subject, session, _), count in visits.items()
        if subject and session and count > 1
    ]
    return sorted(nights, key=lambda n: (n.key.subject, n.key.session, n.name))


def _leave_out_copies(nights: list[StudyNight]) -> None:
    """Copies under different codes both stay, since only the user knows which is right."""
    seen: dict[tuple[str, str], StudyNight] = {}
    # Of two files, the copy is the one with the longer name.
    for night in sorted(nights, key=lambda n: len(n.path.name) if n.path.is_file() else 0):
        if night.fingerprint and not night.left_out:
            first = seen.setdefault((night.fingerprint, night.identity.subject.casefold()), night)
            if first is not night and not first.identity.contradicts(night.identity):
                night.left_out = ("copy", f"It is a copy of {first.path}.")


def _apply(row: SheetRow, night: StudyNight, identity: Identity) -> None:
    night.identity = identity
    if row.exclude:
        night.left_out = ("sheet", f"The sheet leaves it out: {row.exclude}.")


def _recordings(path: Path, out: Path) -> Iterator[Path]:
    if not path.exists():
        raise InputError(f"{path}: there is no such folder; check the path")
    if path.is_file():
        yield path
        return
    visited = set()
    for parent, folders, files in os.walk(path, followlinks=True):
        here = Path(parent)
        is_new = here.resolve() not in visited
        visited.add(here.resolve())
        folders[:] = sorted(f for f in folders if f[0] != "." and (here / f).resolve() != out)
        if not is_new or is_night(here) or "dataset_description.json" in files:
            folders.clear()
            if is_new:
                yield from [here] if is_night(here) else bids_dataset.recordings_in(here)
            continue
        for file in (here / name for name in sorted(files) if name[0] != "."):
            if file.suffix.lower() in _SUFFIXES and file.is_file() and _is_recording(file):
                yield file


def _is_recording(file: Path) -> bool:
    with contextlib.suppress(InputError):  # One that cannot be read is listed with its error.
        is_edf = file.suffix.lower() in (".edf", ".bdf") and file.stat().st_size > 256
        return not says_hypnogram(file) and (not is_edf or holds_signals(file))
    return True


def _read_identity(night: StudyNight) -> str:
    """Fill in what the recording says of itself. Gives its fingerprint."""
    try:
        if night.path.is_dir():
            opened = Night(night.path)
            night.identity = opened.identity
            if opened.is_recording:
                night.left_out = ("recording", "It is still being recorded.")
            return opened.fingerprint
        if bids_dataset.is_data_file(night.path):
            labels = dict(part.partition("-")[::2] for part in night.path.stem.split("_"))
            night.identity = NOBODY.changed(subject=labels["sub"], session=labels.get("ses", ""))
        if night.path.suffix.lower() not in _HEADER_SUFFIXES:
            return _file_fingerprint(night.path)
    except (InputError, OSError) as error:
        night.left_out = ("failed", str(error))
    return ""


def _file_fingerprint(path: Path) -> str:
    """Of pieces from all over a file but its start, which anonymizing changes."""
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for piece in range(1, _PIECES):
            file.seek(size * piece // _PIECES)
            digest.update(file.read(_PIECE_BYTES))
    return digest.hexdigest()


def _share_ages(nights: list[StudyNight], warnings: list[str]) -> None:
    """Labs write an age once, and another path-length factor would pass for an effect."""
    ages: dict[str, set[float]] = {}
    for who in (night.identity for night in nights):
        if who.subject and who.age_years is not None:
            ages.setdefault(who.subject, set()).add(who.age_years)
    for night in nights:
        who = night.identity
        if who.age_years is None and len(known := ages.get(who.subject, set())) == 1:
            night.identity = who.changed(age_years=min(known))
            warnings.append(f"{who.subject} is taken to be {min(known):g} in nights with no age.")


def _unify_spelling(nights: list[StudyNight], warnings: list[str]) -> None:
    """`p01` and `P01` are one person."""
    for field in CODES:
        spellings: dict[str, str] = {}
        for night in nights:
            code = getattr(night.identity, field)
            if (first := spellings.setdefault(code.casefold(), code)) != code:
                night.identity = night.identity.changed(**{field: first})
                warnings.append(f"The {field} {code} is taken to be {first}.")
