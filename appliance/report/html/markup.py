"""HTML from parts. Every string is escaped unless it was made here, so users' text stays text."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np


class Html(str):
    """Finished markup."""


Content: TypeAlias = "str | float | Iterable[Content] | None"

_VOID = {"meta", "link"}


def joined(*contents: Content) -> Html:
    """The contents as markup. Numbers are written out; None, NaN and False are left out."""
    parts = []
    for content in contents:
        if isinstance(content, str):
            parts.append(content if isinstance(content, Html) else html.escape(content))
        elif isinstance(content, int | float | np.number) and content is not False:
            parts.append("" if math.isnan(content) else str(content))
        elif isinstance(content, Iterable):
            parts.append(joined(*content))
        elif content:
            parts.append(html.escape(str(content)))
    return Html("".join(parts))


def tag(element: str, /, *contents: Content, **attributes: object) -> Html:
    """An element. In an attribute's name `_` stands for `-`, and is dropped at the end."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for name, value in attributes.items()
        if value is not None
    )
    closing = "" if element in _VOID else f"</{element}>"
    return Html(f"<{element}{written}>{joined(*contents)}{closing}")


def section(name: str, title: str, *contents: Content) -> Html:
    """A titled section of the report, with `name` as its id. Empty if it has no contents."""
    body = joined(*contents)
    return tag("section", tag("h2", title), body, id=name) if body else body


def block(title: str, *contents: Content) -> Html:
    """A part of a section, which is printed on one page."""
    return tag("div", tag("h3", title), *contents, class_="block")


def folded(title: str, *contents: Content) -> Html:
    """Contents that are hidden until their title is clicked. Empty if there are none."""
    body = joined(*contents)
    return tag("details", tag("summary", title), body) if body else body


def note(*contents: Content) -> Html:
    return tag("p", *contents, class_="note")


def bullets(texts: Sequence[str]) -> Html | None:
    return tag("ul", (tag("li", text) for text in texts)) if texts else None


def table(head: Sequence[str], rows: Iterable[Sequence[Content]], kind: str = "numbers") -> Html:
    """A table in which the first cell names its row. One too wide for a phone scrolls."""
    top = tag("thead", tag("tr", (tag("th", name, scope="col") for name in head))) if head else None
    lines = (tag("tr", tag("th", name, scope="row"), map(_cell, cells)) for name, *cells in rows)
    return tag("div", tag("table", top, tag("tbody", lines), class_=kind), class_="scroll")


def _cell(content: Content) -> Html:
    return tag("td", str(content) if isinstance(content, bool | np.bool_) else content)


def swatch(color: str, label: str) -> Html:
    """A label after a patch of one of the style sheet's colors."""
    return tag("span", tag("i", class_=color), label, class_="key")
