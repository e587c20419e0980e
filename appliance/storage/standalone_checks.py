"""What can be checked in a night's `signals.bdf` without its `night.json`."""

from __future__ import annotations

import numpy as np

from appliance.signals import ADS1299_CODE_LIMIT, SAMPLE_RATE_HZ, Bools
from appliance.storage.edf.header import Header, Signal, damaged
from appliance.storage.night.layout import ANNOTATION_BYTES, is_intact
from appliance.storage.text import open_input, quoted

_CODES = (-ADS1299_CODE_LIMIT - 1, ADS1299_CODE_LIMIT)
_LARGEST_RECORD_BYTES = 2**20
_LIGHT_GROUPS = ("Lit", "Amb", "LED")


def has_our_records(header: Header) -> bool:
    """Whether the records end as the box ends them, which other programs do not keep."""
    return (
        header.sample_bytes == 3
        and header.signals[-1].samples_per_record * 3 == ANNOTATION_BYTES
        and ANNOTATION_BYTES < header.record_bytes <= _LARGEST_RECORD_BYTES
    )


def intact_records(header: Header, most: int) -> Bools:
    """For each of the first records, whether it matches its checksum."""
    with open_input(header.path) as file:
        file.seek(header.record_position(0))
        records = (file.read(header.record_bytes) for _ in range(min(most, header.record_count)))
        return np.fromiter(map(is_intact, records), bool)


def check_header(header: Header, as_recorded: bool) -> None:
    """No checksum covers the header, but the format fixes most of it, or says it twice.

    A file that another program has rewritten may have other records and scales.
    """
    if as_recorded and header.record_s != 1:
        raise damaged(header.path, f"the header's record duration is {header.record_s:g}, not 1")
    signals = [signal for signal in header.signals if not signal.is_annotations]
    leads = [signal.label for signal in signals].index("Lead-off")
    fast, slow = signals[: leads + 2], signals[leads + 2 : -1]
    for group in (fast, slow):
        counts = [signal.samples_per_record for signal in group]
        usual = (
            SAMPLE_RATE_HZ
            if as_recorded and group is fast
            else max(counts, key=counts.count, default=0)
        )
        for signal in group:
            _expect(header, signal, "samples per record", signal.samples_per_record == usual > 0)
    _expect(header, fast[-1], "label", fast[-1].label == "Faults")
    if not as_recorded:
        return
    _expect(header, signals[-1], "samples per record", signals[-1].samples_per_record == 1)
    for index, signal in enumerate(signals):
        low, high = signal.physical_range
        is_lead = index < leads
        _expect(header, signal, "digital range", signal.digital_range == _CODES)
        is_scaled = is_lead and -low == high > 0
        _expect(header, signal, "physical range", is_scaled or (low, high) == _CODES)
        _expect(header, signal, "unit", signal.unit == "uV" or not is_lead)
    lights = [signal.label[3:] for signal in slow[: len(slow) // 3]]
    labels = [*(group + light for group in _LIGHT_GROUPS for light in lights), "Light faults"]
    for signal, label in zip(slow, labels, strict=False):
        _expect(header, signal, "label", signal.label == label)


def _expect(header: Header, signal: Signal, field: str, holds: bool) -> None:
    if not holds:
        cause = f"the header's {field} of {quoted(signal.label)} is not what the box writes"
        raise damaged(header.path, cause)
