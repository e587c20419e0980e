"""The choice of leads for each detector, by their labels and rates."""

from __future__ import annotations

import re

from appliance.analysis.eeg.electrodes import electrode_name
from appliance.analysis.events.emg_tone import ENVELOPE_RATE_HZ, LEAST_RATE_HZ
from appliance.signals import Kind, Setup

LEAST_EEG_RATE_HZ = 40.0
LEAST_EOG_RATE_HZ = 20.0
# The amplitude rules were made for central leads. A lead of no known place comes before a poor one.
_EEG_ORDER = ("C4$", "C3$", "Cz$", r"(FC|CP|C)[1-4z]$", r"F[1-4z]$", "$", "[FCP][^pO]", "[^O]", "")
_ALPHA_ORDER = ("O", "P")
_RIGHT = re.compile(r"^(ROC|REOG|E2|R|RIGHT|RIGHTEYE|2|DX)([AM][12])?$")
_LEFT = re.compile(r"^(LOC|LEOG|E1|L|LEFT|LEFTEYE|1|SX|SIN)([AM][12])?$")
_CHIN = re.compile("CHIN|MENT|JAW", re.IGNORECASE)
_LIMB = re.compile(r"LEG|TIB|ARM|\b[LR]AT\b", re.IGNORECASE)


def eeg_leads(setup: Setup) -> list[int]:
    """The positions of the EEG leads, the best for scoring first."""
    leads = _fast_enough(setup, Kind.EEG, LEAST_EEG_RATE_HZ)
    return _ranked(setup, leads, _EEG_ORDER)


def alpha_leads(setup: Setup) -> list[int]:
    """The positions of the EEG leads at the back of the head, where alpha is strongest."""
    return _ranked(setup, eeg_leads(setup), _ALPHA_ORDER)


def eye_leads(setup: Setup) -> list[tuple[int, ...]]:
    """The EOG derivations, best first: the right lead less the left, then each by itself."""
    leads = _fast_enough(setup, Kind.EOG, LEAST_EOG_RATE_HZ)
    sides = {lead: _side(setup.channels[lead].label) for lead in leads}
    pairs = [(a, b) for a in leads for b in leads if (sides[a], sides[b]) == ("right", "left")]
    return [*pairs[:1], *((lead,) for lead in leads)]


def chin_leads(setup: Setup) -> list[int]:
    """The positions of the EMG leads that can be the chin's, those named so first."""
    channels = setup.channels
    leads = [
        lead
        for lead in setup.indices(Kind.EMG)
        if not _LIMB.search(channels[lead].label)
        and not ENVELOPE_RATE_HZ < channels[lead].rate_hz < LEAST_RATE_HZ
    ]
    return sorted(leads, key=lambda lead: not _CHIN.search(channels[lead].label))


def _fast_enough(setup: Setup, kind: Kind, rate_hz: float) -> list[int]:
    return [lead for lead in setup.indices(kind) if setup.channels[lead].rate_hz >= rate_hz]


def _ranked(setup: Setup, leads: list[int], patterns: tuple[str, ...]) -> list[int]:
    names = {lead: electrode_name(setup.channels[lead].label) or "" for lead in leads}
    matches = (lead for pattern in patterns for lead in leads if re.match(pattern, names[lead]))
    return list(dict.fromkeys(matches))


def _side(label: str) -> str | None:
    """The eye that a label names, unless it names both and so is bipolar already."""
    words = [
        word.removeprefix("EOG").removeprefix("POL")
        for word in re.findall(r"[A-Z0-9]+", label.upper())
    ]
    right, left = (any(side.match(word) for word in words) for side in (_RIGHT, _LEFT))
    return None if right == left else "right" if right else "left"
