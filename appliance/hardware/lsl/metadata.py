"""What a stream says of itself, read from its XML in XDF's terms."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal
from xml.etree import ElementTree

from appliance.signals import InputError

Role = Literal["biopotentials", "light", "markers"]
_LIGHT_WORDS = ("nirs", "optic", "intensity")


@dataclass(frozen=True)
class StreamMetadata:
    """One stream. Two that are equal can stand in for each other."""

    name: str
    type: str
    rate_hz: float
    channel_count: int
    format: str
    channels: tuple[dict[str, str], ...] = ()
    """Each channel's entries, by their names in lower case. There may be none, or too few."""
    optodes: dict[tuple[str, str], tuple[float, ...]] = field(default_factory=dict)
    """Positions by function (`source`, `detector` or empty) and label."""
    source_id: str = field(default="", compare=False)
    host: str = field(default="", compare=False)

    @property
    def role(self) -> Role:
        if self.format == "string" or (not self.rate_hz and "marker" in self.type.lower()):
            return "markers"
        if any(word in self.type.lower() for word in _LIGHT_WORDS):
            return "light"
        if self.channels and all({"wavelen", "wavelength"} & set(c) for c in self.channels):
            return "light"
        return "biopotentials" if self.rate_hz or self.channel_count > 1 else "markers"


def parse_metadata(xml: str) -> StreamMetadata:
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError as error:
        raise InputError(f"a stream's metadata is not XML ({error}); mend its sender") from None
    top = _entries(root)
    optodes = {}
    for optode in (*root.iterfind("desc/optodes/*"), *root.iterfind("desc/probes/*")):
        about, location = _entries(optode), optode.find("location")
        place = {} if location is None else _entries(location)
        position = tuple(number(place.get(axis, "")) for axis in "xy")
        key = about.get("function", "").lower(), about.get("label", "")
        optodes[key] = (*position, number(place.get("z", "0")))
    return StreamMetadata(
        top.get("name", ""),
        top.get("type", ""),
        rate_hz if 0 < (rate_hz := number(top.get("nominal_srate", ""))) < math.inf else 0.0,
        int(top["channel_count"]),
        top.get("channel_format", ""),
        tuple(_entries(channel) for channel in root.iterfind("desc/channels/*")),
        {key: position for key, position in optodes.items() if math.isfinite(sum(position))},
        top.get("source_id", ""),
        top.get("hostname", ""),
    )


def number(text: str) -> float:
    """A number with a decimal point or comma, and perhaps `nm` or `mm` after it; else NaN."""
    try:
        return float(text.lower().removesuffix("nm").removesuffix("mm").replace(",", "."))
    except ValueError:
        return math.nan


def printable(text: str) -> str:
    """A sender's text as one line, with no control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def _entries(element: ElementTree.Element) -> dict[str, str]:
    texts = {child.tag.lower(): printable(child.text or "") for child in element}
    return {name: text for name, text in texts.items() if text}
