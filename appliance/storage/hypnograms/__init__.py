"""Hypnograms as scoring tools write them, brought to one stage for each 30 s."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from appliance.signals import EPOCH_S, InputError, Stage
from appliance.storage import limits
from appliance.storage.edf.header import is_edf
from appliance.storage.hypnograms.annotated import read_edf_scoring, read_xml_scoring
from appliance.storage.hypnograms.codes import check_agreement
from appliance.storage.hypnograms.placement import describe_placement, epoch_count, place
from appliance.storage.hypnograms.scoring import (
    HypnogramRequest,
    NoStagesError,
    keeps_to_epochs,
    to_epochs,
)
from appliance.storage.hypnograms.tabular import read_table_scoring
from appliance.storage.text import open_input, read_text


@dataclass(frozen=True)
class Hypnogram:
    """A stage for each epoch, with notes on how the file was read."""

    stages: list[Stage]
    notes: list[str]
    """What the reader assumed, in a user's words."""
    path: Path
    reading: str
    """The file's form, where it was placed and how much it covers, in a user's words."""
    assumed_codes: Mapping[int, Stage] | None = None
    """What its numbers were taken to mean, if neither the file nor the user said."""

    def check_against(self, ours: Sequence[str]) -> None:
        """Ask what the numbers mean, if the stages found in the signals speak for other codes."""
        if self.assumed_codes:
            check_agreement(self.path, self.assumed_codes, self.stages, ours)


def load_hypnogram(
    path: Path | str,
    *,
    start: datetime | None = None,
    codes: str | None = None,
    column: str | None = None,
    epoch_s: float = EPOCH_S,
    times: str | None = None,
    duration_s: float | None = None,
    is_found: bool = False,
) -> Hypnogram:
    """Read a hypnogram by its content, or a night folder's `epochs.csv`. See `read_hypnogram`.

    A file that `is_found` beside a recording, and not named as its hypnogram, must look like one.
    """
    path = Path(path)
    if not 0 < epoch_s <= limits.MAX_DURATION_S:
        raise InputError(f"an epoch cannot last {epoch_s:g} s; give --hypnogram-epoch-s 30 or 20")
    if path.is_dir():
        path /= "epochs.csv"
    request = HypnogramRequest.of(path, start, duration_s, epoch_s, times, is_found)
    with open_input(path) as file:
        head = file.read(256)
    # A list of numbers padded with spaces begins like EDF, but has line ends.
    if is_edf(head) and not {*b"\r\n"} & {*head}:
        scoring = read_edf_scoring(path)
    elif (text := read_text(path)).lstrip().startswith("<"):
        scoring = read_xml_scoring(path, text)
    else:
        scoring = read_table_scoring(request, text, codes, column)
    if is_found and not keeps_to_epochs([span.onset_s for span in scoring.spans]):
        raise NoStagesError(f"{path}: its events do not keep to epochs; give it with --hypnogram")
    shift_s, means = place(request, scoring)
    stages = to_epochs(request, scoring, shift_s)
    within = stages[: epoch_count(duration_s) or None] if duration_s else stages
    is_staged = any(span.stage is not Stage.UNKNOWN for span in scoring.spans)
    if (scoring.spans and not stages) or (is_staged and {*within} <= {Stage.UNKNOWN}):
        raise InputError(
            f"{path}: placed {means}, its stages cover no epoch of the recording; "
            "check that they belong together, and --hypnogram-times"
        )
    reading = f"Read as {scoring.form}. {describe_placement(request, stages, means)}"
    return Hypnogram(stages, scoring.notes, path, reading, scoring.assumed_codes)


def read_hypnogram(
    path: Path | str,
    *,
    start: datetime | None = None,
    codes: str | None = None,
    column: str | None = None,
    epoch_s: float = EPOCH_S,
    times: str | None = None,
    duration_s: float | None = None,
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
        A table's column of stages, by name or by number from 1.
    epoch_s : float, optional
        How long a row lasts in a file that gives no times.
    times : str, optional
        What the columns of times are, as for `--hypnogram-times`: "start,duration", "end", "clock".
    duration_s : float, optional
        The recording's length, which tells starts from ends, and clock time from elapsed time.

    Returns
    -------
    list of Stage
        One for each 30 s from the recording's start.

    Examples
    --------
    >>> read_hypnogram("night.hypnogram.txt", codes="aasm")  # doctest: +SKIP
    """
    return load_hypnogram(
        path,
        start=start,
        codes=codes,
        column=column,
        epoch_s=epoch_s,
        times=times,
        duration_s=duration_s,
    ).stages
