"""Stages among other annotations: in EDF+, and in the XML of the NSRR, Compumedics and Luna."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from xml.parsers import expat

from appliance.signals import EPOCH_S, InputError, Mark, Stage
from appliance.storage import delimited, limits
from appliance.storage.edf.annotations import read_timeline
from appliance.storage.edf.header import read_header
from appliance.storage.hypnograms.labels import SCHEMES, code_in, stage_named, stages_among_events
from appliance.storage.hypnograms.scoring import (
    NoStagesError,
    OtherEvent,
    ScoredSpans,
    Span,
    lists_changes,
    seconds_of_day,
)
from appliance.storage.limits import check_limit
from appliance.storage.text import quoted

_MAX_XML_DEPTH = 32
_XML_FIELDS = ("eventtype", "eventconcept", "start", "duration")
_XML_CODES = SCHEMES["rk"] | {10: Stage.UNKNOWN}
"""The NSRR has 6 for movement, 9 for unscored and 10 for an artifact."""


def read_edf_scoring(path: Path) -> ScoredSpans:
    header = read_header(path)
    timeline = read_timeline(header)
    scoring = _among_events(path, timeline.marks, "EDF+ annotations")
    scoring.notes = list(header.notes)
    if header.start:
        scoring.clock_s = seconds_of_day(header.start) + timeline.offset_s
        scoring.dates = [header.start.date()]
    return scoring


def _among_events(path: Path, marks: Sequence[Mark], form: str) -> ScoredSpans:
    labels = [mark.text.partition("@@")[0] for mark in marks]
    found = list(zip(marks, labels, stages_among_events(labels), strict=True))
    spans = [Span(mark.onset_s, mark.duration_s, stage) for mark, _, stage in found if stage]
    if not spans:
        raise NoStagesError(
            f"{path}: none of its {len(marks)} annotations is a stage such as 'Sleep stage N2'; "
            "name the file that holds the scoring"
        )
    others = [OtherEvent(mark.onset_s, None, label) for mark, label, stage in found if not stage]
    onsets_s, durations_s, stages, _ = zip(*sorted(spans), strict=True)
    lasts_to_end = not any(durations_s) and lists_changes(onsets_s, stages)
    return ScoredSpans(spans, form, lasts_to_end=lasts_to_end, others=others)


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
    if document.instances:
        return _among_events(path, document.instances, "Luna's XML")
    has_events = any(span.stage is not Stage.UNKNOWN for span in document.events)
    if not document.events and not document.epochs:
        raise NoStagesError(f"{path}: this XML has no stages in NSRR's layout; export them as text")
    epoch_s = document.epoch_s
    listed = [Span(i * epoch_s, epoch_s, stage) for i, stage in enumerate(document.epochs)]
    if has_events or not listed:
        return ScoredSpans(document.events, "the NSRR's XML", others=document.others)
    return ScoredSpans(listed, "Compumedics' XML")


class _ScoringDocument:
    """Keeps the stages as the elements stream past, and nothing else."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._depth = 0
        self._text: list[str] = []
        self._fields: dict[str, str] = {}
        self.events: list[Span] = []
        self.others: list[OtherEvent] = []
        self.instances: list[Mark] = []
        self.epochs: list[Stage] = []
        self.epoch_s: float = EPOCH_S

    def refuse_doctype(self, *_: object) -> None:
        # Its entities could swell without bound, and no scoring tool writes one.
        raise InputError(f"{self._path}: XML with a DOCTYPE is not read; delete that declaration")

    def enter(self, name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2].lower() in ("scoredevent", "instance"):
            self._fields = {"class": attributes.get("class", "")}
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
        elif name == "instance" and (label := self._fields.get("class")):
            onset_s, duration_s = (self._seconds(self._fields.get(k, "0")) for k in _XML_FIELDS[2:])
            self.instances.append(Mark(onset_s, label, duration_s))
        elif name == "sleepstage":
            self._add_epoch(text)
        elif name == "epochlength" and text:
            self.epoch_s = self._seconds(text) or EPOCH_S
        count = len(self.events) + len(self.epochs) + len(self.others) + len(self.instances)
        check_limit(self._path, count, limits.MAX_ANNOTATIONS, "annotations")

    def _add_event(self) -> None:
        """Older files give no type, and lights and artifacts may have the stages' type."""
        fields = self._fields
        concept, kind = fields.get("eventconcept", ""), fields.get("eventtype", "").lower()
        is_typed = kind.startswith(("stage", "sleep stag"))
        if kind and not is_typed:
            return
        code = concept.rpartition("|")[2]
        stage = stage_named(concept)
        if is_typed:
            stage = stage or stage_named(code) or _coded(code)
        if stage:
            onset_s, duration_s = (self._seconds(fields.get(k, "")) for k in ("start", "duration"))
            self.events.append(Span(onset_s, duration_s, stage))
        elif concept:
            onset_s, duration_s = (
                delimited.number(fields.get(k, "")) for k in ("start", "duration")
            )
            self.others.append(OtherEvent(onset_s, duration_s if is_typed else None, concept))

    def _add_epoch(self, text: str) -> None:
        if not (stage := stage_named(text or "?") or _coded(text)):
            raise InputError(f"{self._path}: {quoted(text)} is no stage; correct or delete it")
        self.epochs.append(stage)

    def _seconds(self, text: str) -> float:
        value = delimited.number(text)
        if math.isnan(value) or value < 0:
            raise InputError(f"{self._path}: {quoted(text)} is no time in seconds; correct it")
        return value


def _coded(text: str) -> Stage | None:
    code = code_in(text)
    return None if code is None else _XML_CODES.get(code)
