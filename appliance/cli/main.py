"""The `somnobox` command: finds the module of a subcommand and turns bad input into one line.

A subcommand's module has `EXAMPLE`, a struct `Options` (see `flags.py`) and `run(options) -> int`.
It may have `USAGE`, and `DETAILS` to follow its summary in the help.
"""

from __future__ import annotations

import argparse
import contextlib
import errno
import gc
import importlib
import io
import os
import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

from appliance import __version__
from appliance.cli.progress import release_notes

COMMANDS = {
    "demo": "Show a synthetic night on the simulated board, sped up.",
    "run": "Record a night from the board, a simulated sleeper or a file.",
    "listen": "Print the feed: readable on a terminal, JSON lines in a pipe.",
    "status": "Say what the box is doing and what needs attention.",
    "start": "Start a night on a box that is waiting.",
    "stop": "End the night that is being recorded.",
    "mark": "Put a note, such as 'lights off', into the night.",
    "nights": "List, label, fetch, check or delete nights.",
    "analyze": "Compute a night's tables and report from a file or a night folder.",
    "study": "Gather many nights into long tables, group results and one report.",
    "inspect": "Show how a recording or a hypnogram would be read, without analyzing it.",
    "export": "Write a night as EDF+, BDF+, SNIRF or BIDS, or a study as BIDS.",
    "evaluate": "Score our staging against a folder of expert hypnograms.",
    "model": "Show, add or remove the staging network's weights.",
    "qeeg": "Quantitative EEG of a recording, as tables and figures.",
    "map": "Draw scalp maps, and compare them.",
    "protocol": "Lead a person through the arithmetic, squat or rest check.",
    "sound": "Rehearse sound cues on a recording, or try their volume.",
    "doctor": "Check the board and the electrodes, and say what to fix.",
    "serve": "Serve the bedside page.",
    "pair": "Let a client read the feed over the network, or revoke it.",
    "bridge": "Pass the feed on to Lab Streaming Layer or MQTT.",
    "update": "Install an update of the box's operating system.",
    "lights-off": "Switch the LEDs off, whatever state the board was left in.",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see '{self.prog} --help'\n")


def build_parser(commands: Sequence[str]) -> argparse.ArgumentParser:
    """The parser, with the flags of the given commands only: the others stay unimported."""
    parser = _Parser(
        prog="somnobox",
        description="An open bedside sleep laboratory. Not a medical device.",
        epilog="example: somnobox demo",
    )
    parser.add_argument("--version", action="version", version=f"somnobox {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=summary,
            description=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if name in commands:
            _add_command(subparser, name)
    return parser


def _add_command(parser: argparse.ArgumentParser, name: str) -> None:
    from appliance.cli.flags import add_flags, read_flags

    module = importlib.import_module(f"appliance.cli.{name.replace('-', '_')}")
    add_flags(parser, module.Options)
    parser.usage = getattr(module, "USAGE", None)
    parser.description = COMMANDS[name] + getattr(module, "DETAILS", "")
    parser.epilog = f"example:\n  {module.EXAMPLE}"
    parser.set_defaults(
        command_function=lambda parsed: module.run(read_flags(parsed, module.Options))
    )


@contextlib.contextmanager
def _never_collected() -> Iterator[None]:
    """Spares the garbage collector a command's imports, which last as long as the process."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # Our arrays are small: BLAS threads would only spin, and drain the battery.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Huge pages would keep megabytes resident around each large array, and after it.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An ASCII terminal has no µ.
    from appliance.signals import OUT_OF_MEMORY, InputError

    try:
        with _never_collected() if argv is None else contextlib.nullcontext():
            arguments = build_parser(words[:1]).parse_args(words)
        status: int = arguments.command_function(arguments)
        release_notes()
        sys.stdout.flush()
    except InputError as error:
        return _refuse(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        if error.errno == errno.ENOMEM:
            return _refuse(OUT_OF_MEMORY)
        place = f"{error.filename}: " if error.filename else ""
        return _refuse(f"{place}{error.strerror or error}; check the path, rights and free space")
    except MemoryError:
        return _refuse(OUT_OF_MEMORY)
    except KeyboardInterrupt:
        return 130
    return status


def _refuse(message: str) -> int:
    release_notes(show=False)
    print("somnobox:", " ".join(message.splitlines()), file=sys.stderr)
    return 2
