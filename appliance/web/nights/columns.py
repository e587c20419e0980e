"""A few columns of a night's table. Reading all of them would take a second for each night."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from appliance.signals import InputError, Table

# NumPy's reader takes no empty number. No text reads like this: a leading + gets an apostrophe.
_UNKNOWN = "+nan"


def read_columns(path: Path | None, numbers: Sequence[str], texts: Sequence[str] = ()) -> Table:
    """They are empty if the table or one of them is absent."""
    kind = np.dtype([(name, float if name in numbers else object) for name in (*numbers, *texts)])
    names, rows = kind.names or (), np.empty(0, kind)
    try:
        text = path.read_text("utf-8-sig") if path and path.is_file() else ""
        head, _, body = text.partition("\n")
        header = head.split(",")
        if body.strip() and set(names) <= set(header):
            rows = np.loadtxt(
                io.StringIO(_filled(body)),
                kind,
                comments=None,
                delimiter=",",
                quotechar='"',
                usecols=[header.index(name) for name in names],
                ndmin=1,
            )
    except ValueError:
        raise InputError(f"{path and path.name} is damaged") from None
    table = {name: rows[name].copy() for name in names}
    for name in texts:
        cells = table[name].tolist()
        plain = {cell: "" if cell == _UNKNOWN else cell.removeprefix("'") for cell in set(cells)}
        table[name][:] = [plain[cell] for cell in cells]
    return table


def _filled(body: str) -> str:
    """With a word in each empty cell. Every second piece is quoted text, and stays as it is."""
    pieces = f"\n{body}\n".split('"')
    for before, after in (",,", ",,", ",\n", "\n,"):
        pieces[::2] = [p.replace(before + after, before + _UNKNOWN + after) for p in pieces[::2]]
    return '"'.join(pieces)
