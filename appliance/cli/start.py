"""`somnobox start`: begin a night without waiting for the electrodes."""

import msgspec

from appliance.cli.identity_flags import IdentityFlags
from appliance.cli.options import ClientFlags

EXAMPLE = "somnobox start --subject P07 --session 2 --condition placebo"


class Options(msgspec.Struct, kw_only=True):
    client: ClientFlags
    who: IdentityFlags


def run(options: Options) -> int:
    identity = options.who.identity()
    with options.client.connect() as client:
        client.start(**identity.known())
    print("The night has started.")
    return 0
