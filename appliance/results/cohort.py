"""Analyzing many files: side by side, past a bad one, and into one table."""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import multiprocessing
import signal
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path

import msgspec
import numpy as np

from appliance import __version__
from appliance.analysis.registry import ANALYZERS
from appliance.config import config_path
from appliance.results.analyze_file import DEFAULT_OPTIONS, NO_HYPNOGRAM, FileOptions, analyze_file
from appliance.results.inputs import Observer
from appliance.signals import OUT_OF_MEMORY, InputError
from appliance.storage import bids_dataset
from appliance.storage.datasets import hypnograms_of, says_hypnogram
from appliance.storage.night.derived import damaged_results
from appliance.storage.night.description import DESCRIPTION_FILE, JOURNAL_FILE, SIGNALS_FILE
from appliance.storage.night.summary_file import read_summary
from appliance.storage.recordings import night_folder
from appliance.storage.tables import write_table

COHORT_FILE = "cohort.csv"
_MAX_JOBS = 256
_NOT_FIGURES = (
    "settings",
    "newer_settings",
    "from_stages",
    "format_version",
    "software",
    "name",
    "inputs",
)
_DEEPEST_FIGURE = 4
_PROGRESS_EVERY_S = 1.0
_GRACE_S = 2.0


@dataclass
class CohortFile:
    """One file of a cohort, and how its analysis went."""

    path: Path
    out: Path
    error: str = ""
    was_finished: bool = False
    """Its results were there and current, so it was skipped."""
    notes: list[str] = field(default_factory=list)
    """The channels that were chosen, and what was doubtful in the file."""
    hypnograms: tuple[Path, ...] = ()
    """The files that lie with it and may hold its scoring, best first."""
    age_years: float | None = None
    """Its sleeper's, over the options'."""


@dataclass(frozen=True)
class Cohort:
    """The files of a cohort, and the CSV file that has a row for each."""

    files: list[CohortFile]
    table: Path

    @property
    def failed(self) -> list[CohortFile]:
        return [file for file in self.files if file.error]


class _MessageCollector(Observer):
    """Keeps a child's messages, to be sent back with its result."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def inform(self, line: str) -> None:
        self.lines.append(line)

    warn = inform


def analyze_cohort(
    paths: Iterable[Path | str],
    out: Path | str,
    options: FileOptions = DEFAULT_OPTIONS,
    *,
    jobs: int = 1,
    force: bool = False,
    on_file: Callable[[CohortFile], None] = lambda file: None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Cohort:
    """Analyze each file into a folder of its own in `out`, `jobs` at once, and write `cohort.csv`.

    Each is scored by the hypnogram that lies with it, and a BIDS folder stands for its recordings.
    A file that fails does not stop the others. One whose results are current is skipped, unless
    `force` is set. `on_file` gets each as it ends, and `progress` how many of how many have.
    """
    _check_jobs(jobs)
    out = Path(out)
    given = [paths] if isinstance(paths, str | Path) else paths
    unique = list({_whole(path): path for path in expanded(map(Path, given))}.values())
    found = hypnograms_of(unique)
    # A pattern such as *.edf takes in Sleep-EDF's hypnograms too.
    paired = {_whole(file) for files in found.values() for file in files if says_hypnogram(file)}
    unique = [path for path in unique if _whole(path) not in paired]
    if str(options.hypnogram or NO_HYPNOGRAM) != NO_HYPNOGRAM and len(unique) > 1:
        raise InputError("--hypnogram belongs to one recording; analyze that one alone")
    if options.reading.nirs and len(unique) > 1:
        raise InputError("--nirs belongs to one recording; analyze that one alone")
    out.mkdir(parents=True, exist_ok=True)
    names = folder_names(unique)
    files = [CohortFile(path, out / name) for path, name in zip(unique, names, strict=True)]
    for file in files:
        if file.path.is_file() and not file.path.with_name(DESCRIPTION_FILE).exists():
            file.hypnograms = found.get(file.path, (file.path,))
    run_files(files, jobs, options, force, on_file, progress)
    rows = [_row(file) for file in files]
    columns = dict.fromkeys(name for row in rows for name in row)
    table = {name: np.array([row.get(name) for row in rows], object) for name in columns}
    write_table(out / COHORT_FILE, table)
    return Cohort(files, out / COHORT_FILE)


def expanded(paths: Iterable[Path]) -> list[Path]:
    """With each folder of a BIDS data set replaced by its recordings."""
    return [
        file
        for path in paths
        for file in (bids_dataset.recordings_in(path) if path.is_dir() else []) or [path]
    ]


def _check_jobs(jobs: int) -> None:
    if not 1 <= jobs <= _MAX_JOBS:
        raise InputError(f"--jobs is {jobs}; give 1 to {_MAX_JOBS}")


def run_files(
    files: Sequence[CohortFile],
    jobs: int,
    options: FileOptions,
    force: bool,
    on_file: Callable[[CohortFile], None],
    progress: Callable[[int, int], None],
) -> None:
    """Analyze files, each in its own process, so that a crash costs no other file."""
    _check_jobs(jobs)
    if len(files) > jobs and set(options.parts) >= set(DEFAULT_OPTIONS.parts):
        # Once here, and not in every child, where it takes longer than a short night does.
        for module in ("scipy.signal", "appliance.report.html", *(a.module for a in ANALYZERS)):
            importlib.import_module(module)
    context = multiprocessing.get_context("fork")
    waiting = deque(files)
    running: dict[Connection, tuple[CohortFile, BaseProcess]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                file = waiting.popleft()
                receiver, sender = context.Pipe(duplex=False)
                child = context.Process(target=_attempt, args=(sender, file, options, force))
                child.start()
                running[receiver] = (file, child)
                sender.close()
            ready = wait(list(running), _PROGRESS_EVERY_S)
            for ended in [receiver for receiver in running if receiver in ready]:
                on_file(_collect(ended, *running.pop(ended)))
            progress(len(files) - len(waiting) - len(running), len(files))
    finally:
        for _, process in running.values():
            process.terminate()
        for _, process in running.values():
            process.join(_GRACE_S)
            process.kill()


def _collect(receiver: Connection, file: CohortFile, process: BaseProcess) -> CohortFile:
    with receiver:
        try:
            ended: CohortFile = receiver.recv()
            file.error, file.was_finished, file.notes = ended.error, ended.was_finished, ended.notes
        except EOFError:
            file.error = f"{file.path}: its analysis crashed; analyze it alone to see why"
    process.join()
    return file


def _attempt(sender: Connection, file: CohortFile, options: FileOptions, force: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sender.send(analyze_if_due(file, options, force))


def is_finished(file: CohortFile, options: FileOptions) -> bool:
    """Whether its results are there and current."""
    with contextlib.suppress(InputError, OSError):
        return _is_finished(file.out, _stamp(file.path, _own_options(file, options)))
    return False


def _own_options(file: CohortFile, options: FileOptions) -> FileOptions:
    age_years = options.age_years if file.age_years is None else file.age_years
    return msgspec.structs.replace(options, found_hypnograms=file.hypnograms, age_years=age_years)


def analyze_if_due(file: CohortFile, options: FileOptions, force: bool) -> CohortFile:
    """Analyze a file in this process, unless it is finished. Bad input becomes its `error`."""
    try:
        options = _own_options(file, options)
        stamp = _stamp(file.path, options)
        file.was_finished = not force and _is_finished(file.out, stamp)
        if not file.was_finished:
            notes = _MessageCollector()
            results = analyze_file(file.path, file.out, options, force=force, observer=notes)
            results.summary["inputs"] = stamp
            results.save_summary(file.out)
            file.notes = notes.lines
    except InputError as error:
        file.error = " ".join(str(error).splitlines())
    except MemoryError:
        file.error = f"{file.path}: {OUT_OF_MEMORY}"
    except OSError as error:
        cause = f"{error.filename or file.path}: {error.strerror or error}"
        file.error = f"{cause}; check the path, rights and free space"
    return file


def _is_finished(out: Path, stamp: str) -> bool:
    return read_summary(out).get("inputs") == stamp and not damaged_results(out)


def _whole(path: Path) -> Path:
    try:
        return path.resolve()
    except RuntimeError:  # A loop of links, which opening it will report.
        return path.absolute()


def folder_names(files: Sequence[Path]) -> list[str]:
    """Each file's name; where two share one, with a tag of the whole path, which lasts."""
    stems = [_stem(path) or "recording" for path in files]
    counts = Counter([COHORT_FILE, ".", "..", *map(str.casefold, stems)])
    return [
        stem if counts[stem.casefold()] == 1 else f"{stem}-{_tag(_whole(path))}"
        for stem, path in zip(stems, files, strict=True)
    ]


def _stem(path: Path) -> str:
    try:
        folder = night_folder(path)
    except (InputError, OSError):
        folder = None
    return _whole(folder).name if folder else path.stem


def _tag(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:8]


def _stamp(path: Path, options: FileOptions) -> str:
    """A fingerprint of the file, the options, the settings and the software."""
    night = night_folder(path)
    parts = [night / SIGNALS_FILE, night / JOURNAL_FILE] if night else [path]
    parts += map(Path, filter(None, (config_path(options.config), options.hypnogram)))
    parts += [*options.found_hypnograms, *bids_dataset.companions(path)]
    parts += filter(None, [options.reading.nirs])
    states = [(part.stat().st_size, part.stat().st_mtime_ns) for part in parts if part.exists()]
    return _tag((__version__, _whole(path), states, options))


def _row(file: CohortFile) -> dict[str, object]:
    """A row of the table. Its columns follow the summary, so plug-ins' figures are there too."""
    status = "failed" if file.error else "done"
    texts = {"file": str(file.path), "folder": file.out.name, "status": status, "error": file.error}
    # A file's name need not be valid UTF-8, and the table must.
    row: dict[str, object] = {
        name: text.encode(errors="replace").decode() for name, text in texts.items()
    }
    if file.error:
        return row
    summary = read_summary(file.out)
    figures = {name: value for name, value in summary.items() if name not in _NOT_FIGURES}
    return row | dict(_flat(figures)) | {"warnings": " ".join(summary.get("warnings", ()))}


def _flat(
    figures: Mapping[str, object], place: tuple[str, ...] = ()
) -> Iterator[tuple[str, object]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            if len(place) + 1 < _DEEPEST_FIGURE:
                yield from _flat(value, (*place, name))
        elif not isinstance(value, list):
            yield ".".join((*place, name)), value
