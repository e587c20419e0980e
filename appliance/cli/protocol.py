"""`somnobox protocol`: lead a person through a check, or judge one that was recorded."""

from __future__ import annotations

import argparse
import contextlib
import math
import random
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from appliance.analysis.nirs.settings import NirsSettings
from appliance.analysis.protocols.evaluate import judge_blocks, judge_rest
from appliance.analysis.protocols.schedule import PROTOCOLS
from appliance.analysis.registry import ANALYZERS
from appliance.cli import input_options, options
from appliance.cli.progress import Progress
from appliance.cli.protocol_display import Prompter, describe_verdict
from appliance.cli.protocol_runner import TOPICS, RunningBox, SimulatedBox, lead
from appliance.cli.run import speed
from appliance.config import load_config
from appliance.results.build import stored_settings
from appliance.schema.base import to_json
from appliance.signals import InputError, Mark, Recording, Table, blocks
from appliance.storage import atomic
from appliance.storage.night import Night
from appliance.storage.tables import write_table

EXAMPLE = "somnobox protocol arithmetic --simulate\n  somnobox protocol blocks tapping.snirf"
_ANY_BLOCKS = "blocks"
_UNTIMED_BLOCK_S = 10.0
_MOST_KINDS = 20
_LARGEST_RISE_UM = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    purposes = [f"{name}: {protocol.purpose}" for name, protocol in PROTOCOLS.items()]
    purposes += [f"{_ANY_BLOCKS}: Does HbO rise after each kind of mark in a file?"]
    parser.description = "\n".join(
        [f"{parser.description} A failed check exits with 1.\n", *purposes]
    )
    parser.add_argument("name", type=str.lower, choices=[*PROTOCOLS, _ANY_BLOCKS])
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE|NIGHT", help="judge this, and lead nobody"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="save the verdict and the averages")
    options.add_client(parser)
    simulated = parser.add_argument_group("without a box")
    simulated.add_argument("--simulate", action="store_true", help="lead a simulated person")
    simulated.add_argument("--speed", type=speed, default=math.inf, metavar="X|max")
    simulated.add_argument(
        "--response-um",
        type=options.number,
        default=1.0,
        metavar="UM",
        help="how far that person's HbO rises; 0 is a probe that does not respond",
    )
    recorded = parser.add_argument_group("from a file")
    recorded.add_argument("--mark", metavar="TEXT", help="the marks that begin the blocks")
    recorded.add_argument(
        "--block-s", type=options.number, metavar="S", help="their length, in place of the file's"
    )
    recorded.add_argument("--dpf", type=options.number, metavar="X", help="the path-length factor")
    input_options.add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.file and arguments.simulate:
        raise InputError(f"{arguments.file}: give either a file or --simulate")
    if arguments.name == _ANY_BLOCKS and not arguments.file:
        raise InputError(f"'{_ANY_BLOCKS}' judges a recording; name a SNIRF file or a night")
    if arguments.response_um > _LARGEST_RISE_UM:
        raise InputError(f"--response-um is too large; give 0 to {_LARGEST_RISE_UM}")
    if arguments.out:  # Before anyone has sat for 20 minutes.
        arguments.out.mkdir(parents=True, exist_ok=True)
    verdicts = _judge_file(arguments) if arguments.file else [_lead(arguments)]
    for verdict in verdicts:
        print(describe_verdict(verdict))
    if arguments.out:
        _save(verdicts, arguments.out)
    return 0 if all(verdict["passed"] for verdict in verdicts) else 1


def _lead(arguments: argparse.Namespace) -> dict[str, Any]:
    protocol = PROTOCOLS[arguments.name]
    if arguments.simulate:
        config = load_config(arguments.config)
        box = SimulatedBox(config, protocol, arguments.response_um, arguments.speed)
        with contextlib.closing(box):
            print(f"A simulated person on the simulated board. {protocol.purpose}")
            return lead(protocol, box, Prompter(), config.simulation.seed) | {"simulated": True}
    with options.client_from(arguments, TOPICS, catch_up=False) as client:
        running = RunningBox(client, protocol)
        print(protocol.purpose)
        return lead(protocol, running, Prompter(), random.getrandbits(32))


def _judge_file(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    recording = input_options.open_from_arguments(arguments.file, arguments)
    if arguments.name == "rest":
        kinds = _kinds(recording, arguments, untimed_s=recording.duration_s)
        breaths = _tables(recording, arguments, "breath").get("breaths")
        return [judge_rest(breaths, marks[-1]) for marks in kinds]
    if not recording.setup.optics:
        raise InputError(f"{arguments.file}: it has no light; name a SNIRF file or a night")
    kinds = _kinds(recording, arguments, untimed_s=_UNTIMED_BLOCK_S)
    hemoglobin = _tables(recording, arguments, "nirs").get("hemoglobin")
    return [judge_blocks(hemoglobin, marks) for marks in kinds]


def _kinds(
    recording: Recording, arguments: argparse.Namespace, untimed_s: float
) -> list[list[Mark]]:
    """The blocks to judge, by their text: those asked for, or else all that there are."""
    kinds: dict[str, list[Mark]] = {}
    for mark in recording.marks:
        if 0 <= mark.onset_s < recording.duration_s:
            kinds.setdefault(mark.text.strip().casefold(), []).append(mark)
    wanted = (arguments.mark or arguments.name).strip().casefold()
    if wanted in kinds:
        chosen = [kinds[wanted]]
    elif arguments.name == "rest" and not arguments.mark:
        chosen = [[Mark(0.0, "the whole recording", recording.duration_s)]]
    elif not kinds:
        raise InputError(f"{arguments.file}: it has no marks; mark the blocks as it is recorded")
    elif arguments.mark or len(kinds) > (_MOST_KINDS if arguments.name == _ANY_BLOCKS else 1):
        texts = ", ".join(repr(text[:40]) for text in list(kinds)[:_MOST_KINDS])
        raise InputError(f"{arguments.file}: no mark says {wanted!r}; give --mark one of {texts}")
    else:
        chosen = list(kinds.values())
    if not (arguments.block_s or all(mark.duration_s for marks in chosen for mark in marks)):
        print(f"A mark without a length counts {untimed_s:g} s; see --block-s.", file=sys.stderr)

    def timed(mark: Mark) -> Mark:
        length_s = arguments.block_s or mark.duration_s or untimed_s
        return replace(mark, duration_s=min(max(length_s, 1.0), recording.duration_s))

    return [[timed(mark) for mark in marks] for marks in chosen]


def _tables(recording: Recording, arguments: argparse.Namespace, part: str) -> dict[str, Table]:
    if isinstance(recording, Night) and not arguments.config:
        settings = stored_settings(recording)
    else:
        settings = load_config(arguments.config).analysis
    if arguments.dpf is not None:
        try:
            nirs = NirsSettings(dpf=arguments.dpf, extinction=settings.nirs.extinction)
        except ValueError as error:
            raise InputError(str(error)) from None
        settings = msgspec.structs.replace(settings, nirs=nirs)
    entry = next(entry for entry in ANALYZERS if part in entry.parts)
    if not (analyzer := entry.build(recording.setup, settings, [part])):
        raise InputError(f"{arguments.file}: it has no breathing belt; name one with --breath")
    with Progress("Analyzing") as progress:
        for done, block in enumerate(blocks(recording, recording.setup.block_s), start=1):
            analyzer.feed(block)
            progress(done * recording.setup.block_s / recording.duration_s)
    findings = analyzer.finish()
    for warning in findings.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return findings.tables


def _save(verdicts: Sequence[dict[str, Any]], out: Path) -> None:
    atomic.write_bytes(out / "protocol.json", to_json({"verdicts": verdicts}))
    courses = [
        {
            "kind": np.full(len(verdict["time_s"]), verdict["mark"], dtype=object),
            "site": np.full(len(verdict["time_s"]), name, dtype=object),
            "time_s": np.array(verdict["time_s"], dtype=float),
            **{
                f"{quantity}_{curve}": np.array(values, dtype=float)
                for quantity in ("hbo", "hbr")
                for curve, values in site[quantity].items()
            },
        }
        for verdict in verdicts
        for name, site in verdict.get("sites", {}).items()
    ]
    if courses:
        table = {name: np.concatenate([course[name] for course in courses]) for name in courses[0]}
        write_table(out / "block_average.csv", table)
