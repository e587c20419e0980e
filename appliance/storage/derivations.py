"""The AASM's derivations, formed where a file holds bare electrodes beside their references."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from appliance.signals import Channel, Kind
from appliance.storage.channels import MASTOID_SIDES, SITE, microvolts_per, unaccented

_PREFIX = re.compile(r"^(?:(?:eeg|pol|exg) )+")
_LEFT = r"l|left|g|gauche|li|links|sx|sin|izq|esq"
_RIGHT = r"r|right|d|droit|re|rechts|dx|der|dir"
_EYE = r"(?:eog|eye|auge|oeil|ojo|oog)"
_EYES = {
    side: re.compile(
        rf"(?:eog )?(?:e{n}|{short}|eog ?{n}|{_EYE} ?(?:{words})|(?:{words}) ?{_EYE})"
        r"(?: (.+)|([am][12]))?"
    )
    for side, n, short, words in (("left", 1, "loc", _LEFT), ("right", 2, "roc", _RIGHT))
}
_SCALP = re.compile(rf"({SITE})(?: (.+)|([am][12]))?")
_MASTOID = re.compile(rf"({'|'.join(MASTOID_SIDES)})(?: (.+))?")
_CHIN = re.compile(r"(?:emg )?(?:chin ?([123lrzca])|([lrc]) ?chin)(?: (ref))?")
_NAMELESS_REFERENCE = re.compile(r"ref\d?|le|ar|avg?|car|cle|ler|g\d|gnd")


@dataclass(frozen=True)
class _Electrode:
    """A channel as what was measured against what. A bare one has an empty reference."""

    index: int
    place: str
    side: str
    reference: str

    @property
    def is_against_mastoid(self) -> bool:
        return all(
            word in MASTOID_SIDES for word in re.findall(r"[a-z]+\d?", self.reference or "x")
        )


@dataclass
class Derivations:
    """What to use in place of a file's own channels."""

    formed: dict[tuple[int, int], Kind] = field(default_factory=dict)
    """By the positions of an electrode and its reference."""
    replaced: set[int] = field(default_factory=set)
    """The channels that these derivations stand for."""
    doubled: set[int] = field(default_factory=set)
    """The channels whose electrode is in a better channel too."""


def derive(channels: Sequence[Channel], named: Container[Kind], bad: Container[str]) -> Derivations:
    """Each scalp electrode and each eye once, against the opposite mastoid where there is one.

    The kinds that the user has `named` are left alone.
    """
    names = [_PREFIX.sub("", unaccented(channel.label)) for channel in channels]
    found = Derivations()
    # On a numbered cap, A1 is a scalp electrode.
    is_cap = {"a3", "a4"} <= set(names)
    mastoids = [
        _Electrode(index, match[1], MASTOID_SIDES[match[1]], match[2] or "")
        for index, name in enumerate(names)
        if not is_cap and channels[index].label not in bad and (match := _MASTOID.fullmatch(name))
    ]
    for kind, parse in ((Kind.EEG, _scalp), (Kind.EOG, _eye)):
        if kind in named:
            continue
        places: dict[str, list[_Electrode]] = {}
        for index, name in enumerate(names):
            if channels[index].kind is kind and (electrode := parse(index, name)):
                places.setdefault(electrode.place, []).append(electrode)
        if kind is Kind.EOG:
            _drop_doubled_eyes(places, found)
        for versions in places.values():
            _choose(channels, versions, mastoids, kind, found)
    used = {reference for _, reference in found.formed}
    if Kind.EEG not in named:
        found.replaced |= {index for index in used if channels[index].kind is Kind.EEG}
    if Kind.EMG not in named and used:
        _derive_chin(channels, names, found)
    return found


def is_mastoid(label: str) -> bool:
    """Whether a channel is a reference behind or on an ear."""
    return bool(_MASTOID.fullmatch(_PREFIX.sub("", unaccented(label))))


def _scalp(index: int, name: str) -> _Electrode | None:
    if not (match := _SCALP.fullmatch(name)):
        return None
    digit = match[1].removesuffix("h")[-1]
    side = "middle" if digit == "z" else "left" if int(digit) % 2 else "right"
    return _Electrode(index, match[1], side, match[2] or match[3] or "")


def _eye(index: int, name: str) -> _Electrode | None:
    for side, pattern in _EYES.items():
        if match := pattern.fullmatch(name):
            reference = match[1] or match[2] or ""
            is_bipolar = any(eye.fullmatch(reference) for eye in _EYES.values())
            return _Electrode(index, "both" if is_bipolar else side, side, reference)
    return None


def _drop_doubled_eyes(places: dict[str, list[_Electrode]], found: Derivations) -> None:
    """The two eyes' own leads come before one between them, and that before one eye's."""
    if "both" in places:
        for place in ["both"] if len(places) == 3 else places.keys() - {"both"}:
            found.doubled |= {electrode.index for electrode in places.pop(place)}


def _choose(
    channels: Sequence[Channel],
    versions: Sequence[_Electrode],
    mastoids: Sequence[_Electrode],
    kind: Kind,
    found: Derivations,
) -> None:
    """Among the channels of one electrode. A second scalp derivation is a lead of its own."""
    ready = [electrode for electrode in versions if electrode.is_against_mastoid]
    ready.sort(key=lambda electrode: MASTOID_SIDES.get(electrode.reference) == electrode.side)
    # The midline goes with the right side, as C4-M1 is the AASM's first choice.
    pairs = [
        (electrode, mastoid)
        for electrode in versions
        for mastoid in sorted(mastoids, key=lambda m: (m.side == electrode.side, m.side))
        if electrode.reference == mastoid.reference and _fit(channels, electrode, mastoid)
    ]
    best = (ready or versions)[0]
    if pairs and not ready:
        best, mastoid = pairs[0]
        found.formed[best.index, mastoid.index] = kind
        found.replaced.add(best.index)
    for other in versions:
        is_bare = not other.reference or _NAMELESS_REFERENCE.fullmatch(other.reference)
        if other is not best and (kind is Kind.EOG or (is_bare and (ready or pairs))):
            found.doubled.add(other.index)


def _fit(channels: Sequence[Channel], electrode: _Electrode, reference: _Electrode) -> bool:
    first, second = channels[electrode.index], channels[reference.index]
    known = [microvolts_per(channel.unit) is not None for channel in (first, second)]
    return first.rate_hz == second.rate_hz and all(known)


def _derive_chin(channels: Sequence[Channel], names: Sequence[str], found: Derivations) -> None:
    """In a file of bare electrodes the chin's are bare too, and hold the reference's EEG."""
    chins = [
        _Electrode(index, match[1] or match[2], "", match[3] or "")
        for index, name in enumerate(names)
        if channels[index].kind is Kind.EMG and (match := _CHIN.fullmatch(name))
    ]
    # The AASM refers the electrodes below the jaw to the one above it.
    chins.sort(key=lambda chin: chin.place in "zca")
    for chin in chins[:-1]:
        if _fit(channels, chin, chins[-1]):
            found.formed[chin.index, chins[-1].index] = Kind.EMG
            found.replaced |= {chin.index, chins[-1].index}
