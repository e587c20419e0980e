"""Hypnograms as scoring tools write them, brought to one stage for each 30 s."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from appliance.signals import EPOCH_S, InputError, Stage
from appliance.storage import limits
from appliance.storage.edf.header import is_edf
from appliance.storage.hypnograms.annotated import read_edf_scoring, read_xml_scoring
from appliance.storage.hypnograms.scoring import to_epochs
from appliance.storage.hypnograms.tabular import read_table_scoring
from appliance.storage.text import open_input, read_text


@dataclass(frozen=True)
class Hypnogram:
    """A stage for each epoch, with notes on how the file was read."""

    stages: list[Stage]
    notes: list[str]
    """What the reader assumed, in a user's words."""


def load_hypnogram(
    path: Path | str,
    *,
    start: datetime | None = None,
    codes: str | None = None,
    column: str | None = None,
    epoch_s: float = EPOCH_S,
) -> Hypnogram:
    """Read a hypnogram by its content, or a night folder's `epochs.csv`.

    `start` is the recording's, to which clock times are aligned. `codes` says what numbers mean:
    `aasm`, `rk`, or a list such as `1=W,2=R`. `column` names a table's column of stages, and
    `epoch_s` is how long a row lasts in a file that gives no times.
    """
    path = Path(path)
    if not 0 < epoch_s <= limits.MAX_DURATION_S:
        raise InputError(f"an epoch cannot last {epoch_s:g} s; give --hypnogram-epoch-s 30 or 20")
    if path.is_dir():
        path /= "epochs.csv"
    with open_input(path) as file:
        head = file.read(256)
    # A list of numbers padded with spaces begins like EDF, but has line ends.
    if is_edf(head) and not {*b"\r\n"} & {*head}:
        scoring = read_edf_scoring(path)
    elif (text := read_text(path)).lstrip().startswith("<"):
        scoring = read_xml_scoring(path, text)
    else:
        scoring = read_table_scoring(path, text, codes, column, epoch_s)
    return Hypnogram(to_epochs(path, scoring, start), scoring.notes)


def read_hypnogram(
    path: Path | str,
    *,
    start: datetime | None = None,
    codes: str | None = None,
    column: str | None = None,
    epoch_s: float = EPOCH_S,
) -> list[Stage]:
    """Read a scorer's stages from a text table, EDF+ annotations, XML or a results folder.

    Parameters
    ----------
    path : path
    start : datetime, optional
        The recording's start, to which clock times are aligned.
    codes : str, optional
        What numbers mean: "aasm", "rk", or a list such as "1=W,2=R".
    column : str, optional
        A table's column of stages.
    epoch_s : float, optional
        How long a row lasts in a file that gives no times.

    Returns
    -------
    list of Stage
        One for each 30 s from the recording's start.

    Examples
    --------
    >>> read_hypnogram("night.hypnogram.txt", codes="aasm")  # doctest: +SKIP
    """
    return load_hypnogram(path, start=start, codes=codes, column=column, epoch_s=epoch_s).stages
