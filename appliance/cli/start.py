"""`somnobox start`: begin a night without waiting for the electrodes."""

import msgspec

from appliance.cli.options import ClientFlags

EXAMPLE = "somnobox start"


class Options(msgspec.Struct, kw_only=True):
    box: ClientFlags


def run(options: Options) -> int:
    with options.box.connect() as client:
        client.start()
    print("The night has started.")
    return 0
