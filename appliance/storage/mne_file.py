"""BrainVision and EEGLAB files, which BIDS allows beside EDF, read through MNE."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from appliance.signals import Channel, Floats, InputError, Mark, sample_at
from appliance.storage import limits
from appliance.storage.channels import kinds_of
from appliance.storage.limits import check_limit

SUFFIXES = (".vhdr", ".set")
_FIFF_VOLTS = 107


class MneFile:
    """A file that MNE reads from the disk a stretch at a time."""

    def __init__(self, path: Path) -> None:
        try:
            import mne
        except ImportError:
            raise InputError(
                f"{path}: BrainVision and EEGLAB files need MNE; run 'pip install mne', or export "
                "it as EDF"
            ) from None
        self._path = path
        with self._refusing():
            self._raw = raw = mne.io.read_raw(path, verbose="error")
        self._rate_hz = float(raw.info["sfreq"])
        self.duration_s = int(raw.n_times) / self._rate_hz
        check_limit(path, len(raw.ch_names), limits.MAX_CHANNELS, "channels")
        check_limit(path, self._rate_hz, limits.MAX_RATE_HZ, "samples a second")
        check_limit(path, self.duration_s, limits.MAX_DURATION_S, "seconds")
        # MNE calls the file's local time UTC.
        self.start = raw.info["meas_date"] and raw.info["meas_date"].replace(tzinfo=None)
        units = ["V" if each["unit"] == _FIFF_VOLTS else "" for each in raw.info["chs"]]
        self.channels = [
            Channel(label, kind, self._rate_hz, unit)
            for label, kind, unit in zip(raw.ch_names, kinds_of(raw.ch_names), units, strict=True)
        ]
        self.marks = [
            Mark(float(note["onset"]), str(note["description"]), float(note["duration"]))
            for note in raw.annotations
        ]
        self.notes: list[str] = []

    def read(self, start_s: float, stop_s: float) -> list[Floats]:
        first, stop = (sample_at(time_s, self._rate_hz) for time_s in (start_s, stop_s))
        if first >= stop:
            return list(np.empty((len(self.channels), 0)))
        with self._refusing():
            values = self._raw.get_data(picks="all", start=first, stop=stop, verbose="error")
        return list(np.where(np.isfinite(values), values, np.nan))

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # MNE's readers raise whatever their parsers do.
            cause = " ".join(str(error).split())[:120]
            raise InputError(
                f"{self._path}: MNE cannot read it ({cause}); export it as EDF"
            ) from None
