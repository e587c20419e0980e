"""Base classes of the declarations: `TopicMessage`, `Columns` and `Section`.

A field's order is its order in the JSON or CSV, its name ends in its unit, and its meaning is the
text in `Annotated[type, "meaning"]`.
"""

from __future__ import annotations

import enum
import functools
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from appliance.signals import Bools, Floats, InputError, LiveResult, Table

SPARSE_EVERY_S = 10
_Declared = TypeVar("_Declared")

Integers: TypeAlias = NDArray[np.int64]
Texts: TypeAlias = NDArray[np.object_]
FloatGroup: TypeAlias = dict[str, Floats]
"""Several columns whose names are known only at run time, such as one for each band."""


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise NotImplementedError(f"{type(value).__name__} has no JSON form")


to_json = msgspec.json.Encoder(enc_hook=_plain).encode
"""JSON in which NumPy's values are plain ones, and NaN and infinity are null."""


class Retention(enum.StrEnum):
    """What a client that missed messages can still get."""

    NOTHING = "no"
    LAST = "the last"
    SPARSE = f"one in {SPARSE_EVERY_S} s"
    NIGHT = "the night"


@dataclass(frozen=True)
class Topic:
    """A topic of the feed. Subscribers match by prefix, so no name may begin another."""

    name: str
    rate: str
    delay: str
    """How far past the end of what it describes a result may look."""
    retention: Retention
    array: str = ""
    retain_last: bool = False
    """A new subscriber gets the last message at once."""

    @property
    def has_history(self) -> bool:
        return self.retention in (Retention.SPARSE, Retention.NIGHT)


class TopicMessage(msgspec.Struct, frozen=True):
    """The fields of a feed message after its envelope.

    Where a topic has several kinds of message, each is tagged: `tag_field="kind", tag="beat"`.
    """

    topic: ClassVar[Topic]

    def at(self, time_s: float, array: NDArray[np.floating[Any]] | None = None) -> LiveResult:
        """This message as a live result about the span that starts at `time_s`."""
        return LiveResult(self, time_s, array)

    @classmethod
    def tag(cls) -> dict[str, object]:
        """The field that tells this kind of message from the topic's others, if it has any."""
        config = cls.__struct_config__
        return {config.tag_field: config.tag} if config.tag_field else {}

    @property
    def topic_name(self) -> str:
        return self.topic.name

    def to_fields(self) -> dict[str, Any]:
        """The public form: a dict by field name."""
        values = zip(self.__struct_encode_fields__, msgspec.structs.astuple(self), strict=True)
        return self.tag() | dict(values)


class Section(msgspec.Struct):
    """A section of `summary.json`. A figure that can be NaN is declared `float | None`."""

    section: ClassVar[str]

    @classmethod
    def read(cls, summary: Mapping[str, Any]) -> Self | None:
        """This section of a summary in its public form, or None if it has none."""
        if (figures := summary.get(cls.section)) is None:
            return None
        try:
            return msgspec.convert(figures, cls)
        except msgspec.ValidationError as error:
            raise InputError(
                f"the summary's section {cls.section!r} is damaged ({error}); "
                "run 'somnobox analyze' again"
            ) from None

    def to_figures(self) -> dict[str, Any]:
        """The public form: a dict, as it reads back from JSON."""
        return msgspec.json.decode(to_json(self), type=dict[str, Any])


def declared_in(module: ModuleType, base: type[_Declared]) -> list[type[_Declared]]:
    """The subclasses of `base` that a module defines, in their order."""
    kinds = (kind for kind in vars(module).values() if isinstance(kind, type))
    return [kind for kind in kinds if issubclass(kind, base) and kind.__module__ == module.__name__]


@dataclass(frozen=True)
class NamePattern:
    """How the columns of a `FloatGroup` are named: the prefix, the key, then the suffix."""

    prefix: str = ""
    suffix: str = ""

    def name(self, key: str) -> str:
        return f"{self.prefix}{key}{self.suffix}"

    def key(self, name: str) -> str | None:
        key = name.removeprefix(self.prefix).removesuffix(self.suffix)
        return key if self.name(key) == name else None


@dataclass(frozen=True)
class ColumnSpec:
    """One declared field of a table."""

    field: str
    name: str
    """In the CSV file."""
    dtype: np.dtype[Any]
    meaning: str
    pattern: NamePattern | None = None


_DTYPES: dict[object, type] = {
    Floats: float,
    Integers: np.int64,
    Bools: bool,
    Texts: object,
}


class Columns(msgspec.Struct):
    """The rows of a table, as one array for each column: `Floats`, `Integers`, `Bools` or `Texts`.

    An unknown number is NaN, so a count that can be unknown is declared `Floats`. Several
    declarations may share a table: those of `epochs` are joined on `onset_s`.
    """

    table: ClassVar[str]

    def __len__(self) -> int:
        return len(getattr(self, self.__struct_fields__[0]))

    @classmethod
    def specs(cls) -> tuple[ColumnSpec, ...]:
        return _specs(cls)

    @classmethod
    def empty(cls) -> Self:
        return cls.from_table({})

    @classmethod
    def from_rows(cls, rows: Sequence[object]) -> Self:
        """From objects that have an attribute for each column."""
        names = {spec.name: spec.field for spec in cls.specs() if not spec.pattern}
        return cls.from_table(
            {name: np.array([getattr(r, f) for r in rows], object) for name, f in names.items()}
        )

    @classmethod
    def from_table(cls, table: Table) -> Self:
        """From a table in its public form. A column that it lacks is unknown in every row."""
        count = max(map(len, table.values()), default=0)
        named = {spec.name for spec in cls.specs() if not spec.pattern}
        values: dict[str, object] = {}
        for spec in cls.specs():
            if spec.pattern:
                keys = {name: spec.pattern.key(name) for name in table if name not in named}
                values[spec.field] = {k: table[n] for n, k in keys.items() if k is not None}
            elif spec.name in table:
                values[spec.field] = cls._cast(spec, table[spec.name])
            else:
                values[spec.field] = unknown_column(count, spec.dtype)
        return cls(**values)

    @classmethod
    def read(cls, tables: Mapping[str, Table]) -> Self:
        """This table among a result's tables. It has no rows if it is not there."""
        return cls.from_table(tables.get(cls.table, {}))

    def to_table(self) -> Table:
        """The public form: a dict of arrays by column name."""
        table: Table = {}
        for spec in self.specs():
            values = getattr(self, spec.field)
            if spec.pattern:
                table |= {spec.pattern.name(key): column for key, column in values.items()}
            else:
                table[spec.name] = self._cast(spec, values)
        return table

    def select(self, rows: Bools | NDArray[np.intp] | slice) -> Self:
        """Some of the rows."""
        return self.from_table({name: values[rows] for name, values in self.to_table().items()})

    @classmethod
    def _cast(cls, spec: ColumnSpec, values: NDArray[Any]) -> NDArray[Any]:
        values = np.asarray(values)
        # A long night's floats stay as narrow as their analyzer kept them.
        if values.dtype.kind == spec.dtype.kind:
            return values
        try:
            with np.errstate(invalid="raise"):
                return values.astype(spec.dtype)
        except (ValueError, TypeError, FloatingPointError):
            raise InputError(
                f"{cls.table}.csv: the column {spec.name} is damaged; run 'somnobox analyze' again"
            ) from None


def unknown_column(count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A column that says nothing: empty text, NaN, or where neither fits, zeros."""
    if dtype.kind in "OU":
        return np.full(count, "", object)
    return np.full(count, np.nan) if dtype.kind == "f" else np.zeros(count, dtype)


@functools.cache
def _specs(columns: type[Columns]) -> tuple[ColumnSpec, ...]:
    hints = typing.get_type_hints(columns, include_extras=True)
    specs = []
    for field, name in zip(
        columns.__struct_fields__, columns.__struct_encode_fields__, strict=True
    ):
        is_annotated = typing.get_origin(hints[field]) is Annotated
        kind, *notes = typing.get_args(hints[field]) if is_annotated else (hints[field],)
        meaning = next((note for note in notes if isinstance(note, str)), "")
        pattern = next((note for note in notes if isinstance(note, NamePattern)), None)
        dtype = np.dtype(float if pattern else _DTYPES[kind])
        specs.append(ColumnSpec(field, name, dtype, meaning, pattern))
    return tuple(specs)
