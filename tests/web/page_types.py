"""Writes the page's `server.d.ts` from the routes and their structs. `--check` only compares."""

import collections.abc
import dataclasses
import enum
import json
import sys
import types
import typing
from datetime import date, datetime

import msgspec

from appliance.web.app import STATIC
from appliance.web.messages import Envelope, ErrorReply, LiveUpdate, Relayed, Row, Subscription
from tests.web.routes import routes

FILE = STATIC / "server.d.ts"
PLAIN = {
    **dict.fromkeys((str, bytes, date, datetime), "string"),
    **dict.fromkeys((int, float), "number"),
    **dict.fromkeys((object, typing.Any), "unknown"),
    bool: "boolean",
    type(None): "null",
}


class Declarations:
    """TypeScript for Python's types. A class becomes a named declaration on first use."""

    def __init__(self):
        self.classes, self.texts = {}, {}

    def of(self, kind, is_request=False):
        origin, arguments = typing.get_origin(kind), typing.get_args(kind)
        if origin is typing.Annotated:
            return self.of(arguments[0], is_request)
        if origin is typing.Literal:
            return " | ".join(map(json.dumps, arguments))
        if origin is Row:
            return self._named(arguments[0], self._row)
        if origin is Relayed:
            return f"({self.of(Envelope)} & {self.of(arguments[0])})"
        inner = [self.of(a, is_request) for a in arguments if a not in (..., msgspec.UnsetType)]
        if origin in (types.UnionType, typing.Union):
            return " | ".join(dict.fromkeys(inner))
        if origin is tuple and ... not in arguments:
            return f"[{', '.join(inner)}]"
        if origin in (list, tuple, collections.abc.Sequence):
            return f"Array<{inner[0]}>"
        if origin in (dict, collections.abc.Mapping):
            return f"Record<string, {inner[1]}>"
        if origin:
            return f"{self.of(origin)}<{', '.join(inner)}>"
        if isinstance(kind, typing.TypeVar):
            return kind.__name__
        if kind in PLAIN:
            return PLAIN[kind]
        if issubclass(kind, enum.Enum):
            return self._named(kind, self._enum)
        return self._named(kind, lambda kind: self._interface(kind, is_request))

    def _named(self, kind, declare):
        name = kind.__name__
        if name not in self.classes:
            self.classes[name] = kind
            self.texts[name] = declare(kind)
        if self.classes[name] is not kind:
            raise TypeError(f"two classes are named {name}")
        return name

    def _enum(self, kind):
        return f"type {kind.__name__} = {' | '.join(json.dumps(each.value) for each in kind)};"

    def _row(self, kind):
        cells = {"O": "string", "f": "number | null"}
        lines = [
            f"{spec.name}?: {cells.get(spec.dtype.kind, 'number')};"
            for spec in kind.specs()
            if not spec.pattern
        ]
        return block(f"interface {kind.__name__}", lines)

    def _interface(self, kind, is_request):
        hints = typing.get_type_hints(kind)
        if dataclasses.is_dataclass(kind):
            lines = [f"{f.name}: {self.of(hints[f.name])};" for f in dataclasses.fields(kind)]
            return block(f"interface {kind.__name__}", lines)
        config = kind.__struct_config__
        lines = [f"{config.tag_field}: {json.dumps(config.tag)};"] if config.tag_field else []
        for field in msgspec.structs.fields(kind):
            hint = hints[field.name]
            if isinstance(hint, typing.TypeVar) and not kind.__parameters__:
                hint = field.type
            is_optional = not field.required and (is_request or config.omit_defaults)
            mark = "?" if is_optional or field.default is msgspec.UNSET else ""
            lines.append(f"{field.encode_name}{mark}: {self.of(hint, is_request)};")
        parameters = ", ".join(each.__name__ for each in getattr(kind, "__parameters__", ()))
        return block(f"interface {kind.__name__}{f'<{parameters}>' if parameters else ''}", lines)


def block(head, parts):
    lines = [f"  {line}" for part in parts for line in part.splitlines()]
    return "\n".join([f"{head} {{", *lines, "}"])


def generate():
    found, entries = Declarations(), []
    found.of(Subscription, is_request=True)
    json_routes = sorted((each for each in routes() if each.reply), key=lambda each: each.name)
    # Requests first: where a struct goes both ways, what has a default may be left out.
    requests = {
        route: [found.of(route.request, is_request=True)] if route.request else []
        for route in json_routes
    }
    for route, fields in requests.items():
        parts = [*(f"{{ {name}: string | number }}" for name in route.placeholders), *fields]
        request = " & ".join(parts) or "Record<string, never>"
        lines = [f"request: {request};", f"reply: {found.of(route.reply)};"]
        entries.append(block(f'"{route.name}":', lines) + ";")
    for kind in (LiveUpdate, ErrorReply):
        found.of(kind)
    parts = [block("interface Routes", entries), *(text for _, text in sorted(found.texts.items()))]
    head = "// Generated by `python -m tests.web.page_types`. Do not edit.\n\n"
    return f"{head}{block('declare namespace Api', parts)}\n"


if __name__ == "__main__":
    if "--check" not in sys.argv:
        FILE.write_text(generate(), "utf-8")
    elif FILE.read_text("utf-8") != generate():
        sys.exit(f"{FILE.name} is stale: run 'python -m tests.web.page_types'")
