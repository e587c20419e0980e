"""A protocol's cues and its outcome, for the terminal."""

from __future__ import annotations

import math
import sys

import msgspec
import numpy as np

from appliance.analysis.nirs.event_average import binned
from appliance.analysis.protocols.schedule import Cue
from appliance.cli.summary_text import printable
from appliance.schema.protocols import BlockOutcome, ProtocolOutcome, RestOutcome
from appliance.schema.respiration import CalmIndices

_LISTED_SITES = 8
_AVERAGE_ROWS = 20
_BAR_WIDTH = 36
_CALM_NAMES = {
    "equivalence_pct": "equivalence ratio (%)",
    "pulse_ratio": "pulse-to-breath ratio",
    "weighted_sum": "weighted sum",
    "weighted_sum_z": "standardized sum",
    "even_runs": "even runs",
    "alpha_rate": "alpha rate",
    "ssr": "stable-state ratio",
}


class Prompter:
    """One line for each step. A terminal also gets a bell, for closed eyes, and a countdown."""

    def __init__(self) -> None:
        self._terminal = sys.stdout.isatty()
        self._instruction = self._line = ""

    def __call__(self, cue: Cue | None) -> None:
        instruction = cue.step.instruction if cue else "Done. The last results are on their way."
        line = cue.problem if cue else ""
        if cue and self._terminal:
            line = f"{math.ceil(cue.left_s):4} s    {line}"
        if instruction != self._instruction:
            print(f"\r\033[K\a{instruction}" if self._terminal else instruction, flush=True)
        if line and line != self._line:
            start, end = ("\r\033[K", "") if self._terminal else ("    ", "\n")
            print(start + line, end=end, flush=True)
        self._instruction, self._line = instruction, line


def describe_outcome(outcome: ProtocolOutcome) -> str:
    if isinstance(outcome, RestOutcome):
        lines = _calm(outcome.calm)
    else:
        lines = (
            [*_block_average(outcome, outcome.best_site), "", *_sites(outcome)]
            if outcome.best_site
            else []
        )
    began = [f"Begun {outcome.start[:16].replace('T', ' ')}."] if outcome.start else []
    return "\n".join(map(printable, ["", *lines, "", *began, outcome.sentence]))


def _block_average(outcome: BlockOutcome, best_site: str) -> list[str]:
    site = outcome.sites[best_site]
    step_s = math.ceil(len(outcome.time_s) / _AVERAGE_ROWS)
    means = np.array([site.hbo.mean_um, site.hbr.mean_um], dtype=float)
    rows = binned(means.T, step_s)
    low, high = (extreme(np.append(rows[:, 0], 0)) for extreme in (np.nanmin, np.nanmax))
    lines = [
        f"Block average of {outcome.mark!r} at {best_site} "
        f"({outcome.blocks} × {outcome.duration_s:g} s; * is in the block)",
        "    s    HbO µM  HbR µM",
    ]
    for time_s, (hbo, hbr) in zip(outcome.time_s[::step_s], rows.tolist(), strict=False):
        line = f"{time_s:5} {'*' if 0 <= time_s < outcome.duration_s else ' '}"
        if math.isfinite(hbo):
            zero, tip = (round(_BAR_WIDTH * (um - low) / (high - low or 1)) for um in (0, hbo))
            bar = ("#" * (zero - tip)).rjust(zero) + "|" + "#" * (tip - zero)
            line += f"{hbo:+8.2f}{hbr:+8.2f}  {bar}"
        lines.append(line)
    return lines


def _sites(outcome: BlockOutcome) -> list[str]:
    sites = sorted(outcome.sites.items(), key=lambda s: 2 if s[1].p is None else s[1].p)
    lines = ["Site      HbO rise µM    95 % interval         p"]
    for name, site in sites[:_LISTED_SITES]:
        figures = "too little signal"
        if site.p is not None:
            figures = (
                f"{site.rise_um:+11.2f}   {site.low_um:+.2f} to {site.high_um:+.2f} {site.p:9.1g}"
            )
        lines.append(f"{name:10}{figures}{'  responds' if site.responds else ''}")
    if len(sites) > _LISTED_SITES:
        lines.append(f"and {len(sites) - _LISTED_SITES} more; --out saves all of them")
    return lines


def _calm(calm: CalmIndices) -> list[str]:
    indices = msgspec.structs.asdict(calm)
    means = [
        f"{words:24}{indices[name]:8.3g}"
        for name, words in _CALM_NAMES.items()
        if indices.get(name) is not None
    ]
    correlations = [
        f"{_CALM_NAMES[pair.breathing]:22} with {_CALM_NAMES[pair.eeg]:19}"
        f"r = {pair.r:+.2f}, p = {pair.p:.2g}"
        for pair in calm.correlations
        if pair.r is not None
    ]
    return [*means, "", *correlations]
