"""Who slept, and under what. These are codes, and no message of the feed carries them."""

from __future__ import annotations

import re
from typing import Annotated, Any

import msgspec

from appliance.signals import InputError, Settings

CODES = ("subject", "session", "condition", "box")
SEXES = ("female", "male", "other")
_CODE = re.compile(r"[^\W_][\w .+-]{0,62}")
_SEX_WORDS = {"f": "female", "w": "female", "woman": "female", "m": "male", "man": "male"}
_SEX_WORDS |= {"o": "other", "x": "other", "d": "other"}


class Identity(Settings, frozen=True):
    """A night's codes, and the `[study]` section. Empty text and None are not known."""

    subject: Annotated[str, "The code of the person who slept"] = ""
    session: Annotated[str, "Which of that person's visits it was"] = ""
    condition: Annotated[str, "The treatment or group"] = ""
    box: Annotated[str, "The name of the box that recorded it"] = ""
    age_years: Annotated[float | None, "The person's age, which sets the path-length factor"] = None
    sex: Annotated[str, "female, male or other"] = ""

    def __post_init__(self) -> None:
        for name in CODES:
            if (code := getattr(self, name)) and not _CODE.fullmatch(code):
                raise ValueError(
                    f"{name} is {code[:70]!r}; begin with a letter or digit, and use up to 63 "
                    "of those, spaces and . _ + -"
                )
        if self.age_years is not None and not 0 <= self.age_years <= 120:
            raise ValueError(f"the age is {self.age_years:g}; give 0 to 120 years")
        if self.sex and self.sex not in SEXES:
            raise ValueError(f"sex is {self.sex[:70]!r}; choose from {', '.join(SEXES)}")

    def changed(self, **typed: Any) -> Identity:
        """With these fields as a person typed them. Raises an InputError."""
        fields = {k: " ".join(v.split()) if isinstance(v, str) else v for k, v in typed.items()}
        if sex := fields.get("sex"):
            fields["sex"] = _SEX_WORDS.get(sex.lower(), sex.lower())
        try:
            return msgspec.convert(msgspec.structs.asdict(self) | fields, Identity)
        except msgspec.ValidationError as error:
            raise InputError(str(error)) from None

    def known(self) -> dict[str, Any]:
        return {k: v for k, v in msgspec.structs.asdict(self).items() if v not in ("", None)}

    def over(self, usual: Identity) -> Identity:
        """Filled in from `usual`, but never with what belongs to another person."""
        if self.subject and usual.subject.casefold() not in ("", self.subject.casefold()):
            usual = Identity(box=usual.box)
        return usual.changed(**self.known())

    def contradicts(self, other: Identity) -> bool:
        """Whether the two name different people, sessions or conditions."""
        pairs = ((getattr(self, name), getattr(other, name)) for name in CODES[:3])
        return any(a and b and a.casefold() != b.casefold() for a, b in pairs)


NOBODY = Identity()
