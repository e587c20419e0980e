"""`somnobox analyze` on many files: side by side, past a bad one, and into one table."""

from __future__ import annotations

import argparse
import hashlib
import multiprocessing
import signal
import sys
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import numpy as np

from appliance import __version__
from appliance.cli.main import OUT_OF_MEMORY
from appliance.cli.progress import Progress, release_notes
from appliance.cli.sigterm import unwinding_on_sigterm
from appliance.config import config_path
from appliance.report.results import Results
from appliance.signals import InputError
from appliance.storage.night.derived import damaged_results
from appliance.storage.night.description import JOURNAL_FILE, SIGNALS_FILE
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
_UNSTAMPED_FLAGS = ("files", "out", "jobs", "force", "command_function")
_PROGRESS_EVERY_S = 1.0
_GRACE_S = 2.0

Work = Callable[[Path, Path, argparse.Namespace], Results]


@dataclass
class _CohortJob:
    path: Path
    out: Path
    error: str = ""


def run_cohort(arguments: argparse.Namespace, work: Work) -> int:
    """Exits 2 if any file failed, after all the others are done."""
    at_once = 1 if arguments.jobs is None else arguments.jobs
    if not 1 <= at_once <= _MAX_JOBS:
        raise InputError(f"--jobs is {at_once}; give 1 to {_MAX_JOBS}")
    files: list[Path] = list({_whole(path): path for path in arguments.files}.values())
    if arguments.hypnogram and len(files) > 1:
        raise InputError("--hypnogram belongs to one recording; analyze that one alone")
    arguments.out.mkdir(parents=True, exist_ok=True)
    names = _folder_names(files)
    jobs = [_CohortJob(path, arguments.out / name) for path, name in zip(files, names, strict=True)]
    with unwinding_on_sigterm():
        _run(jobs, at_once, work, arguments)
    rows = [_row(job) for job in jobs]
    columns = dict.fromkeys(name for row in rows for name in row)
    table = {name: np.array([row.get(name) for row in rows], object) for name in columns}
    write_table(arguments.out / COHORT_FILE, table)
    failed = sum(bool(job.error) for job in jobs)
    print(f"{len(jobs) - failed} of {len(jobs)} analyzed: {arguments.out / COHORT_FILE}")
    return 2 if failed else 0


def _run(
    jobs: Sequence[_CohortJob], at_once: int, work: Work, arguments: argparse.Namespace
) -> None:
    """Each in its own process: a file that crashes its reader or fills memory costs no other."""
    context = multiprocessing.get_context("fork")
    waiting = deque(jobs)
    running: dict[Any, tuple[_CohortJob, BaseProcess]] = {}
    try:
        with Progress("Analyzing") as progress:
            while waiting or running:
                while waiting and len(running) < at_once:
                    job = waiting.popleft()
                    receiver, sender = context.Pipe(duplex=False)
                    child = context.Process(target=_attempt, args=(sender, job, work, arguments))
                    child.start()
                    running[receiver] = (job, child)
                    sender.close()
                for ended in wait(list(running), _PROGRESS_EVERY_S):
                    progress.clear()
                    _collect(ended, *running.pop(ended))
                done = len(jobs) - len(waiting) - len(running)
                progress(done / len(jobs), f"{done} of {len(jobs)}")
    finally:
        for _, process in running.values():
            process.terminate()
        for _, process in running.values():
            process.join(_GRACE_S)
            process.kill()


def _collect(receiver: Any, job: _CohortJob, process: BaseProcess) -> None:
    with receiver:
        try:
            job.error = receiver.recv()
        except EOFError:
            job.error = f"{job.path}: its analysis crashed; analyze it alone to see why"
    process.join()
    if job.error:
        print(f"somnobox: {job.error}", file=sys.stderr)


def _attempt(
    sender: Connection, job: _CohortJob, work: Work, arguments: argparse.Namespace
) -> None:
    """Sends the error, which is empty if there was none."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        stamp = _stamp(job.path, arguments)
        if not arguments.force and _is_finished(job.out, stamp):
            print(f"{job.path}: already analyzed; --force does it again", file=sys.stderr)
        else:
            results = work(job.path, job.out, arguments)
            release_notes()
            results.summary["inputs"] = stamp
            results.save_summary(job.out)
    except InputError as error:
        sender.send(" ".join(str(error).splitlines()))
    except MemoryError:
        sender.send(f"{job.path}: {OUT_OF_MEMORY}")
    except OSError as error:
        cause = f"{error.filename or job.path}: {error.strerror or error}"
        sender.send(f"{cause}; check the path, rights and free space")
    else:
        sender.send("")


def _is_finished(out: Path, stamp: str) -> bool:
    return read_summary(out).get("inputs") == stamp and not damaged_results(out)


def _whole(path: Path) -> Path:
    try:
        return path.resolve()
    except RuntimeError:  # A loop of links, which opening it will report.
        return path.absolute()


def _folder_names(files: Sequence[Path]) -> list[str]:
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


def _stamp(path: Path, arguments: argparse.Namespace) -> str:
    """Changes when the file, the flags, the settings or the software do."""
    night = night_folder(path)
    parts = [night / SIGNALS_FILE, night / JOURNAL_FILE] if night else [path]
    parts += filter(None, (config_path(arguments.config), arguments.hypnogram))
    states = [(part.stat().st_size, part.stat().st_mtime_ns) for part in parts if part.exists()]
    flags = {name: value for name, value in vars(arguments).items() if name not in _UNSTAMPED_FLAGS}
    return _tag((__version__, _whole(path), states, sorted(flags.items())))


def _row(job: _CohortJob) -> dict[str, Any]:
    status = "failed" if job.error else "done"
    row = {"file": str(job.path), "folder": job.out.name, "status": status, "error": job.error}
    # A file's name need not be valid UTF-8, and the table must.
    row = {name: text.encode(errors="replace").decode() for name, text in row.items()}
    if job.error:
        return row
    summary = read_summary(job.out)
    figures = {name: value for name, value in summary.items() if name not in _NOT_FIGURES}
    return row | dict(_flat(figures)) | {"warnings": " ".join(summary.get("warnings", ()))}


def _flat(figures: Mapping[str, Any], place: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            if len(place) + 1 < _DEEPEST_FIGURE:
                yield from _flat(value, (*place, name))
        elif not isinstance(value, list):
            yield ".".join((*place, name)), value
