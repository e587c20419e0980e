"""Putting the end of a night's signals right after a power cut."""

from __future__ import annotations

import os

import numpy as np

from appliance.signals import SAMPLE_RATE_HZ, InputError, Mark, SampleFlag
from appliance.storage.night import frames as framing
from appliance.storage.night import header, journal, layout, start_time, undo
from appliance.storage.night.description import DESCRIPTION_FILE, SIGNALS_FILE
from appliance.storage.night.encoder import Encoder
from appliance.storage.night.reader import Night
from appliance.storage.night.records import is_out_of_place

# No more than this is written between two syncs, so a power cut can harm no earlier record.
UNSYNCED_RECORDS = 60
REASON = "damaged by a power cut"


def repair(night: Night, descriptor: int, kept: undo.Kept | None = None) -> Encoder:
    """Drop a torn end, blank torn records and make the header true, keeping what that replaces.

    Returns an encoder that goes on where the night stopped.
    """
    undo.require_repairs_allowed(night.path)
    if is_out_of_place(night):
        raise InputError(f"{night.path}: records are out of place; run 'somnobox nights repair'")
    path = night.path / SIGNALS_FILE
    is_described = header.describes(header.read(path), night.layout)
    if night.duration_s and not is_described and not header.fits(path, night.layout):
        raise InputError(
            f"neither the header nor the records of {SIGNALS_FILE} fit {DESCRIPTION_FILE}, "
            "so the signals were not changed"
        )
    kept = kept or undo.Kept(night.path)
    count = int(night.duration_s)
    torn: list[int] = []
    # A closed night was synced whole. A bad record in it is other damage, and stays to be seen.
    if night.end is None:
        first = max(0, count - UNSYNCED_RECORDS)
        intact = night.layout.intact(night.records(first, count))
        while intact and not intact[-1]:
            intact.pop()
        count = first + len(intact)
        torn = [first + offset for offset, whole in enumerate(intact) if not whole]
    encoder = Encoder(night.acquisition, count, _open_gap_samples(night, count))
    patches = {night.layout.offset(record): blank(night, record) for record in torn}
    true = night.layout.header(count, start_time.for_header(night))
    if os.pread(descriptor, len(true), 0) != true:
        patches[0] = true
    size = night.layout.offset(count)
    if torn:
        kept.journal_gaps([journal.Gap(float(at), 1.0, REASON) for at in torn])
    if patches or size != os.fstat(descriptor).st_size:
        kept.patch(SIGNALS_FILE, descriptor, patches, size)
    return encoder


def blank(night: Night, record: int) -> bytes:
    """A record that says that its second has no signal."""
    text = layout.timekeeping(record) + layout.annotation(Mark(record, layout.GAP_ANNOTATION, 1))
    return night.layout.encode(framing.padding(night.acquisition, SAMPLE_RATE_HZ), [text])[0]


def _open_gap_samples(night: Night, count: int) -> int:
    """How long a gap had lasted when the night stopped, if that gap was never annotated."""
    ends = (round((gap.onset_s + gap.duration_s) * SAMPLE_RATE_HZ) for gap in night.gaps)
    annotated = max(ends, default=0)
    last_signal = 0
    for stop in range(count, annotated // SAMPLE_RATE_HZ, -UNSYNCED_RECORDS):
        first = max(0, stop - UNSYNCED_RECORDS)
        good = np.flatnonzero((night.frames(first, stop).flags & SampleFlag.NO_SIGNAL) == 0)
        if len(good):
            last_signal = first * SAMPLE_RATE_HZ + int(good[-1]) + 1
            break
    return max(0, count * SAMPLE_RATE_HZ - max(last_signal, annotated))
