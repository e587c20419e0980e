"""The page's routes as the application declares them: method, path, request and reply."""

import re
import tempfile
import typing
from dataclasses import dataclass
from pathlib import Path

import msgspec

from appliance.config import load_config
from appliance.web.app import make_app
from appliance.web.messages import LiveUpdate, Relayed, Subscription
from appliance.web.responses import Json


@dataclass(frozen=True)
class Route:
    name: str
    """Such as `GET /api/nights/{name}`."""
    request: type | None
    reply: object
    """None for a file or the socket."""

    @property
    def placeholders(self):
        return re.findall(r"{(\w+)}", self.name)


def routes():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "config.toml")
        file.write_text('data = "nights"\nstate = "state"\n')
        app = make_app(lambda: load_config(file), file)
    for route in app.router.routes():
        path, hints = route.resource.canonical, typing.get_type_hints(route.handler)
        if route.method != "HEAD" and not path.startswith("/static/"):
            is_json = typing.get_origin(hints["return"]) is Json
            reply = typing.get_args(hints["return"])[0] if is_json else None
            yield Route(f"{route.method} {path}", hints.get("fields"), reply)


def keys(kind, place=""):
    """Every key of a type's JSON, with the keys that lead to it. The feed's are pinned apart."""
    if typing.get_origin(kind) is Relayed:
        return
    if not (isinstance(kind, type) and issubclass(kind, msgspec.Struct)):
        for inner in typing.get_args(kind):
            yield from keys(inner, place)
        return
    hints = typing.get_type_hints(kind)
    for field, key in zip(kind.__struct_fields__, kind.__struct_encode_fields__, strict=True):
        yield place + key
        # The schema's sections and tables are pinned apart too.
        if kind.__module__.startswith("appliance.web") and not _is_schema(hints[field]):
            yield from keys(hints[field], f"{place}{key}.")


def _is_schema(kind):
    in_schema = getattr(kind, "__module__", "").startswith("appliance.schema")
    return in_schema or any(map(_is_schema, typing.get_args(kind)))


def interface_lines():
    for route in routes():
        yield f"route {route.name}"
        yield from (f"route {route.name} takes {key}" for key in keys(route.request))
        yield from (f"route {route.name} gives {key}" for key in keys(route.reply))
    yield from (f"socket takes {key}" for key in keys(Subscription))
    yield from (f"socket gives {key}" for key in keys(LiveUpdate))
