"""Writes `docs/reference/` from the declarations. With `--check`, as in `make lint`, it compares.

A field's meaning is the text in its `Annotated`, or else the docstring below it. A field that has
neither is an error. Its unit is the ending of its name.
"""

import argparse
import ast
import collections.abc
import dataclasses
import enum
import functools
import inspect
import itertools
import json
import math
import re
import sys
import types
import typing
from pathlib import Path

import msgspec

from appliance.analysis.registry import PluginOptions
from appliance.cli.main import COMMANDS, build_parser
from appliance.config import Config
from appliance.feed import requests
from appliance.results.study.columns import FILES, unit_of
from appliance.schema import catalog
from appliance.schema.extra_tables import EXTRA_TABLES
from appliance.schema.qeeg import QEEG_TABLES
from appliance.schema.summary import TOP_LEVEL
from appliance.storage.tables import column_type
from appliance.supervisor import machine

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
COMMAND = "python -m tests.reference"
REQUIRED = msgspec.NODEFAULT
PLAIN = {str: "text", bool: "true or false", int: "integer", float: "number", Path: "path"}
COLUMN_TYPES = {"float": "number", "integer": "integer", "bool": "0 or 1", "text": "text"}
FIELD_HEAD = ("Field", "Type", "Unit", "Meaning")
COLUMN_HEAD = ("Column", "Type", "Unit", "Meaning")


class Field(typing.NamedTuple):
    name: str
    kind: object
    default: object
    meaning: str


@functools.cache
def docstrings(module_name):
    """The docstring below each field of a module's classes, by class and field."""
    return {
        (node.name, target.id): below.value.value
        for node in ast.parse(inspect.getsource(sys.modules[module_name])).body
        if isinstance(node, ast.ClassDef)
        for field, below in itertools.pairwise(node.body)
        if isinstance(field, ast.AnnAssign | ast.Assign)
        and isinstance(below, ast.Expr)
        and isinstance(below.value, ast.Constant)
        for target in getattr(field, "targets", None) or [field.target]
    }


def is_struct(kind):
    kind = typing.get_origin(kind) or kind
    return isinstance(kind, type) and (
        issubclass(kind, msgspec.Struct) or dataclasses.is_dataclass(kind)
    )


def fields(struct):
    if dataclasses.is_dataclass(struct):
        hints = typing.get_type_hints(struct, include_extras=True)
        found = [(f.name, f.name, hints[f.name], f.default) for f in dataclasses.fields(struct)]
    else:
        found = [
            (f.name, f.encode_name, f.type, f.default_factory() if has_factory(f) else f.default)
            for f in msgspec.structs.fields(struct)
        ]
    owners = (typing.get_origin(struct) or struct).__mro__
    owners = [owner for owner in owners if owner.__module__.startswith("appliance")]
    for name, public_name, kind, default in found:
        texts = [docstrings(owner.__module__).get((owner.__name__, name)) for owner in owners]
        texts += [note for note in getattr(kind, "__metadata__", ()) if isinstance(note, str)]
        yield Field(public_name, kind, default, next(filter(None, texts), ""))


def has_factory(field):
    return field.default_factory is not msgspec.NODEFAULT


def bare(kind):
    return bare(kind.__origin__) if typing.get_origin(kind) is typing.Annotated else kind


def members(kind):
    """The alternatives of a type, without None and UNSET."""
    if typing.get_origin(kind := bare(kind)) not in (typing.Union, types.UnionType):
        return [kind]
    inner = (member for each in typing.get_args(kind) for member in members(each))
    return [member for member in inner if member not in (types.NoneType, msgspec.UnsetType)]


def is_list(kind):
    return typing.get_origin(kind) in (list, tuple, collections.abc.Sequence)


def is_dict(kind):
    return typing.get_origin(kind) in (dict, collections.abc.Mapping)


def choices(values):
    return ", ".join(f"`{value}`" for value in dict.fromkeys(map(str, values)))


def type_name(kind):
    if len(alternatives := members(kind)) > 1:
        return " or ".join(dict.fromkeys(map(type_name, alternatives)))
    (kind,) = alternatives
    arguments = typing.get_args(kind)
    if typing.get_origin(kind) is typing.Literal:
        return choices(arguments)
    if isinstance(kind, enum.EnumType):
        return choices(member.value for member in kind)
    if is_list(kind):
        is_pair = len(arguments) == 2 and arguments[1] is not ...
        return f"{'pair' if is_pair else 'list'} of {type_name(arguments[0])}"
    if is_dict(kind):
        return "object" if "any" in (name := type_name(arguments[1])) else f"{name} by name"
    return "object" if is_struct(kind) else PLAIN.get(kind, "any")


def inner_structs(kind, path):
    """Each struct within a type, and its path: `[]` is a list's item, and `*` any name."""
    for member in members(kind):
        if is_struct(member):
            yield member, path
        elif is_list(member):
            yield from inner_structs(typing.get_args(member)[0], f"{path}[]")
        elif is_dict(member):
            yield from inner_structs(typing.get_args(member)[1], f"{path}.*")


def flattened(struct, seen, place=""):
    """The fields with those inside them. A struct that the table already has is referred to."""
    for field in fields(struct):
        field = field._replace(name=place + field.name, meaning=required(field, struct))
        inner = list(inner_structs(field.kind, field.name))
        for kind, _ in inner:
            if kind in seen:
                field = field._replace(
                    meaning=f"{prose(field.meaning)} Same keys as `{seen[kind]}`"
                )
        yield field
        for kind, path in inner:
            if kind not in seen:
                seen[kind] = path
                yield from flattened(kind, seen, f"{path}.")


def required(field, owner):
    if not field.meaning:
        sys.exit(f"{owner} does not say what {field.name} means; add that to its declaration")
    return field.meaning


def prose(text):
    """A declaration's text as a sentence of the manual."""
    text = re.sub(r"\b(is|are) None\b", r"\1 null", " ".join(text.split()))
    text = re.sub(r"docs/([\w-]+)\.md", r"[\1](../\1.md)", text)
    return text if text.endswith((".", "?")) else f"{text}."


def summary_of(struct):
    """The first paragraph of a docstring."""
    return prose((struct.__doc__ or "").partition("\n\n")[0]) if struct.__doc__ else ""


def unit(name, kind_name):
    if not re.search("number|integer", kind_name) or "scaled" in name:
        return ""
    return unit_of("_" + name.rpartition(".")[2].lstrip("-").replace("-", "_"))


def default_text(value):
    if value is REQUIRED:
        return "required"
    if value is None or value in ("", (), [], {}):
        return "unset"
    if isinstance(value, float):
        return f"`{value:g}`" if math.isfinite(value) else "`max`"
    return f"`{json.dumps(value, default=str)}`"


def table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', chr(92) + '|') for c in r)} |" for r in lines)


def field_table(found, first="Field"):
    rows = []
    for field in found:
        kind = type_name(field.kind)
        rows.append((f"`{field.name}`", kind, unit(field.name, kind), prose(field.meaning)))
    return table((first, *FIELD_HEAD[1:]), rows)


def input_table(found, first):
    """For what a user sets, which also has a default."""
    rows = []
    for field in found:
        kind, default = type_name(field.kind), default_text(field.default)
        rows.append(
            (f"`{field.name}`", kind, unit(field.name, kind), default, prose(field.meaning))
        )
    return table((first, "Type", "Unit", "Default", "Meaning"), rows)


def settings_section(struct, path):
    if path:
        yield f"## `[{path}]`"
        text = re.sub(r"^The `\[[\w.]+\]` section[:.] ?", "", summary_of(struct))
        yield text[:1].upper() + text[1:]
    else:
        yield "## Outside any section"
    sections = {field.name: field.kind for field in fields(struct) if is_struct(field.kind)}
    found = []
    for field in fields(struct):
        if field.name not in sections:
            found.append(field._replace(meaning=required(field, struct)))
            for kind, place in inner_structs(field.kind, field.name):
                found += flattened(kind, {}, f"{place}.")
    yield input_table(found, "Key")
    for name, kind in sections.items():
        yield from settings_section(kind, f"{path}.{name}".lstrip("."))


def settings():
    yield "# Settings reference"
    yield (
        "These are all the keys of the config file. [Settings](../settings.md) says where the file "
        "is and how to write it. `[]` in a key stands for each item of a list."
    )
    yield from settings_section(Config, "")
    yield from settings_section(PluginOptions, "plugins.NAME")


def flag_row(action, command):
    name = action.option_strings[0] if action.option_strings else action.dest.upper()
    value = action.metavar or (
        action.dest.upper() if action.option_strings and action.nargs != 0 else ""
    )
    value = value if isinstance(value, tuple) else (value,)
    kind = "switch" if action.nargs == 0 else PLAIN.get(action.type, "text")
    if action.choices:
        value, kind = ("",), choices(action.choices)
    elif kind == "text" and is_number(action):
        kind = "number"
    more = " ..." * (action.nargs in ("+", "*"))
    shown = " ".join([name] * bool(action.option_strings or not any(value)) + [*value]).strip()
    meaning = required(Field(name, kind, None, action.help or ""), f"somnobox {command}")
    meaning, _, stated = re.fullmatch(
        r"(.*?)( \(default:? (.*)\))?", meaning % vars(action)
    ).groups()
    default = default_text(REQUIRED if action.required else action.default)
    default = "off" if action.nargs == 0 else stated if stated and default == "unset" else default
    of_value = {"S": "s", "YEARS": "years", "MINUTES": "min"}.get(value[0], "")
    return f"`{shown}{more}`", kind, unit(name, kind) or of_value, default, prose(meaning)


def is_number(action):
    """Whether a flag's own parser gives a number."""
    return getattr(action.type, "__annotations__", {}).get("return") in ("float", "int", float, int)


def commands():
    yield "# Commands reference"
    yield (
        "`somnobox COMMAND --help` prints the same. A command exits with 0 when it succeeds, and "
        "with 2 and a one-line message when its input is bad. A flag overrides the "
        "[settings](settings.md)."
    )
    yield table(("Command", "What it does"), [(f"[`{n}`](#{n})", s) for n, s in COMMANDS.items()])
    first_with = {}
    for name in COMMANDS:
        (action,) = build_parser([name])._subparsers._group_actions
        parser = action.choices[name]
        yield f"## `{name}`"
        summary, _, details = parser.description.partition("\n\n")
        yield prose(summary)
        yield f"```text\n{details.rstrip()}\n```" if details else ""
        example = inspect.cleandoc("\n" + parser.epilog.partition("\n")[2])
        yield f"```sh\n{example}\n```"
        positionals, options, *groups = parser._action_groups
        own = [*positionals._group_actions, *options._group_actions]
        for group, actions in [(None, own), *((group, group._group_actions) for group in groups)]:
            rows = [flag_row(a, name) for a in actions if not isinstance(a, argparse._HelpAction)]
            text = table(("Flag", "Type", "Unit", "Default", "Meaning"), rows) if rows else ""
            if group:
                title = f"**{group.title[0].upper()}{group.title[1:]}.**"
                if (first := first_with.setdefault(text, name)) != name:
                    yield f"{title} The same flags as for [`{first}`](#{first})."
                    continue
                yield f"{title} {prose(group.description)}" if group.description else title
            yield text


def columns(name, declarations):
    yield f"### `{name}.csv`"
    known = set()
    for kind in declarations:
        rows = []
        for spec in (spec for spec in kind.specs() if spec.name not in known):
            known.add(spec.name)
            column = spec.pattern.name("*") if spec.pattern else spec.name
            words = COLUMN_TYPES[column_type(spec.dtype)]
            meaning = prose(required(spec, kind))
            rows.append(
                (f"`{column}`", words, unit(column, words) or unit(spec.name, words), meaning)
            )
        yield summary_of(kind)
        yield table(COLUMN_HEAD, rows)


def tables():
    yield "# Tables reference"
    yield (
        "This page lists the columns of [a recording's tables](#a-recordings-tables), the keys of "
        "[its summary](#the-summary), and the columns of [a study's tables](#a-studys-tables), of "
        "[the qEEG tables](#the-qeeg-tables) and of [two others](#other-tables)."
    )
    yield (
        "Tables are UTF-8 CSV files with a header row. Times are in seconds from the recording's "
        "first sample. An unknown value is an empty cell in a table, and `null` in the summary. "
        "Text that a spreadsheet would run as a formula begins with an added apostrophe. A table, "
        "column or section is absent if the recording has no sensor for it. In a name, `*` stands "
        "for any name, and `[]` for each item of a list."
    )
    yield "## A recording's tables"
    for name, declarations in sorted(catalog.TABLES.items()):
        yield from columns(name, declarations)
    yield "## The summary"
    yield (
        "`summary.json` has these keys, one more for each section below, and the "
        "[checksums](../report.md#the-results-files) `integrity` and `summary_crc32`. In a "
        "[cohort](../files.md#many-files), `inputs` records what was analyzed. `cohort.csv` has "
        "`file`, `folder`, `status` and `error`, and then these keys as columns, such as "
        "`sleep.efficiency_pct`."
    )
    yield field_table([field for keys in TOP_LEVEL for field in flattened(keys, {})], "Key")
    for name, sections in sorted(catalog.SECTIONS.items()):
        yield f"### `{name}`"
        yield summary_of(sections[0])
        found = {field.name: field for kind in sections for field in flattened(kind, {})}
        yield field_table(found.values(), "Key")
    yield "## A study's tables"
    yield "[`somnobox study`](../study.md) writes these, and lists them again in `dictionary.csv`."
    for name, found in FILES.items():
        yield f"### A study's `{name}.csv`"
        rows = [
            (f"`{c.name}`", "text" if c.is_text else "number", c.unit, prose(required(c, name)))
            for c in found
        ]
        yield table(COLUMN_HEAD, rows)
    yield "## The qEEG tables"
    yield "[`somnobox qeeg`](../eeg.md) writes these."
    for kind in QEEG_TABLES:
        yield from columns(kind.table, [kind])
    yield "## Other tables"
    yield (
        "[`somnobox protocol`](../hemoglobin.md#protocols) writes `block_average.csv`. The page's "
        "[**Tables** download](../page.md#nights) has `marks.csv`."
    )
    for kind in EXTRA_TABLES:
        yield from columns(kind.table, [kind])


def topics():
    yield "# Topics reference"
    yield (
        "These are the messages and [requests](#requests) of [the feed](../feed.md). The delay is "
        "how much later signal a result may depend on. Analysis runs once a second, which can add "
        "up to 1 s. The last column says which messages a client can fetch afterward. An unknown "
        "number is `null`. In a name, `*` stands for any name, and `[]` for each item of a list."
    )
    rows = [(f"[`{n}`](#{n})", t.rate, t.delay, t.retention) for n, t in catalog.TOPICS.items()]
    yield table(("Topic", "Rate", "Delay", "Kept"), rows)
    yield "## The fields of every message"
    yield field_table(flattened(catalog.Envelope, {}))
    yield "A message with an array has two more."
    yield field_table(flattened(catalog.ArrayFields, {}))
    for name, kinds in catalog.MESSAGES.items():
        yield f"## `{name}`"
        for kind in kinds:
            tags = "".join(f"**`{field}` is `{tag}`.** " for field, tag in kind.tag().items())
            array = f" Its array: {kind.topic.array}." if kind.topic.array else ""
            yield tags + summary_of(kind) + array
            yield field_table(flattened(kind, {}))
    yield "## Requests"
    yield "A request is a JSON object. Its field `request` has one of the names below."
    for kind in typing.get_args(requests.Request):
        yield f"### The `{kind.__struct_config__.tag}` request"
        yield prose(required(Field("it", kind, None, summary_of(kind)), kind))
        if kind.__struct_fields__:
            yield input_table(flattened(kind, {}), "Field")


def words(found):
    return ", ".join(member.name.lower().replace("_", " ") for member in found)


def explained(kind):
    """The members of an enum that have a docstring, which the others' names make needless."""
    texts = [
        (member, docstrings(kind.__module__).get((kind.__name__, member.name))) for member in kind
    ]
    return table((kind.__name__, "Meaning"), [(words([m]), prose(t)) for m, t in texts if t])


def states():
    yield "# Recorder states reference"
    lit = words(state for state in machine.State if state.is_lit)
    yield (
        "One state machine decides [how nights start and end](../nights.md). It takes the first "
        "row that applies, and an event with no row changes nothing. *Idle* is waiting, held and "
        f"both previews. The probe's LEDs are lit only in these states: {lit}."
    )
    rows = []
    for row in machine.TRANSITIONS:
        does = f"Refuses: {row.refusal}" if row.refusal else words(row.actions)
        origin = words(row.states).replace("waiting, held, preview, preview held", "*idle*")
        target = words(filter(None, [row.target]))
        rows.append((origin, words(row.events), words(row.guards), does, target))
    yield table(("In", "On", "If", "Does", "Then"), rows)
    yield "## Terms"
    yield from map(explained, (machine.State, machine.Trigger, machine.Guard, machine.Action))


def pages():
    note = f"<!-- Generated from the declarations by `{COMMAND}`. Do not edit. -->"
    for page in (settings, commands, tables, topics, states):
        yield FOLDER / f"{page.__name__}.md", "\n\n".join([note, *filter(None, page())]) + "\n"


if __name__ == "__main__":
    for path, text in pages():
        if "--check" not in sys.argv:
            path.write_text(text, "utf-8")
        elif not path.exists() or path.read_text("utf-8") != text:
            sys.exit(f"docs/reference/{path.name} is stale: run '{COMMAND}'")
