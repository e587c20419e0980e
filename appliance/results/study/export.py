"""A study's nights as one BIDS data set."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from appliance.results.study.nights import StudyNight
from appliance.signals import InputError
from appliance.storage.exports.bids import bids_label, session_label, write_bids
from appliance.storage.exports.source import ExportSource
from appliance.storage.night import Night


def export_study(
    nights: Sequence[StudyNight],
    out: Path,
    *,
    shift_days: int = 0,
    five_stages: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> list[str]:
    """Write every night that is not left out. Gives a sentence for each that needs one."""
    notes = [f"{n.name} is left out. {n.left_out[1]}" for n in nights if n.left_out]
    chosen = [night for night in nights if not night.left_out]
    notes += [f"{n.name} is left out: only nights' folders go." for n in chosen if n.path.is_file()]
    if not (chosen := [night for night in chosen if night.path.is_dir()]):
        raise InputError(f"there is no night to export. {' '.join(notes[:3])}")
    if nameless := [night.name for night in chosen if not night.identity.subject]:
        raise InputError(
            f"who slept in {', '.join(nameless[:5])}? Give a --sheet, or use 'somnobox nights set'"
        )

    def source(at: int) -> ExportSource:
        def within(share: float) -> None:
            progress((at + share) / len(chosen))

        return ExportSource(Night(chosen[at].path), "", within, five_stages, shift_days)

    subjects: dict[str, str] = {}
    sessions: dict[tuple[str, str], str] = {}
    for at, night in enumerate(chosen):
        code, label = night.identity.subject, bids_label(night.identity.subject).casefold()
        if (other := subjects.setdefault(label, code)) != code:
            raise InputError(f"the subjects {other} and {code} are alike in BIDS; rename one")
        session = session_label(source(at), night.identity)
        if (other := sessions.setdefault((label, session.casefold()), night.name)) != night.name:
            raise InputError(f"{other} and {night.name} are both session {session} of {code}")
    for at, night in enumerate(chosen):
        if not (each := source(at)).seconds:
            notes.append(f"{night.name} is left out: it holds no samples.")
            continue
        write_bids(out, each, night.identity)
        if not each.night.stages():
            notes.append(f"{night.name} has no stages yet; analyze it into its own folder.")
    return notes
