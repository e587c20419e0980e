"""Pairs the recordings in a folder with their hypnograms, as public data sets name them."""

from __future__ import annotations

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from appliance.signals import InputError
from appliance.storage.recordings import is_signal_file

_SIGNAL_SUFFIXES = (".edf", ".bdf", ".rec", ".vhdr", ".set")
# Best first, where a scoring comes in several forms.
_HYPNOGRAM_SUFFIXES = (".edf", ".bdf", ".xml", ".tsv", ".csv", ".txt", ".hyp", ".annot", ".eannot")
_STAGE_WORDS = r"hypno(?:gram)?|hyp|(?:sleep[-_ ]?)?(?:scoring|stages?|staging)|nsrr|profusion"
_SAYS_HYPNOGRAM = re.compile(rf"(?:^|[-_. ]+)(?:{_STAGE_WORDS})$")
_ROLE = re.compile(r"[-_. ]+(?:psg|eeg|nirs|events|annot(?:ations?)?|labels)$")
# In Sleep-EDF the eighth letter names the scorer, and so differs within a pair.
_SLEEP_EDF = re.compile(r"(s[ct]\d{4}[a-z])[a-z0-9]")
_MOST_FILES = 200_000


@dataclass(frozen=True)
class Pair:
    """A recording, and the hypnograms that may be its own."""

    recording: Path
    hypnograms: tuple[Path, ...]
    """Files that may be its hypnogram, best first. There may be none."""


def find_pairs(folder: Path, also: Collection[Path] = ()) -> list[Pair]:
    """Every recording at any depth, in order of name. `also` are ones of other formats."""
    if not folder.is_dir():
        cause = "this is a file" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder}: {cause}; give the folder that holds the recordings")
    recordings: list[Path] = []
    hypnograms: dict[str, list[Path]] = defaultdict(list)
    for path in _files(folder):
        if (path.suffix.lower() in _SIGNAL_SUFFIXES or path in also) and not says_hypnogram(path):
            recordings.append(path)
        elif path.suffix.lower() in _HYPNOGRAM_SUFFIXES:
            hypnograms[_night_name(path)].append(path)
    namesakes: dict[str, int] = defaultdict(int)
    neighbors: dict[Path, int] = defaultdict(int)
    for path in recordings:
        namesakes[_night_name(path)] += 1
        neighbors[path.parent] += 1

    def candidates(recording: Path) -> list[Path]:
        named = hypnograms[_night_name(recording)]
        found = [path for path in named if path.parent == recording.parent]
        if not found and namesakes[_night_name(recording)] == 1:
            found = named
        if not found and neighbors[recording.parent] == 1:
            found = [path for path in hypnograms[""] if path.parent == recording.parent]
        return sorted(found, key=_preference)

    return [Pair(path, tuple(candidates(path))) for path in recordings]


def hypnograms_of(recordings: Sequence[Path]) -> dict[Path, tuple[Path, ...]]:
    """What `find_pairs` gives each of these files, in its folder or else in the one above."""
    whole = {Path(os.path.abspath(path)): path for path in recordings if path.is_file()}
    folders = {path.parent for path in whole}
    # The NSRR keeps its scoring beside a folder called edfs.
    above = {up.parent for path in whole for up in path.parents[:2] if up.name == "edfs"}
    if len(folders) > 1 and (shared := Path(os.path.commonpath(folders))) in {
        f.parent for f in folders
    }:
        above.add(shared)
    found: dict[Path, tuple[Path, ...]] = {}
    for folder in [*sorted(folders), *sorted(above)]:
        with contextlib.suppress(InputError):
            for pair in find_pairs(folder, whole.keys()):
                if pair.recording in whole and pair.hypnograms:
                    found.setdefault(whole[pair.recording], pair.hypnograms)
    return found


def _files(folder: Path) -> list[Path]:
    """Hidden files are skipped: a Mac leaves a `._` twin beside each file on a memory stick."""
    files: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files += [Path(parent, name) for name in names if not name.startswith(".")]
        if len(files) > _MOST_FILES:
            raise InputError(
                f"{folder}: it holds over {_MOST_FILES} files; give a folder within it"
            )
    return sorted(files)


def is_scoring_file(path: Path) -> bool:
    """Whether a file is of a format that can hold stages. OpenBCI's text is not."""
    suffix = path.suffix.lower()
    return suffix in (".edf", ".bdf", ".rec") or (
        suffix in _HYPNOGRAM_SUFFIXES and not is_signal_file(path)
    )


def says_hypnogram(path: Path) -> bool:
    """Whether a file's name calls it a hypnogram."""
    return bool(_SAYS_HYPNOGRAM.search(path.stem.lower()))


def _night_name(path: Path) -> str:
    """Empty for a file that is called no more than `hypnogram.txt`."""
    name = _ROLE.sub("", _SAYS_HYPNOGRAM.sub("", path.stem.lower())).removesuffix(".edf")
    return match[1] if (match := _SLEEP_EDF.fullmatch(name)) else name


def _preference(path: Path) -> tuple[bool, int]:
    return not says_hypnogram(path), _HYPNOGRAM_SUFFIXES.index(path.suffix.lower())
