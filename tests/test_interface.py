"""What a release offers must keep working. `interface.txt` lists it, and only ever gains lines.

After adding to the interface, run `python -m tests.test_interface`. With `--check`, as in
`make lint`, it only compares.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import re
import sys
import tempfile
from pathlib import Path

import msgspec

from appliance import api
from appliance.api import plugin
from appliance.cli.main import COMMANDS, build_parser
from appliance.feed import requests
from appliance.schema import catalog
from appliance.schema.summary import TOP_LEVEL
from appliance.simulation.sleeper import Sleeper
from appliance.storage.night import journal
from appliance.storage.tables import column_type
from tests.nights import SETUP, make_night
from tests.recordings import ROOT
from tests.web import routes

PINNED = Path(__file__).with_name("interface.txt")
NIGHT_MEMBERS = (
    "setup duration_s start marks notes read gaps local_time measured_rate_hz is_recording summary "
    "table stages corrections correct_stage signal to_mne scorer"
)
MEMBERS = {
    "Night": NIGHT_MEMBERS,
    "Results": "load stages marks local_time plot",
    "Config": "analysis",
}


def flags(parser, words):
    yield f"command {words}"
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from flags(subparser, f"{words} {name}")
        elif not isinstance(action, argparse._HelpAction):
            for name in action.option_strings or [action.dest.upper()]:
                yield f"command {words} {name}"
                yield from (f"command {words} {name} {choice}" for choice in action.choices or ())


def keys(struct, place=""):
    for field in struct.fields:
        yield f"setting {place}{field.encode_name}"
        inner = getattr(field.type, "item_type", field.type)
        if isinstance(inner, msgspec.inspect.StructType):
            yield from keys(inner, f"{place}{field.encode_name}.")


def paths(kind, place=""):
    """Every field below a type, as `outer.inner`. A `*` stands for a dict's keys."""
    for inner in getattr(kind, "types", ()):
        yield from paths(inner, place)
    for field in getattr(kind, "fields", ()):
        yield place + field.encode_name
        yield from paths(field.type, f"{place}{field.encode_name}.")
    for attribute, step in (("type", ""), ("item_type", ""), ("value_type", "*.")):
        if hasattr(kind, attribute):
            yield from paths(getattr(kind, attribute), place + step)


def fields_of(struct):
    return paths(msgspec.inspect.type_info(struct))


def summary():
    yield from (f"summary {path}" for keys in TOP_LEVEL for path in fields_of(keys))
    for name, sections in catalog.SECTIONS.items():
        yield from (f"summary {name} {path}" for kind in sections for path in fields_of(kind))


def feed():
    yield from (f"envelope {name}" for name in catalog.ENVELOPE)
    for name, kinds in catalog.MESSAGES.items():
        for kind in kinds:
            yield from (f"topic {name} {field}" for field in kind.tag())
            words = ["topic", name, *kind.tag().values()]
            yield from (" ".join([*words, path]) for path in fields_of(kind))
    for label, union in (("request", requests.Request), ("journal", journal.Entry)):
        for struct in union.__args__:
            yield " ".join([label, struct.__struct_config__.tag])
            for field in struct.__struct_fields__:
                yield f"{label} {struct.__struct_config__.tag} {field}"


def parameters(name, function):
    """A positional one keeps its place, and an optional one stays optional."""
    yield f"python {name}"
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
        yield f"python {name}({parameter.name}{position})"
        if parameter.default is not parameter.empty:
            yield f"python {name}({parameter.name}) is optional"


def python(name, thing):
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        yield from parameters(name, thing)
        return
    yield f"python {name}"
    if not inspect.isclass(thing) or issubclass(thing, Exception):
        return
    if issubclass(thing, enum.Enum):
        yield from (f"python {name}.{member.name} = {member.value}" for member in thing)
        return
    if dataclasses.is_dataclass(thing) or inspect.isfunction(vars(thing).get("__init__")):
        yield from parameters(name, thing)
    public = [member for member in vars(thing) if not member.startswith("_")]
    for member in MEMBERS[name].split() if name in MEMBERS else public:
        yield from python(f"{name}.{member}", getattr(thing, member))


def eeg_functions():
    manual = (ROOT / "docs" / "eeg.md").read_text("utf-8").partition("| Module | Functions |")[2]
    for row in manual.strip().partition("\n\n")[0].splitlines()[1:]:
        module, *names = re.findall(r"`(\w+)`", row)
        for name in names:
            thing = getattr(importlib.import_module(f"appliance.analysis.eeg.{module}"), name)
            yield from parameters(f"eeg.{module}.{name}", thing)


def columns():
    for name, declarations in catalog.TABLES.items():
        for spec in (spec for kind in declarations for spec in kind.specs() if not spec.pattern):
            yield f"column {name}.csv {spec.name}"
            yield f"column {name}.csv {spec.name} is {column_type(spec.dtype)}"
    # The names of some columns, such as the bands', come from the default settings.
    with tempfile.TemporaryDirectory() as folder:
        night = make_night(Path(folder, "night"), [Sleeper(SETUP).next(360)])
        results = api.analyze(night, night.path)
    for name, table in results.tables.items():
        yield from (f"column {name}.csv {column}" for column in table)


def interface():
    lines = [*flags(build_parser(list(COMMANDS)), "somnobox"), *feed(), *columns()]
    lines += [
        *summary(),
        *routes.interface_lines(),
        *(f"python plugin.{name}" for name in plugin.__all__),
    ]
    lines += [*keys(msgspec.inspect.type_info(api.Config)), *eeg_functions()]
    return {*lines, *(line for name in api.__all__ for line in python(name, getattr(api, name)))}


def test_nothing_is_taken_from_the_interface_and_nothing_is_added_unpinned():
    pinned, offered = set(PINNED.read_text("utf-8").splitlines()), interface()
    assert sorted(pinned - offered) == [], f"released, and gone: {pinned - offered}"
    assert sorted(offered - pinned) == [], "pin these with 'python -m tests.test_interface'"


if __name__ == "__main__" and "--check" in sys.argv:
    test_nothing_is_taken_from_the_interface_and_nothing_is_added_unpinned()
elif __name__ == "__main__":
    known = set(PINNED.read_text("utf-8").splitlines()) if PINNED.exists() else set()
    PINNED.write_text("".join(f"{line}\n" for line in sorted(known | interface())), "utf-8")
