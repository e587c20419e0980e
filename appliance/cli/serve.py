"""`somnobox serve`: the bedside page."""

import getpass
import sys
from argparse import ArgumentTypeError
from typing import Annotated

import msgspec

from appliance.cli.flags import Flag
from appliance.cli.options import ConfigFlag, DataFlag, FeedFlag, with_places
from appliance.config import Config, config_path, load_config
from appliance.signals import InputError
from appliance.web.access.password import MAX_LETTERS, Password

EXAMPLE = "somnobox serve --data nights --port 8080"


def _port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < int(text) < 2**16):
        raise ArgumentTypeError(f"{text!r} is not a port from 1 to 65535")
    return int(text)


class Options(msgspec.Struct, kw_only=True):
    config: ConfigFlag = None
    data: DataFlag = None
    feed: FeedFlag = None
    port: Annotated[int | None, Flag("the page's port (default: 8080)", parse=_port)] = None
    set_password: Annotated[
        bool, Flag("read a password from the keyboard or standard input, keep its hash and exit")
    ] = False

    def read_config(self) -> Config:
        config = with_places(load_config(self.config), data=self.data, feed=self.feed)
        web = msgspec.structs.replace(config.web, port=self.port or config.web.port)
        return msgspec.structs.replace(config, web=web)


def run(options: Options) -> int:
    if options.set_password:
        Password(options.read_config().state_folder).change(_new_password())
        print("The password is set. The page now answers on the network, and asks for it.")
        return 0

    from appliance.web.server import serve

    serve(options.read_config, config_path(options.config))
    return 0


def _new_password() -> str:
    try:
        if not sys.stdin.isatty():
            return sys.stdin.buffer.readline(8 * MAX_LETTERS).decode("utf-8-sig").rstrip("\r\n")
        first, second = getpass.getpass("New password: "), getpass.getpass("Once more: ")
    except (UnicodeDecodeError, EOFError):
        raise InputError("no password was read; give one line of UTF-8 text") from None
    if first != second:
        raise InputError("the two passwords differ; try again")
    return first
