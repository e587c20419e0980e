"""What a channel measures, judged by the ways in which labs spell its label."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from appliance.signals import Kind

SITE = r"(?:fp|af|f|ft|fc|t|c|tp|cp|p|po|o)(?:z|10|[1-9])h?|iz|nz"
MASTOID_SIDES = {
    name: side
    for side, n in (("left", 1), ("right", 2))
    for spelling in [
        "m{n}",
        "a{n}",
        "{s}m",
        "{s}pa",
        "{s}mast",
        "{side} mastoid",
        "mastoid {side}",
        "mastoid {s}",
        "{s} mastoid",
    ]
    for name in [spelling.format(n=n, s=side[0], side=side)]
}
"""The names of the references behind and on the ears."""
_MASTOID = rf"(?:{'|'.join(MASTOID_SIDES)})"
_REFERENCE = rf"{SITE}|{_MASTOID}|ref|le|ar|avg?|car|cle|ler|lm|rm|[am]1 ?[am]2|g\d"
_ECG_LEAD = r"(?:ml|lead ?)?(?:i|ii|iii)|av[rlf]|v[1-6]?|mcl1?"

# The first pattern that is found decides. Labels are in lower case, with a space between words.
_SPELLINGS = [
    (re.compile(pattern), kind)
    for pattern, kind in (
        (
            r"^(?:ox[iy]\w* |sao2 )?(?:s[pa] ?[o0]2|o2? ?sat|sat ?o2|(?:oxygen )?saturation)"
            r"(?: ?\d| b ?b| finger)?$",
            Kind.SPO2,
        ),
        # Slow values that are derived from a signal, and carry its name.
        (
            r"\b(?:hr|rr|rate|bpm|spo2|sao2|pulse|pleth|status|stat|quality|off|imp|imped\w*"
            r"|hbo|hbr|trig|trigger|marker|event|snore|snoring|puls|phase|limitation|flattening"
            r"|schnarch\w*|ronfl\w*|ronquidos?|russamento|frequen\w+|frecuencia)\b",
            Kind.OTHER,
        ),
        # EMG stands for the chin, since staging rests on it.
        (
            r"leg|tib|\b[lr]at\d?\b|\bplm|\barm|bein|jambe|\bemg (?:la|ra|ll|rl)\b"
            r"|gamba|pi?erna|\bbeen\b|\bbra(?:s|zo|ccio)\b|deltoid|\bfds\b|intercost|diaphr",
            Kind.OTHER,
        ),
        (r"^ref eeg|^(?:eeg )?(?:ref\d?|reference|gnd|ground|cms|drl|bias|cle|ler)$", Kind.OTHER),
        (r"e[ck]g", Kind.ECG),
        (
            r"eog|\b[lr]oc(?:\b|[am][12])|\b(?:left|right|[lr])?eye"
            r"|^(?:eeg |pol )?e[12](?:\b|[am][12])|\b(?:auge|oeil|ojo|occhio|olho|oog)\b",
            Kind.EOG,
        ),
        (
            r"emg|\b[lrc]?chin|menton|ment(?:al|alis)\b|\bkinn|\b(?:kin|mento|subm\w*|milo\w*)\b"
            r"|barbilla|queixo|^[12] f$",
            Kind.EMG,
        ),
        # A flow that is computed from the belts is no airflow.
        (r"\b(?:rip|x) ?flow", Kind.BREATH),
        (
            r"flow|nasal|therm(?!om)|cann?ula|\bptaf\b|new air|\b(?:atem)?flu(?:ss|x|jo)|termist"
            r"|\bdebit\b|\bnaf(?:\b|\d)",
            Kind.AIRFLOW,
        ),
        (
            r"\bresp|\bthor|\btho\b|\babd|chest|ribcage|\bbelt|breath|effort|\brip\b"
            r"|\btora[cx]|\baddd?om|ceinture"
            r"|\batem|atmung|\b(?:brust(?:korb)?|bauch|borst|buik|vth|vab)\b|\badem",
            Kind.BREATH,
        ),
        (
            rf"^(?:eeg |pol )?{_MASTOID}(?: ?(?:{_MASTOID}|ref\d?|le|ar|avg?|car|cle|ler|g\d))?$"
            r"|^(?:eeg )?mastoids?$",
            Kind.OTHER,
        ),
        (rf"eeg|^(?:pol )?(?:{SITE})(?: ?(?:{_REFERENCE}))?$", Kind.EEG),
        (rf"^(?:{_ECG_LEAD})$", Kind.ECG),
    )
]
_TRANSDUCERS = {kind.name.lower(): kind for kind in (Kind.EEG, Kind.EOG, Kind.EMG, Kind.ECG)}
_NUMBERED = re.compile(r"(?:eeg )?[a-i]\d{1,3}")
_NUMBERED_CAP_SIGNS = ({"a3", "a4"}, {"e3", "e4"})
"""Labels of BioSemi's and EGI's caps, on which A1 is no ear and E1 no eye."""
_DIALECTS = (
    # Nox calls the chin's electrodes 1, 2 and F.
    ({"1 f"}, {"1 2": Kind.EMG}),
    ({"2 f"}, {"1 2": Kind.EMG}),
    ({"c4 m1"}, {"1 2": Kind.EMG}),
    # ISRUC-Sleep keeps the names of the amplifier's inputs.
    (
        {*(f"x{n}" for n in range(1, 9)), "dc3", "dc8", "sao2"},
        {"x1": Kind.EMG, "x2": Kind.ECG, "x6": Kind.AIRFLOW, "x7": Kind.BREATH, "x8": Kind.BREATH},
    ),
)
"""Labels that mean something only beside certain others."""

_MICROVOLTS = {
    "uv": 1.0,
    "microv": 1.0,
    "microvol": 1.0,
    "microvolt": 1.0,
    "uvolt": 1.0,
    "muv": 1.0,
    "mv": 1e3,
    "millivol": 1e3,
    "millivolt": 1e3,
    "mvolt": 1e3,
    "v": 1e6,
    "volt": 1e6,
}
# Micro in Unicode, Greek and capitals, then as DOS, Shift JIS and twice-encoded UTF-8 leave it.
_MICRO_SIGN = re.compile("^(?:\u00b5|\u03bc|\u039c|\u00e6|\u0192\u00ca|\u00c2\u00b5)")


def plain(label: str) -> str:
    """A label in lower case, with one space for any punctuation."""
    return " ".join(re.findall(r"[^\W_]+", label.lower()))


def unaccented(label: str) -> str:
    """A `plain` label without its accents."""
    letters = unicodedata.normalize("NFKD", label.lower().replace("œ", "oe"))
    return plain("".join(letter for letter in letters if not unicodedata.combining(letter)))


def kinds_of(labels: Sequence[str], transducers: Sequence[str] = ()) -> list[Kind]:
    """The kind of each of a file's channels. The transducer counts where the label is silent."""
    names = [unaccented(label) for label in labels]
    bare = {name.removeprefix("eeg ") for name in names}
    numbered_cap = any(signs <= bare for signs in _NUMBERED_CAP_SIGNS)
    known = {
        name: kind for signs, kinds in _DIALECTS if signs <= bare for name, kind in kinds.items()
    }
    if numbered_cap:
        known |= {name: Kind.EEG for name in names if _NUMBERED.fullmatch(name)}
    return [
        known.get(name) or _kind(name, transducer)
        for name, transducer in zip(names, transducers or [""] * len(names), strict=True)
    ]


def is_abdominal(label: str) -> bool:
    """Whether a belt's label says that it is around the abdomen."""
    return bool(re.search(r"\babd|\baddom|\b(?:bauch|buik|vab)\b", unaccented(label)))


def microvolts_per(unit: str) -> float | None:
    """The size of a unit of voltage, or None for any other unit."""
    unit = unit.strip(" []()")
    # In capitals, NV stands for a normalized value.
    if unit == "nV":
        return 1e-3
    return _MICROVOLTS.get(_MICRO_SIGN.sub("u", unit).lower().removesuffix("s"))


def _kind(name: str, transducer: str) -> Kind:
    for pattern, kind in _SPELLINGS:
        if pattern.search(name):
            return kind
    return _TRANSDUCERS.get(plain(transducer).partition(" ")[0], Kind.OTHER)
