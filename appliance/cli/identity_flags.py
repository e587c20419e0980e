"""The flags that say who slept."""

from typing import Annotated, Any, TypeAlias

import msgspec

from appliance.cli.flags import Flag, Group, not_negative
from appliance.schema.identity import NOBODY, Identity

_WHO = Group("who slept", "Codes, not names. docs/study.md has the rules.")
SheetFlag: TypeAlias = Annotated[
    str | None, Flag("a table that gives each night's subject, session and condition", "FILE")
]


def _age(text: str) -> float | str:
    return not_negative(text) if text else text


class IdentityFlags(msgspec.Struct, kw_only=True):
    subject: Annotated[str | None, Flag("the person's code", "CODE", group=_WHO)] = None
    session: Annotated[str | None, Flag("which visit it is", "CODE", group=_WHO)] = None
    condition: Annotated[str | None, Flag("the treatment or group", "CODE", group=_WHO)] = None
    box: Annotated[str | None, Flag("the box (default: its host name)", "NAME", group=_WHO)] = None
    age: Annotated[
        float | str | None, Flag("sets the path-length factor", "YEARS", _age, group=_WHO)
    ] = None
    sex: Annotated[str | None, Flag("female, male or other", group=_WHO)] = None

    def given(self) -> dict[str, Any]:
        """By the field of `Identity`. An empty value takes one away."""
        fields = {k: v for k, v in msgspec.structs.asdict(self).items() if v is not None}
        if "age" in fields:
            fields["age_years"] = None if (age := fields.pop("age")) == "" else age
        return fields

    def identity(self) -> Identity:
        return NOBODY.changed(**self.given())
