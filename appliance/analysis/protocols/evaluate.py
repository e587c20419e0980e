"""The end of a protocol, from a recording's tables or from what the feed sent meanwhile.

A verdict is a dict of plain values: `mark`, `passed`, a `sentence` for the person, and the figures.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from appliance.analysis.protocols.blocks import block_response
from appliance.analysis.protocols.schedule import Protocol
from appliance.analysis.respiration.relaxation import calm_of_span
from appliance.signals import Mark, Table

_BREATH_COLUMNS = (
    "onset_s",
    "equivalence_pct",
    "pulse_ratio",
    "weighted_sum",
    "even_run",
    "alpha_rate",
    "ssr",
)
_NAMED_SITES = 4


def judge(protocol: Protocol, tables: Mapping[str, Table], marks: Sequence[Mark]) -> dict[str, Any]:
    """`marks` are the protocol's blocks, of which there is at least one."""
    if protocol.topic == "breath":
        return judge_rest(tables.get("breaths"), marks[-1])
    return judge_blocks(tables.get("hemoglobin"), marks)


def judge_blocks(hemoglobin: Table | None, blocks: Sequence[Mark]) -> dict[str, Any]:
    """Passes if HbO rises at one site or more."""
    response: dict[str, Any] = {"sites": {}}
    if hemoglobin and len(hemoglobin["time_s"]):
        response = block_response(hemoglobin, blocks)
    sites = response["sites"]
    measured = sorted((s for s in sites if sites[s]["p"] is not None), key=lambda s: sites[s]["p"])
    rising = [site for site in measured if sites[site]["responds"]]
    best = next(iter(rising + measured), None)
    if rising:
        sentence = (
            f"Passed: HbO rose at {len(rising)} of {len(sites)} sites, most clearly at {best} "
            f"({sites[best]['rise_um']:+.2f} µM)."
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
    verdict = {"mark": blocks[0].text, "passed": bool(rising), "sentence": sentence}
    return verdict | {"best_site": best} | response


def judge_rest(breaths: Table | None, session: Mark) -> dict[str, Any]:
    """Passes if the correlations could be measured: there is no right value for them."""
    breaths = breaths or {name: np.empty(0) for name in _BREATH_COLUMNS}
    calm = calm_of_span(breaths, session.onset_s, session.onset_s + session.duration_s)
    passed = any(pair["r"] is not None for pair in calm["correlations"])
    if passed:
        sentence = f"Complete: {calm['breaths']} breaths were set against the EEG."
    elif calm["equivalence_pct"] is None:
        sentence = "Failed: the belt showed no breaths. Check that it is plugged in and snug."
    else:
        sentence = "Failed: too few breaths had a clean minute of EEG. Check the electrodes."
    return {"mark": session.text, "passed": passed, "sentence": sentence, "calm": calm}


class Log:
    """Gathers `hemoglobin` and `breath` messages into the tables that `judge` takes."""

    def __init__(self) -> None:
        self._seconds: list[tuple[Any, ...]] = []
        self._breaths: dict[float, dict[str, Any]] = {}

    def add(self, topic: str, time_s: float, fields: Mapping[str, Any]) -> None:
        if topic == "hemoglobin":
            names = ("sites", "hbo_clean_um", "hbr_clean_um", "flags")
            for site, hbo, hbr, flags in zip(*(fields[name] for name in names), strict=True):
                self._seconds.append((time_s, site, hbo, hbr, " ".join(flags)))
        elif topic == "breath" and fields["kind"] in ("breath", "calm"):
            self._breaths.setdefault(time_s, {"onset_s": time_s}).update(fields)

    def tables(self) -> dict[str, Table]:
        kinds = {
            "time_s": float,
            "site": object,
            "hbo_clean_um": float,
            "hbr_clean_um": float,
            "flags": object,
        }
        breaths = [self._breaths[onset_s] for onset_s in sorted(self._breaths)]
        return {
            "hemoglobin": {
                name: np.array([row[index] for row in self._seconds], dtype=kind)
                for index, (name, kind) in enumerate(kinds.items())
            },
            "breaths": {
                name: np.array([row.get(name, math.nan) for row in breaths], dtype=float)
                for name in _BREATH_COLUMNS
            },
        }
