"""The README's headline figures are those of the manual.

Each row of its table links to a section of the manual. The link's title is the start of the label
of one row there, and that row must hold the README's numbers in the same order.
"""

import re

import pytest

from tests.recordings import ROOT

SOURCE = re.compile(r'\((docs/(?:validation|performance)\.md)#([\w-]+) "([^"]+)"\)')
# Digits within a name, as in NeuroKit2, are no number.
NUMBER = re.compile(r"(?<![\w.,])−?\d+(?:[.,]\d+)*")


def table_rows(text, anchor):
    """The cells of each table row under a heading, down to the next heading. No header rows."""
    for section in re.split(r"(?m)^#+ ", text)[1:]:
        heading, _, body = section.partition("\n")
        if re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") == anchor:
            body = re.sub(r"(?m)^\|.*\n\|[-:| ]+$", "", body)
            rows = re.findall(r"(?m)^\|(.*)\|$", body)
            return [[cell.strip() for cell in row.split("|")] for row in rows]
    return []


def fault(headline, read=lambda page: (ROOT / page).read_text("utf-8")):
    """Why a row of the README does not match the manual, or None if it does."""
    label, *figures = headline
    if not (link := SOURCE.search(label)):
        return "it links to no row"
    page, anchor, title = link.groups()
    sources = [
        row[column + 1 :]
        for row in table_rows(read(page), anchor)
        for column, cell in enumerate(row[:2])
        if cell.startswith(title)
    ]
    if len(sources) != 1:
        return f"{len(sources)} rows of {page}#{anchor} begin with {title!r}"
    claimed, measured = (NUMBER.findall(" ".join(cells)) for cells in (figures, sources[0]))
    remaining = iter(measured)
    if not claimed or not all(number in remaining for number in claimed):
        return f"it says {claimed}, and {page} says {measured}"
    return None


def test_each_headline_figure_stands_in_its_row_of_the_manual():
    headlines = table_rows((ROOT / "README.md").read_text("utf-8"), "figures")
    assert headlines
    assert {row[0]: fault(row) for row in headlines if fault(row)} == {}


MANUAL = """
## Beats

| Data | Ours | Peer |
|---|---|---|
| Clean | 0.997 | 0.987 |
| Noisy | 0.776 | 0.769 |

## Breaths

| Data | Ours | Peer |
|---|---|---|
| Clean | 0.972 | 0.937 |
"""


@pytest.mark.parametrize(
    ("title", "ours", "peer", "holds"),
    [
        ("Clean", "0.997", "NeuroKit2 0.987", True),
        ("Clean", "0.99", "0.987", False),
        ("Clean", "0.987", "0.997", False),
        ("Clean", "0.776", "0.769", False),
        ("Clean", "0.972", "0.937", False),
        ("Clean", "good", "worse", False),
        ("Gone", "0.997", "0.987", False),
    ],
)
def test_a_changed_swapped_or_misplaced_figure_is_caught(title, ours, peer, holds):
    headline = [f'[Beats](docs/validation.md#beats "{title}")', ours, peer]
    assert (fault(headline, lambda _: MANUAL) is None) == holds
