"""Leads: which inputs of the ADS1299 each recorded channel comes from."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from appliance.hardware.profile import Profile
from appliance.hardware.settings import LeadSettings
from appliance.signals import ADS1299_CODE_LIMIT, SAMPLE_RATE_HZ, Channel, InputError, Kind

REFERENCE_UV = 4.5e6
LABEL_LENGTH = 16
"""The room for a label in a BDF header."""
OFF = "off"
_KINDS = {
    Kind.EOG: r"eog|[lr]oc\b|e[12]\b",
    Kind.EMG: r"emg|chin",
    Kind.ECG: r"e[ck]g",
    Kind.BREATH: r"resp|breath|belt",
    Kind.AIRFLOW: r"(air)?flow",
    Kind.EEG: r"eeg|(fp|af|f[ct]?|cp?|tp?|po?|o)(z|\d+)\b",
}
_RESERVED = r"lead-off|faults|light faults|checksum|[be]df annotations|(lit|amb|led) .* \d+"


@dataclass(frozen=True)
class Lead:
    """One recorded channel and the inputs that it comes from."""

    label: str
    kind: Kind
    gain: int
    bipolar: bool
    inputs: tuple[int, ...]
    """Counted from 0. A board with one reference for all inputs needs two for a bipolar lead."""

    @property
    def uv_per_code(self) -> float:
        return REFERENCE_UV / self.gain / (ADS1299_CODE_LIMIT + 1)

    @property
    def channel(self) -> Channel:
        limit_uv = REFERENCE_UV / self.gain
        return Channel(self.label, self.kind, float(SAMPLE_RATE_HZ), "uV", (-limit_uv, limit_uv))


def assign_leads(
    montage: Sequence[str | LeadSettings], profile: Profile, gain: int
) -> tuple[Lead, ...]:
    leads: list[Lead] = []
    used = 0
    for entry in montage:
        wish = LeadSettings(entry) if isinstance(entry, str) else entry
        label = wish.label.strip()
        if label.lower() in (OFF, ""):
            used += 1
            continue
        _check_label(label, leads)
        kind = wish.kind or _kind_of(label)
        bipolar = kind is not Kind.EEG if wish.bipolar is None else wish.bipolar
        inputs = (used, used + 1) if bipolar and profile.reference == "srb1" else (used,)
        leads.append(Lead(label, kind, wish.gain or gain, bipolar, inputs))
        used += len(inputs)
        if used > profile.inputs:
            pairs = ", where a bipolar lead takes two" * (profile.reference == "srb1")
            raise InputError(
                f"board.montage: no input is left for {label!r} among the {profile.inputs} of "
                f"{profile.title}{pairs}; remove a lead"
            )
    if not leads:
        raise InputError("board.montage has no lead; name one, such as 'EEG C4-M1'")
    return tuple(leads)


def label_flaw(label: str) -> str | None:
    """Why a night's header could not hold a label."""
    if len(label) > LABEL_LENGTH or not (label.isascii() and label.isprintable()):
        return f"is not {LABEL_LENGTH} ASCII characters or fewer"
    return "is the name of another signal" if re.fullmatch(_RESERVED, label.lower()) else None


def _check_label(label: str, earlier: Sequence[Lead]) -> None:
    twice = any(lead.label.lower() == label.lower() for lead in earlier)
    if flaw := "is given twice" if twice else label_flaw(label):
        raise InputError(f"board.montage: the label {label[:40]!r} {flaw}; rename it")


def _kind_of(label: str) -> Kind:
    for kind, pattern in _KINDS.items():
        if re.match(pattern, label.lower()):
            return kind
    raise InputError(
        f"board.montage: {label!r} does not say what it measures; begin it with EEG, EOG, EMG, "
        f'ECG or Resp, or write {{ label = "{label}", kind = "other" }}'
    )
