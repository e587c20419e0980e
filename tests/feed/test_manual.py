"""After a change to a message, `python -m tests.feed.test_manual` rewrites the manual's table."""

import re

from appliance.feed import requests
from appliance.schema.catalog import MESSAGES
from tests.recordings import ROOT

MANUAL = ROOT / "docs" / "feed.md"
TOPIC_ROWS = re.compile(r"(?<=\| Kept \| Fields \|\n\|---\|---\|---\|---\|---\|\n)(\|.*\n)+")


def quoted(names):
    return ", ".join(f"`{name}`" for name in names)


def row(kinds):
    topic = kinds[0].topic
    parts = [quoted(kinds[0].tag() or kinds[0].__struct_encode_fields__)]
    for kind in kinds:
        parts += [
            f"For `{t}`: {quoted(kind.__struct_encode_fields__)}" for t in kind.tag().values()
        ]
    parts += [f"Array: {topic.array}"] if topic.array else []
    cells = (f"`{topic.name}`", topic.rate, topic.delay, topic.retention, ". ".join(parts))
    return f"| {' | '.join(cells)} |\n"


def test_the_manual_has_each_topic_as_it_is_declared_and_each_request():
    manual = MANUAL.read_text("utf-8")
    assert TOPIC_ROWS.search(manual)[0] == "".join(map(row, MESSAGES.values()))
    for request in requests.Request.__args__:
        assert f"| `{request.__struct_config__.tag}` |" in manual


if __name__ == "__main__":
    rows = "".join(map(row, MESSAGES.values()))
    MANUAL.write_text(TOPIC_ROWS.sub(lambda _: rows, MANUAL.read_text("utf-8")), "utf-8")
