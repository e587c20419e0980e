"""Missing signal in a night: the journal's gaps, and records that fail their checksum."""

from __future__ import annotations

import itertools

from appliance.signals import SAMPLE_RATE_HZ, Event
from appliance.storage.night import Night, journal
from appliance.storage.night.recovery import is_out_of_place
from appliance.storage.night.undo import losses
from appliance.storage.night.writer import UNSYNCED_RECORDS

_RECORDS_AT_ONCE = 120


def failed_records(night: Night) -> list[int]:
    """The seconds whose records fail their checksum."""
    stretches = range(0, int(night.duration_s), _RECORDS_AT_ONCE)
    intact = (night.layout.intact(night.records(at, at + _RECORDS_AT_ONCE)) for at in stretches)
    return [
        second for second, whole in enumerate(itertools.chain.from_iterable(intact)) if not whole
    ]


def gap_events(night: Night, failed: list[int]) -> list[Event]:
    """The journal's gaps and the failed seconds. No moment is counted twice."""
    spans = [(gap.onset_s, gap.duration_s, False) for gap in night.breaks]
    spans += [(float(second), 1.0, True) for second in failed]
    gaps: list[Event] = []
    follows_failed = False
    for onset_s, duration_s, is_failed in sorted(spans):
        end_s = gaps[-1].onset_s + gaps[-1].duration_s if gaps else -1.0
        if onset_s <= end_s and (is_failed or follows_failed):
            first_s = gaps[-1].onset_s
            gaps[-1] = Event(first_s, max(end_s, onset_s + duration_s) - first_s, "gap")
            follows_failed = True
        else:
            gaps.append(Event(onset_s, duration_s, "gap"))
            follows_failed = is_failed
    return gaps


def loss_warnings(night: Night, failed: list[int]) -> list[str]:
    warnings = []
    if failed:
        warnings.append(
            f"{len(failed)} s of the signals fail their checksum, the first at {failed[0]} s. "
            "They count as gaps."
        )
    ends_s = [entry.time_s for entry in night.journal if isinstance(entry, journal.End)]
    # After a power cut, an anchor may be a little ahead of what reached the disk.
    anchors_s = [anchor.sample / SAMPLE_RATE_HZ for anchor in night.anchors]
    ends_s += [time_s for time_s in anchors_s if time_s > night.duration_s + UNSYNCED_RECORDS]
    if (end_s := max(ends_s, default=0.0)) > night.duration_s + 1e-3 and not night.is_recording:
        warnings.append(
            f"The signals end at {night.duration_s:g} s, but the journal goes on to {end_s:g} s. "
            "The rest of the night is missing from these results."
        )
    if is_out_of_place(night):
        warnings.append("The records are out of place; 'somnobox nights repair' recovers them.")
    return warnings + [f"The night was damaged: {loss}." for loss in losses(night.path)]
