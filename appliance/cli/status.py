"""`somnobox status`: what the box is doing."""

from typing import Annotated

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.options import ClientFlags
from appliance.cli.summary_text import clock, printable
from appliance.schema.base import to_json
from appliance.schema.status import StatusReply
from appliance.signals import InputError

EXAMPLE = "somnobox status --json"
_STATES = {
    "waiting": "Waiting for the electrodes",
    "recording": "Recording {night} at {time}",
    "finishing": "Finishing {night}",
    "no_board": "No board",
    "stopped": "Stopping",
}
_LABELS = {"unknown": "not known", "note": "note"}


class Options(msgspec.Struct, kw_only=True):
    json: Annotated[bool, Flag("every field, as one line")] = False
    box: ClientFlags


def run(options: Options) -> int:
    with options.box.connect() as client:
        fields = client.status()
    if options.json:
        print(to_json(fields).decode())
        return 0
    try:
        status = msgspec.convert(fields, StatusReply)
    except msgspec.ValidationError as error:
        raise InputError(f"the box's status is not understood ({error}); try --json") from None
    state = _STATES.get(status.state, status.state)
    if status.state == "waiting" and status.electrodes.contact:
        state = "The electrodes are on, but no night is being recorded"
    lines = [state.format(night=status.night or "a night", time=clock(status.time_s))]
    if status.source not in (None, "board"):
        lines[0] += f" ({status.source})"
    if off := status.electrodes.off:
        lines.append(f"Off: {', '.join(off)}")
    if battery := status.battery:
        lines.append(f"Battery: {battery.percent:.0f} %, about {battery.hours_left:g} hours")
    if (free_bytes := status.disk.free_bytes) is not None:
        lines.append(f"Disk: {free_bytes / 1e9:.1f} GB free")
    lines += [
        f"{_LABELS.get(item.level, 'warning')}: {item.text}" for item in status.known_health().items
    ]
    print("\n".join(map(printable, lines)))
    return 0
