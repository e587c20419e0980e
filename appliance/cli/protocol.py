"""`somnobox protocol`: lead a person through a check, or judge one that was recorded."""

import contextlib
import math
import random
from pathlib import Path
from typing import Annotated

import msgspec

from appliance.analysis.protocols.schedule import PROTOCOLS
from appliance.cli import flags
from appliance.cli.flags import Flag, Group, not_negative
from appliance.cli.input_options import ReadingFlags
from appliance.cli.options import ClientFlags
from appliance.cli.protocol_display import Prompter, describe_outcome
from appliance.cli.terminal import TERMINAL
from appliance.config import load_config
from appliance.results.protocol_runner import TOPICS, LiveRecorder, SimulatedRecorder, run_protocol
from appliance.results.protocols import ANY_BLOCKS, evaluate_recording, save_outcomes
from appliance.schema.protocols import ProtocolOutcome
from appliance.signals import InputError

EXAMPLE = "somnobox protocol arithmetic --simulate\n  somnobox protocol blocks tapping.snirf"
DETAILS = "\n".join(
    [
        " A failed check exits with 1.\n",
        *(f"{name}: {protocol.purpose}" for name, protocol in PROTOCOLS.items()),
        f"{ANY_BLOCKS}: Does HbO rise after each kind of mark in a file?",
    ]
)
_LARGEST_RISE_UM = 100
_SIMULATED, _RECORDED = Group("without a box"), Group("from a file")


class Options(msgspec.Struct, kw_only=True):
    name: Annotated[
        str,
        Flag("the protocol", parse=str.lower, choices=[*PROTOCOLS, ANY_BLOCKS], positional=True),
    ]
    file: Annotated[
        Path | None, Flag("judge this, and lead nobody", "FILE|NIGHT", positional=True, nargs="?")
    ] = None
    out: Annotated[Path | None, Flag("save the verdict and the averages", "DIR")] = None
    box: ClientFlags
    simulate: Annotated[bool, Flag("lead a simulated person", group=_SIMULATED)] = False
    speed: Annotated[
        float, Flag("a multiple of real time", "X|max", flags.speed, group=_SIMULATED)
    ] = math.inf
    response_um: Annotated[
        float,
        Flag(
            "how far that person's HbO rises; 0 is a probe that does not respond",
            "UM",
            not_negative,
            group=_SIMULATED,
        ),
    ] = 1.0
    mark: Annotated[
        str | None, Flag("the marks that begin the blocks", "TEXT", group=_RECORDED)
    ] = None
    block_s: Annotated[
        float | None,
        Flag("their length, in place of the file's", "S", not_negative, group=_RECORDED),
    ] = None
    dpf: Annotated[
        float | None, Flag("the path-length factor", "X", not_negative, group=_RECORDED)
    ] = None
    reading: ReadingFlags


def run(options: Options) -> int:
    if options.file and options.simulate:
        raise InputError(f"{options.file}: give either a file or --simulate")
    if options.name == ANY_BLOCKS and not options.file:
        raise InputError(f"'{ANY_BLOCKS}' judges a recording; name a SNIRF file or a night")
    if options.response_um > _LARGEST_RISE_UM:
        raise InputError(f"--response-um is too large; give 0 to {_LARGEST_RISE_UM}")
    if options.out:  # Before anyone has sat for 20 minutes.
        options.out.mkdir(parents=True, exist_ok=True)
    if options.file:
        outcomes = evaluate_recording(
            options.file,
            options.name,
            mark_text=options.mark,
            block_s=options.block_s,
            config=options.box.config,
            dpf=options.dpf,
            reading=options.reading.options(),
            observer=TERMINAL,
        )
    else:
        outcomes = [_run_live(options)]
    for outcome in outcomes:
        print(describe_outcome(outcome))
    if options.out:
        save_outcomes(outcomes, options.out)
    return 0 if all(outcome.passed for outcome in outcomes) else 1


def _run_live(options: Options) -> ProtocolOutcome:
    protocol = PROTOCOLS[options.name]
    if options.simulate:
        config = load_config(options.box.config)
        simulated = SimulatedRecorder(config, protocol, options.response_um, options.speed)
        with contextlib.closing(simulated):
            print(f"A simulated person on the simulated board. {protocol.purpose}")
            outcome = run_protocol(protocol, simulated, Prompter(), config.simulation.seed)
        outcome.simulated = True
        return outcome
    with options.box.connect(TOPICS, catch_up=False) as client:
        recorder = LiveRecorder(client, protocol)
        print(protocol.purpose)
        return run_protocol(protocol, recorder, Prompter(), random.getrandbits(32))
