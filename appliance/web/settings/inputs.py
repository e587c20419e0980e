"""A montage input by input, as the page shows it. Changing one lead then moves no other."""

from __future__ import annotations

import re
from collections.abc import Sequence

from appliance.hardware.montage import OFF, Lead, assign_leads
from appliance.hardware.profile import Profile
from appliance.hardware.settings import BoardSettings, LeadSettings
from appliance.signals import InputError, Kind
from appliance.web.messages import InputsCheck

_NO_EEG = "No lead is EEG, so there will be no sleep stages from the EEG and no spectra."


def by_input(montage: Sequence[str | LeadSettings], profile: Profile) -> list[LeadSettings | None]:
    """Each lead at its first input. A montage that is too long for the board keeps its rest."""
    inputs: list[LeadSettings | None] = []
    for entry in montage:
        wish = LeadSettings(entry) if isinstance(entry, str) else entry
        try:
            width = 1 if _is_unused(wish) else len(_alone(wish, profile).inputs)
        except InputError:
            width = 1
        inputs += [None if _is_unused(wish) else wish, *[None] * (width - 1)]
    return inputs + [None] * (profile.inputs - len(inputs))


def check(
    inputs: Sequence[LeadSettings | None], profile: Profile
) -> tuple[list[LeadSettings], InputsCheck]:
    """The montage that has each lead at its input, and what the page is to say of it."""
    found = InputsCheck([None] * len(inputs), [], [])
    montage, leads = list[LeadSettings](), list[Lead]()
    for number, wish in enumerate(inputs):
        owner = found.second_of[number]
        if not wish or _is_unused(wish):
            montage += [] if owner else [LeadSettings(OFF)]
            continue
        try:
            lead = _alone(wish, profile)
            if owner:
                raise InputError(f"{owner} needs it for its second electrode; move one of the two")
            if number + len(lead.inputs) > min(profile.inputs, len(inputs)):
                raise InputError(f"no input is left for {lead.label}; move or remove it")
            if any(other.label.lower() == lead.label.lower() for other in leads):
                raise InputError(f"{lead.label} is given twice; rename it")
        except InputError as error:
            found.problems.append(f"Input {number + 1}: {error}.")
            continue
        for step in range(1, len(lead.inputs)):
            found.second_of[number + step] = lead.label
        montage.append(wish)
        leads.append(lead)
    while montage and _is_unused(montage[-1]):
        montage.pop()
    if not (leads or found.problems):
        found.problems.append("No input has a lead; name one, such as EEG C4-M1.")
    if not (found.problems or any(lead.kind is Kind.EEG for lead in leads)):
        found.warnings.append(_NO_EEG)
    return montage, found


def in_page_words(error: Exception) -> str:
    """A cause that was written for the config file, without its keys and its TOML."""
    text = re.sub(r"^board(\.montage)?: ", "", str(error))
    return re.sub(r"or write \{.*", "or choose its kind", text)


def _is_unused(wish: LeadSettings) -> bool:
    return wish.label.strip().lower() in (OFF, "")


def _alone(wish: LeadSettings, profile: Profile) -> Lead:
    try:
        return assign_leads([wish], profile, BoardSettings().gain)[0]
    except InputError as error:
        raise InputError(in_page_words(error)) from None
