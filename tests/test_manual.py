"""The manual's written pages. `make lint` checks the generated ones, with `tests/reference.py`."""

import re

from appliance import api
from tests.recordings import ROOT

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
SOURCES = ("appliance", "board", "image", "examples", "systemd")


def without_code(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", without_code(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_link_and_anchor_in_the_manual_resolves():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)", without_code(page))
    ]
    assert links
    assert [f"{page.name}: {link}" for page, link in links if not resolves(link, page)] == []


def test_every_page_that_the_code_names_exists():
    named = {
        link
        for folder in SOURCES
        for suffix in ("py", "sh", "toml", "js", "service")
        for path in (ROOT / folder).rglob(f"*.{suffix}")
        for link in re.findall(r"\bdocs/[\w/-]+\.md(?:#[\w-]+)?", path.read_text("utf-8"))
    }
    assert named
    assert [link for link in named if not resolves(link, ROOT / "README.md")] == []


def test_the_manual_names_every_public_name():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in api.__all__ if f"`{name}" not in manual] == []
