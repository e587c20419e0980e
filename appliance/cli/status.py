"""`somnobox status`: what the box is doing."""

from __future__ import annotations

import argparse

from appliance.cli import options
from appliance.cli.summary_text import clock, printable
from appliance.schema.base import to_json

EXAMPLE = "somnobox status --json"
_STATES = {
    "waiting": "Waiting for the electrodes",
    "recording": "Recording {night} at {time}",
    "finishing": "Finishing {night}",
    "no_board": "No board",
    "stopped": "Stopping",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="every field, as one line")
    options.add_client(parser)


def run(arguments: argparse.Namespace) -> int:
    with options.client_from(arguments) as client:
        status = client.status()
    if arguments.json:
        print(to_json(status).decode())
        return 0
    state = _STATES.get(status["state"], status["state"])
    lines = [state.format(night=status["night"] or "a night", time=clock(status["time_s"]))]
    if status["source"] not in (None, "board"):
        lines[0] += f" ({status['source']})"
    if off := status["electrodes"]["off"]:
        lines.append(f"Off: {', '.join(off)}")
    if battery := status["battery"]:
        lines.append(f"Battery: {battery['percent']:.0f} %, about {battery['hours_left']:g} hours")
    if (free_bytes := status["disk"]["free_bytes"]) is not None:
        lines.append(f"Disk: {free_bytes / 1e9:.1f} GB free")
    lines += [f"warning: {warning}" for warning in status["warnings"]]
    print("\n".join(map(printable, lines)))
    return 0
