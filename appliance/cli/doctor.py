"""`somnobox doctor`: check the board and the electrodes."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.input_options import ReadingFlags
from appliance.cli.lsl_options import LslFlags

if TYPE_CHECKING:
    from appliance.config import Config
    from appliance.hardware.bring_up import Check
    from appliance.hardware.connection import Connection
    from appliance.hardware.doctor.bundle import Bundle
    from appliance.hardware.layout import BoardLayout


EXAMPLE = "somnobox doctor --simulate"
_NAME_WIDTH = 28
_RESISTORS = "lead resistors"
_HIGHEST_SUPPLY_V, _MOST_FAULT_UA = 5.25, 50
_BUNDLE_START = b'{"versions":{"somnobox"'


class Options(msgspec.Struct, kw_only=True):
    config: Annotated[str | None, Flag("the config file", "F")] = None
    simulate: Annotated[bool, Flag("check the simulated board")] = False
    json: Annotated[bool, Flag("print each check as a line of JSON")] = False
    bundle: Annotated[str | None, Flag("save a report to send, with no personal data", "FILE")] = (
        None
    )
    sound_input: Annotated[
        str | None,
        Flag("measure the sound's latency by a cable to this lead, with nobody attached", "LEAD"),
    ] = None
    lsl: Annotated[
        str | None,
        Flag(
            "list the LSL streams, or those named, and how each would be used", "NAMES", nargs="?"
        ),
    ] = ""
    """None if the flag stands alone."""
    reading: ReadingFlags
    streams: LslFlags


def run(options: Options) -> int:
    from appliance.config import load_config
    from appliance.hardware.doctor.bundle import begin_bundle, encode_bundle
    from appliance.hardware.layout import lay_out
    from appliance.storage.atomic import write_bytes

    config = load_config(options.config)
    layout, simulate = lay_out(config.board), options.simulate or config.simulate
    uses_lsl = options.lsl != "" or bool(config.lsl_input.streams and not simulate)
    path = None if options.bundle is None else _bundle_path(options.bundle)
    bundle = begin_bundle(layout, simulate) if path else None
    checks = []
    of_board = _checks(config, layout, simulate, bundle, options.sound_input)
    if not simulate:
        of_board = itertools.chain(of_board, _resistor_checks(layout))
    of_source = _lsl_checks(config, options) if uses_lsl else of_board
    for check in itertools.chain(of_source, _clock_checks(simulate)):
        checks.append(check)
        _say(json.dumps(dataclasses.asdict(check)) if options.json else _lines(check))
    verdicts = [check.verdict for check in checks]
    failures, warnings = verdicts.count("fail"), verdicts.count("warn")
    if not options.json:
        ending = _next_step(checks)
        _say(f"\n{verdicts.count('ok')} passed, {warnings} to improve, {failures} failed. {ending}")
    if path and bundle:
        write_bytes(path, encode_bundle(bundle, checks, layout))
        if not options.json:
            _say(f"Saved {path}. It holds no signal from a person.")
    return 1 if failures else 0


def _next_step(checks: list[Check]) -> str:
    from appliance.hardware.doctor.alternatives import ALTERNATIVES_CHECK

    failed = [check for check in checks if check.verdict == "fail"]
    # A wrong setting fails the electrodes, which are checked before it.
    if any(check.name == ALTERNATIVES_CHECK for check in failed):
        return f"Fix '{ALTERNATIVES_CHECK}' first, then run doctor again."
    if failed:
        return "Fix the first failure, then run doctor again."
    if any(check.name == _RESISTORS for check in checks):
        return f"See to the {_RESISTORS} before anyone sleeps with it."
    return "Ready to record."


def _resistor_checks(layout: BoardLayout) -> Iterator[Check]:
    """They cannot be measured, so nothing is said when the settings tell of enough."""
    from appliance.hardware.bring_up import Check

    fault_ua = 1e6 * _HIGHEST_SUPPLY_V / (2 * layout.series_ohm) if layout.series_ohm else None
    if fault_ua is None or fault_ua > _MOST_FAULT_UA:
        current = "any current" if fault_ua is None else f"{fault_ua:.0f} uA"
        finding = f"by the settings, a failed chip could drive {current} through the body"
        remedy = "put 68 kOhm in every lead, and set lead_resistor_kohm = 68 under [board]"
        yield Check(_RESISTORS, "warn", finding, remedy)


def _clock_checks(simulate: bool) -> Iterator[Check]:
    from appliance.hardware.bring_up import Check
    from appliance.storage.system_clock import SOURCE_NAMES, ClockSources

    clock = ClockSources()
    if known_by := clock.known_by():
        yield Check("date and time", "ok", f"set by {SOURCE_NAMES[known_by]}")
    elif clock.needs_setting(simulate):
        finding = "unsure: nothing has set the clock since this start, so nights may be misdated"
        remedy = "set it on the page, connect the box to the internet, or fit a real-time clock"
        yield Check("date and time", "warn", finding, remedy)


def _lsl_checks(config: Config, options: Options) -> Iterator[Check]:
    from appliance.results.lsl_input.opening import check_streams
    from appliance.signals import InputError

    if options.bundle is not None or options.simulate:
        raise InputError("--bundle and --simulate are for a board; leave them out for LSL streams")
    config = options.streams.applied_to(config, options.lsl, options.reading)
    if options.lsl is None:
        every = msgspec.structs.replace(config.lsl_input, streams=())
        config = msgspec.structs.replace(config, lsl_input=every)
    return check_streams(config)


def _bundle_path(name: str) -> Path:
    """Refuses a bad place before the checks, which take their time."""
    from appliance.signals import InputError

    path = Path(os.path.expanduser(name))
    if path.is_dir() or not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
        # On a box the command runs as the service's user, who cannot write in root's folder.
        raise InputError(f"--bundle {name!r} cannot be written; try /tmp/report.json")
    if path.exists() and not (path.is_file() and _is_bundle(path)):
        raise InputError(f"{path} exists and is no bundle; give --bundle another name")
    return path


def _is_bundle(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_BUNDLE_START)) in (_BUNDLE_START, b"")


def _checks(
    config: Config, layout: BoardLayout, simulate: bool, bundle: Bundle | None, cable: str | None
) -> Iterator[Check]:
    from appliance.hardware.bring_up import Check
    from appliance.hardware.doctor import examine
    from appliance.hardware.doctor.bundle import add_measurements
    from appliance.hardware.linux import LinuxConnection
    from appliance.signals import InputError

    simulated = _simulated(config) if simulate else None
    try:
        with contextlib.closing(simulated or LinuxConnection(layout)) as connection:
            place = "simulated" if simulate else "its SPI and GPIO devices are open"
            yield Check("board", "ok", f"{layout.profile.title}; {place}")
            yield from examine(connection)
            if config.sound.mode != "off" or cable is not None:
                from appliance.sound.latency import check_sound

                yield from check_sound(connection, config.sound, cable)
            if bundle:
                add_measurements(bundle, connection)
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
