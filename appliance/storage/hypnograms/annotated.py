"""Stages among other annotations: in EDF+, and in the XML of the NSRR and Compumedics."""

from __future__ import annotations

import math
from pathlib import Path
from xml.parsers import expat

from appliance.signals import EPOCH_S, InputError, Stage
from appliance.storage import delimited, limits
from appliance.storage.edf.annotations import read_timeline
from appliance.storage.edf.header import read_header
from appliance.storage.hypnograms.labels import SCHEMES, code_in, stage_named
from appliance.storage.hypnograms.scoring import ScoredSpans, Span, seconds_of_day
from appliance.storage.limits import check_limit
from appliance.storage.text import quoted

_MAX_XML_DEPTH = 32
_XML_FIELDS = ("eventtype", "eventconcept", "start", "duration")


def read_edf_scoring(path: Path) -> ScoredSpans:
    header = read_header(path)
    timeline = read_timeline(header)
    named = [(mark, stage_named(mark.text.partition("@@")[0])) for mark in timeline.marks]
    # Beside `Sleep stage 2`, a bare `R` or `Movement` is some other event.
    spelled_out = any(stage and "stage" in mark.text.lower() for mark, stage in named)
    spans = [
        Span(mark.onset_s, mark.duration_s, stage)
        for mark, stage in named
        if stage and (_says_stage(mark.text) or not (spelled_out or stage is Stage.UNKNOWN))
    ]
    if not spans:
        raise InputError(
            f"{path}: none of its {len(named)} annotations is a stage such as 'Sleep stage N2'; "
            "name the file that holds the scoring"
        )
    clock_s = seconds_of_day(header.start) + timeline.offset_s if header.start else None
    return ScoredSpans(spans, clock_s, list(header.notes))


def _says_stage(text: str) -> bool:
    return "stage" in text.lower() or text.lower() == "movement time"


def read_xml_scoring(path: Path, text: str) -> ScoredSpans:
    check_limit(path, text.count("<"), limits.MAX_TEXT_CELLS, "tags")
    document = _ScoringDocument(path)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = document.enter
    parser.EndElementHandler = document.leave
    parser.CharacterDataHandler = document.add_text
    parser.StartDoctypeDeclHandler = document.refuse_doctype
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{path}: the XML is damaged ({error}); export it again") from None
    if not document.events and not document.epochs:
        raise InputError(f"{path}: this XML has no stages in NSRR's layout; export them as text")
    epoch_s = document.epoch_s
    listed = [Span(i * epoch_s, epoch_s, stage) for i, stage in enumerate(document.epochs)]
    return ScoredSpans(document.events or listed)


class _ScoringDocument:
    """Keeps the stages as the elements stream past, and nothing else."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._depth = 0
        self._text: list[str] = []
        self._fields: dict[str, str] = {}
        self.events: list[Span] = []
        self.epochs: list[Stage] = []
        self.epoch_s: float = EPOCH_S

    def refuse_doctype(self, *_: object) -> None:
        # Its entities could swell without bound, and no scoring tool writes one.
        raise InputError(f"{self._path}: XML with a DOCTYPE is not read; delete that declaration")

    def enter(self, _name: str, _attributes: object) -> None:
        self._depth += 1
        check_limit(self._path, self._depth, _MAX_XML_DEPTH, "levels of nesting")
        self._text.clear()

    def add_text(self, text: str) -> None:
        self._text.append(text)

    def leave(self, name: str) -> None:
        self._depth -= 1
        name, text = name.rpartition(":")[2].lower(), "".join(self._text).strip()
        self._text.clear()
        if name in _XML_FIELDS:
            self._fields[name] = text
        elif name == "scoredevent":
            self._add_event()
            self._fields.clear()
        elif name == "sleepstage":
            self.epochs.append(self._stage(text, text))
        elif name == "epochlength":
            self.epoch_s = self._seconds(text) or EPOCH_S
        count = len(self.events) + len(self.epochs)
        check_limit(self._path, count, limits.MAX_ANNOTATIONS, "annotations")

    def _add_event(self) -> None:
        if self._fields.get("eventtype", "").lower().startswith("stages"):
            concept = self._fields.get("eventconcept", "")
            stage = self._stage(concept, concept.rpartition("|")[2])
            onset_s, duration_s = (self._seconds(self._fields.get(k, "")) for k in _XML_FIELDS[2:])
            self.events.append(Span(onset_s, duration_s, stage))

    def _stage(self, name: str, code_text: str) -> Stage:
        code = code_in(code_text)
        stage = stage_named(name) or (None if code is None else SCHEMES["rk"].get(code))
        if stage is None:
            raise InputError(f"{self._path}: {quoted(name)} is no stage; correct or delete it")
        return stage

    def _seconds(self, text: str) -> float:
        value = delimited.number(text)
        if math.isnan(value) or value < 0:
            raise InputError(f"{self._path}: {quoted(text)} is no time in seconds; correct it")
        return value
