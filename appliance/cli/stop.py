"""`somnobox stop`: end the night."""

import msgspec

from appliance.cli.options import ClientFlags

EXAMPLE = "somnobox stop"


class Options(msgspec.Struct, kw_only=True):
    box: ClientFlags


def run(options: Options) -> int:
    with options.box.connect() as client:
        client.stop()
    print("The night has ended. Its report follows.")
    return 0
