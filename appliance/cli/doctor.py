"""`somnobox doctor`: check the board and the electrodes."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import msgspec

from appliance.cli.flags import Flag

if TYPE_CHECKING:
    from appliance.config import Config
    from appliance.hardware.bring_up import Check
    from appliance.hardware.connection import Connection


EXAMPLE = "somnobox doctor --simulate"
_NAME_WIDTH = 28


class Options(msgspec.Struct, kw_only=True):
    config: Annotated[str | None, Flag("the config file", "F")] = None
    simulate: Annotated[bool, Flag("check the simulated board")] = False
    json: Annotated[bool, Flag("print each check as a line of JSON")] = False


def run(options: Options) -> int:
    from appliance.config import load_config

    config = load_config(options.config)
    verdicts = []
    for check in _checks(config, options.simulate or config.simulate):
        verdicts.append(check.verdict)
        _say(json.dumps(dataclasses.asdict(check)) if options.json else _lines(check))
    failures, warnings = verdicts.count("fail"), verdicts.count("warn")
    if not options.json:
        ending = "Fix the first failure, then run doctor again." if failures else "Ready to record."
        _say(f"\n{verdicts.count('ok')} passed, {warnings} to improve, {failures} failed. {ending}")
    return 1 if failures else 0


def _checks(config: Config, simulate: bool) -> Iterator[Check]:
    from appliance.hardware.bring_up import Check
    from appliance.hardware.doctor import examine
    from appliance.hardware.layout import lay_out
    from appliance.hardware.linux import LinuxConnection
    from appliance.signals import InputError

    layout = lay_out(config.board)
    simulated = _simulated(config) if simulate else None
    try:
        with contextlib.closing(simulated or LinuxConnection(layout)) as connection:
            place = "simulated" if simulate else "its SPI and GPIO devices are open"
            yield Check("board", "ok", f"{layout.profile.title}; {place}")
            yield from examine(connection)
    except InputError as error:
        cause, _, remedy = str(error).partition("; ")
        yield Check("board", "fail", cause, remedy)


def _simulated(config: Config) -> Connection:
    from appliance.simulation.board import connect_simulated

    simulation = msgspec.structs.replace(config.simulation, hours=1.0)
    return connect_simulated(config.board, simulation, speed=1.0 if simulation.real_clock else None)


def _lines(check: Check) -> str:
    verdict = check.verdict if check.verdict == "ok" else check.verdict.upper()
    line = f"{verdict:5} {check.name:{_NAME_WIDTH}} {check.finding}"
    return f"{line}\n{'':6}To fix: {check.remedy}." if check.remedy else line


def _say(text: str) -> None:
    encoding = sys.stdout.encoding or "ascii"
    if not encoding.lower().startswith("utf"):
        text = text.translate({ord("µ"): "u", ord("Ω"): "Ohm", ord("±"): "+-", ord("−"): "-"})
    print(text.encode(encoding, "replace").decode(encoding), flush=True)
