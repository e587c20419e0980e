"""Evaluates a protocol, from a recording's tables or from the messages that the feed sent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from appliance.analysis.protocols.blocks import BlockResponse, block_response
from appliance.analysis.protocols.schedule import Protocol
from appliance.analysis.respiration.relaxation import calm_of_span
from appliance.schema.hemoglobin import HemoglobinColumns, HemoglobinMessage
from appliance.schema.protocols import BlockOutcome, ProtocolOutcome, RestOutcome
from appliance.schema.respiration import BreathColumns, BreathMessage, CalmMessage, PauseMessage
from appliance.signals import Mark, Table

_NAMED_SITES = 4


def evaluate_protocol(
    protocol: Protocol, tables: Mapping[str, Table], marks: Sequence[Mark]
) -> ProtocolOutcome:
    """The outcome of any protocol. `marks` are its blocks, of which there is at least one."""
    if protocol.topic == BreathMessage.topic.name:
        return evaluate_rest(BreathColumns.read(tables), marks[-1])
    return evaluate_blocks(HemoglobinColumns.read(tables), marks)


def evaluate_blocks(hemoglobin: HemoglobinColumns, blocks: Sequence[Mark]) -> BlockOutcome:
    """The outcome of a block protocol, which passes if HbO rises at one site or more."""
    response = block_response(hemoglobin, blocks) if hemoglobin else BlockResponse(0.0, [], {})
    sites = response.sites
    p_values = {name: site.p for name, site in sites.items() if site.p is not None}
    measured = sorted(p_values, key=p_values.__getitem__)
    rising = [site for site in measured if sites[site].responds]
    best = next(iter(rising + measured), None)
    if rising:
        sentence = (
            f"Passed: HbO rose at {len(rising)} of {len(sites)} sites, most clearly at {best} "
            f"({sites[rising[0]].rise_um:+.2f} µM)."
        )
        silent = [site for site in sites if site not in rising]
        if 0 < len(silent) <= _NAMED_SITES:
            sentence += f" It did not at {', '.join(silent)}."
    elif measured:
        sentence = (
            "Failed: HbO did not rise beyond its own wandering at any site. "
            "Seat the probe on bare skin, keep the head still and try again."
        )
    else:
        sentence = (
            "Failed: there was too little usable light in and around the blocks. "
            "Check that the probe is plugged in, worn and covered."
        )
    outcome = BlockOutcome(
        mark=blocks[0].text, passed=bool(rising), sentence=sentence, best_site=best, sites=sites
    )
    if sites:
        outcome.blocks, outcome.duration_s = len(blocks), response.duration_s
        outcome.time_s = response.time_s
    return outcome


def evaluate_rest(breaths: BreathColumns, session: Mark) -> RestOutcome:
    """The outcome of a rest session, which passes if its correlations could be measured."""
    calm = calm_of_span(breaths, session.onset_s, session.onset_s + session.duration_s)
    passed = any(pair.r is not None for pair in calm.correlations)
    if passed:
        sentence = f"Complete: {calm.breaths} breaths were set against the EEG."
    elif calm.equivalence_pct is None:
        sentence = "Failed: the belt showed no breaths. Check that it is plugged in and snug."
    else:
        sentence = "Failed: too few breaths had a clean minute of EEG. Check the electrodes."
    return RestOutcome(mark=session.text, passed=passed, sentence=sentence, calm=calm)


class MessageLog:
    """Gathers `hemoglobin` and `breath` messages into the tables that `evaluate_protocol` takes."""

    def __init__(self) -> None:
        self._seconds: list[tuple[float, HemoglobinMessage]] = []
        self._breaths: dict[float, BreathMessage] = {}
        self._calm: dict[float, CalmMessage] = {}

    def record(self, topic: str, time_s: float, fields: Mapping[str, object]) -> None:
        """Keeps a message of the feed, if it is of use."""
        if topic == HemoglobinMessage.topic.name:
            self._seconds.append((time_s, msgspec.convert(fields, HemoglobinMessage)))
        elif topic == BreathMessage.topic.name:
            message = msgspec.convert(fields, BreathMessage | CalmMessage | PauseMessage)
            if isinstance(message, BreathMessage):
                self._breaths[time_s] = message
            elif isinstance(message, CalmMessage):
                self._calm[time_s] = message

    def tables(self) -> dict[str, Table]:
        """The tables `hemoglobin` and `breaths`. Only the columns that are evaluated are filled."""
        return {part.table: part.to_table() for part in (self._hemoglobin(), self._breathing())}

    def _hemoglobin(self) -> HemoglobinColumns:
        times_s = [time_s for time_s, message in self._seconds for _ in message.sites]
        messages = [message for _, message in self._seconds]
        rows = HemoglobinColumns.from_table({"time_s": np.array(times_s, float)})
        rows.site = np.array([site for m in messages for site in m.sites], object)
        rows.hbo_clean_um = np.array([um for m in messages for um in m.hbo_clean_um], float)
        rows.hbr_clean_um = np.array([um for m in messages for um in m.hbr_clean_um], float)
        rows.flags = np.array([" ".join(flags) for m in messages for flags in m.flags], object)
        return rows

    def _breathing(self) -> BreathColumns:
        onsets_s = sorted(self._breaths.keys() | self._calm.keys())
        breaths = [self._breaths.get(onset_s) for onset_s in onsets_s]
        minutes = [self._calm.get(onset_s) for onset_s in onsets_s]
        rows = BreathColumns.from_table({"onset_s": np.array(onsets_s, float)})
        rows.equivalence_pct = np.array([b and b.equivalence_pct for b in breaths], float)
        rows.pulse_ratio = np.array([b and b.pulse_ratio for b in breaths], float)
        rows.weighted_sum = np.array([b and b.weighted_sum for b in breaths], float)
        rows.even_run = np.array([b and b.even_run for b in breaths], float)
        rows.alpha_rate = np.array([minute and minute.alpha_rate for minute in minutes], float)
        rows.ssr = np.array([minute and minute.ssr for minute in minutes], float)
        return rows
