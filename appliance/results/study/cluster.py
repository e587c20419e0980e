"""Analyzing a study's nights on a Dask cluster whose workers see the same folders."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError

from appliance import __version__
from appliance.results.analyze_file import FileOptions
from appliance.results.cohort import CohortFile, analyze_if_due
from appliance.signals import InputError

_CONNECT_S = 15
_POLL_S = 1.0
# An analysis keeps where it pages out to in a variable of the process.
_ONE_AT_A_TIME = threading.Lock()


def analyze_on_cluster(
    address: str,
    files: Sequence[CohortFile],
    options: FileOptions,
    force: bool,
    progress: Callable[[int, int], None],
    inform: Callable[[str], None],
) -> None:
    """Fill in each file's outcome. The scheduler gives a lost worker's night to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; pip install 'somnobox[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no scheduler answers there ({error})") from None
    with client:
        if files and not client.nthreads():
            inform(f"{address} has no workers yet; waiting for one.")
        pending = {
            client.submit(_analyze, file, options, force, __version__, pure=False): file
            for file in files
        }
        while pending:
            try:
                done = distributed.wait(list(pending), _POLL_S, "FIRST_COMPLETED").done
            except TimeoutError:
                done = set()
            except CancelledError:
                raise InputError(f"{address}: the scheduler has gone; run this again") from None
            for future in done:
                file = pending.pop(future)
                try:
                    ended = future.result()
                    file.error, file.was_finished = ended.error, ended.was_finished
                except Exception as error:  # One night must not cost the others.
                    file.error = f"{file.path}: its analysis crashed ({type(error).__name__})"
            progress(len(files) - len(pending), len(files))


def _analyze(file: CohortFile, options: FileOptions, force: bool, version: str) -> CohortFile:
    if version != __version__:
        return dataclasses.replace(file, error=f"a worker has release {__version__}; update it")
    if not (file.path.exists() and file.out.parent.is_dir()):
        cause = "a worker cannot see it or --out; mount both at the same path on every worker"
        return dataclasses.replace(file, error=f"{file.path}: {cause}")
    with _ONE_AT_A_TIME:
        return analyze_if_due(file, options, force)
