"""Long work on a night, in a process of its own, which gives its memory back when it ends.

`python -m appliance.web.nights.job_main refresh NIGHT`, `analyze NIGHT`, or `FORMAT NIGHT OUT` for
a download.
"""

from __future__ import annotations

import os
import shutil
import sys
import zipfile
from pathlib import Path

from appliance.schema.extra_tables import MarkColumns
from appliance.signals import InputError
from appliance.storage.night import Night, store
from appliance.storage.night.derived import results_lock
from appliance.storage.night.description import SUMMARY_FILE
from appliance.storage.tables import write_table
from appliance.web.nights import faults

FORMATS = ("tables", "edf", "bdf", "snirf", "bids")


def pack(night: Night, file_format: str, out: Path) -> None:
    """Leave one file in the empty folder `out`."""
    from appliance.storage.exports import export_night

    archive, loose = out / f"{night.name}_{file_format}.zip", out / "loose"
    if file_format == "tables":
        loose.mkdir()
        marks = loose / f"{MarkColumns.table}.csv"
        write_table(marks, MarkColumns.from_rows(night.marks).to_table())
        with results_lock(night.path):  # The tables and the summary must be of one analysis.
            files = [*night.path.glob("[!.]*.csv"), night.path / SUMMARY_FILE, marks]
            _zip(archive, {path.name: path for path in files}, zipfile.ZIP_DEFLATED)
    elif file_format == "bids":
        export_night(night, file_format, loose)
        files = sorted(loose.rglob("*"))
        _zip(archive, {str(path.relative_to(loose)): path for path in files}, zipfile.ZIP_STORED)
    else:
        export_night(night, file_format, out)
    shutil.rmtree(loose, ignore_errors=True)


def _zip(archive: Path, files: dict[str, Path], compression: int) -> None:
    # A box that never knew the date has files from before 1980, which ZIP cannot say.
    with zipfile.ZipFile(archive, "w", compression, strict_timestamps=False) as packed:
        for name, path in files.items():
            if path.is_file() and not path.is_symlink():
                packed.write(path, name)


def do(job: str, folder: str, out: str = "") -> None:
    try:
        night = Night(folder)
        if job == "refresh":
            from appliance.results.build import refresh

            refresh(night.path)
        elif job == "analyze":
            from appliance.results.analyze import analyze

            if night.end is None:  # Results count only for a night that is closed.
                store.repair_night(night.path, unasked=True)
                night = Night(folder)
            analyze(night, night.path, name=night.name)
        else:
            pack(night, job, Path(out))
    except Exception as error:  # A damaged night can fail in any way.
        text = str(error) if isinstance(error, OSError) else faults.cause(error)
        raise InputError(text.removeprefix(f"{folder}: ")) from None


def main(job: str, folder: str, out: str = "") -> int:
    os.nice(10)
    try:
        do(job, folder, out)
    except InputError as error:
        print(*str(error).splitlines(), file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
