"""`somnobox pair`: let a client read the feed over the network, or revoke it."""

import sys
from pathlib import Path
from typing import Annotated

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.options import ConfigFlag
from appliance.config import load_config
from appliance.signals import InputError
from appliance.storage.atomic import write_bytes

EXAMPLE = "somnobox pair laptop --out laptop.key"
_NOT_SHARED = (
    "The key does not work yet, as the feed is not encrypted: share the feed on the network, in "
    "the page's Settings or with [feed] endpoint. Until then, listen without --key."
)


class Options(msgspec.Struct, kw_only=True):
    name: Annotated[
        str | None, Flag("without one, list those paired", "NAME", positional=True, nargs="?")
    ] = None
    out: Annotated[
        Path | None, Flag("where to save its key (default: print it)", "FILE", exclusive=True)
    ] = None
    revoke: Annotated[bool, Flag("shut it out, also mid-night", exclusive=True)] = False
    config: ConfigFlag = None


def run(options: Options) -> int:
    config = load_config(options.config)
    keyring, name = config.keyring, options.name
    if name is None:
        if options.revoke or options.out:
            raise InputError("name the client; 'somnobox pair' lists those that are paired")
        print("\n".join(keyring.clients()) or "No client is paired.")
    elif options.revoke:
        keyring.revoke(name)
        print(f"{name} is revoked.")
    else:
        if options.out and options.out.exists():
            raise InputError(f"{options.out}: it exists; choose another name for the key file")
        key = keyring.pair(name).encode()
        try:
            if options.out:
                write_bytes(options.out, key, 0o600)
            else:
                print(key.decode(), end="", flush=True)
        except OSError:
            keyring.revoke(name)
            raise
        print("Paired. The box keeps no copy of this secret key.", file=sys.stderr)
        if not config.feed.encrypted:
            print(_NOT_SHARED, file=sys.stderr)
    return 0
