"""The choice and weights of the leads that are staged."""

from __future__ import annotations

from dataclasses import dataclass, replace

from appliance.analysis.eeg.electrodes import electrode_name, scalp_reference
from appliance.analysis.events.montage import alpha_leads, chin_leads, eeg_leads
from appliance.signals import Channel, Kind, Setup

SLOWEST_HZ = 45
"""Below this a channel lacks most of the beta band, or is an envelope like Sleep-EDF's EMG."""
# Further leads of a dense cap repeat the first ones, and only cost time.
_MOST_LEADS = {Kind.EEG: 8, Kind.EOG: 2, Kind.EMG: 3}
# The trees learned a central lead against a mastoid. Spindles and slow waves fade toward the back.
_ROW_WEIGHTS = {"C": 1.0, "FC": 1.0, "F": 0.8, "CP": 0.8, "O": 0.25, "PO": 0.25, "I": 0.25}
_OTHER_WEIGHT = 0.5
# Two scalp electrodes cancel what they share, and behind the vertex that is most of sleep.
_POSTERIOR_PAIR_WEIGHT = 0.2
# Events need 50 s of each lead in memory, and its bands. 256 leads at 1,024 Hz fit.
_MOST_READ_LEADS = 512
_MOST_READ_SAMPLES_PER_S = 300_000


@dataclass(frozen=True)
class StagingLead:
    """A channel in the stager's use. `index` is its position in the setup."""

    index: int
    channel: Channel
    weight: float


def staging_leads(setup: Setup) -> list[StagingLead]:
    """EEG leads, most telling first, then EOG and EMG in the order in which they stand in."""
    leads: list[StagingLead] = []
    for kind, most in _MOST_LEADS.items():
        indices = chin_leads(setup) if kind is Kind.EMG else setup.indices(kind)
        found = [
            StagingLead(
                index, channel, _weight(channel.label) if kind is Kind.EEG else _OTHER_WEIGHT
            )
            for index in indices
            if (channel := setup.channels[index]).rate_hz >= SLOWEST_HZ
        ]
        leads += sorted(found, key=lambda lead: -lead.weight)[:most]
    return leads


def within_memory(setup: Setup) -> tuple[Setup, int]:
    """The setup with the least telling leads of a very large cap put aside, and their number."""
    kept = {lead.index for lead in staging_leads(setup)}
    per_s = sum(setup.channels[index].rate_hz for index in kept)
    channels, aside = list(setup.channels), 0
    best = [*eeg_leads(setup)[:1], *alpha_leads(setup)[:1]]
    not_eeg = [*setup.indices(Kind.EOG), *setup.indices(Kind.EMG)]
    for index in dict.fromkeys([*best, *not_eeg, *eeg_leads(setup), *setup.indices(Kind.EEG)]):
        if index in kept:
            continue
        per_s += channels[index].rate_hz
        if len(kept) < _MOST_READ_LEADS and per_s <= _MOST_READ_SAMPLES_PER_S:
            kept.add(index)
        else:
            channels[index] = replace(channels[index], kind=Kind.OTHER)
            aside += 1
    return replace(setup, channels=tuple(channels)), aside


def _weight(label: str) -> float:
    row = (electrode_name(label) or "").rstrip("z0123456789")
    if row in ("P", "PO", "O") and scalp_reference(label):
        return _POSTERIOR_PAIR_WEIGHT
    return _ROW_WEIGHTS.get(row, _OTHER_WEIGHT)
