"""What plug-ins are called, and their results as the processes that never import them hold them."""

from __future__ import annotations

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from appliance.schema.base import Retention, Topic
from appliance.signals import Table

ENTRY_POINT_GROUP = "somnobox.analyzers"
TOPIC_PREFIX = "plugin."
NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")
"""Of a plug-in, its tables and its summary sections."""


@dataclass(frozen=True)
class InstalledPlugin:
    """An entry point, as a package's metadata gives it."""

    name: str
    module: str
    package: str
    """Its name and version."""


def installed_plugins() -> list[InstalledPlugin]:
    """The entry points of all installed packages. None of their code is imported."""
    if not any(map(_may_hold_plugins, sys.path)):
        return []
    from importlib import metadata

    found: dict[tuple[str, str], InstalledPlugin] = {}
    for package in metadata.distributions():
        try:
            for point in package.entry_points.select(group=ENTRY_POINT_GROUP):
                plugin = InstalledPlugin(
                    point.name, point.value, f"{package.name} {package.version}"
                )
                # Of a package that is on the path twice, Python imports the first.
                found.setdefault((point.name, package.name), plugin)
        except Exception:  # Any package's damaged metadata must not keep a night from starting.
            continue
    return [found[key] for key in sorted(found, key=str)]


def _may_hold_plugins(entry: str) -> bool:
    """A look at one entry of the path, which mostly spares the 2 MB of `importlib.metadata`."""
    group, place = ENTRY_POINT_GROUP.encode(), Path(entry)
    try:
        lists = place.glob("*-[iI][nN][fF][oO]/entry_points.txt")
        return place.is_file() or any(group in path.read_bytes() for path in lists)
    except OSError:
        return True


def is_named_after(plugin: str, name: str) -> bool:
    """Whether a table or section has a name that this plug-in may use: NAME or NAME_more."""
    return f"{name}_".startswith(f"{plugin}_")


def plugin_topic(name: str, rate: str = "as found", delay: str = "none") -> Topic:
    """The topic `plugin.NAME`, whose messages are kept for the night.

    Parameters
    ----------
    name
        The plug-in's name, as its entry point has it.
    rate, delay
        For a reader: how often a message comes, and how far it looks past what it describes.
    """
    return Topic(TOPIC_PREFIX + name, rate, delay, Retention.NIGHT)


@dataclass(frozen=True)
class PluginMessage:
    """A `TopicMessage` whose declaration is in another process."""

    topic_name: str
    fields: dict[str, Any]

    def to_fields(self) -> dict[str, Any]:
        return self.fields


@dataclass(frozen=True)
class PluginColumns:
    """`Columns` whose declaration is in another process."""

    table: str
    columns: Table

    def to_table(self) -> Table:
        return self.columns


@dataclass(frozen=True)
class PluginSection:
    """A `Section` whose declaration is in another process."""

    section: str
    figures: dict[str, Any]

    def to_figures(self) -> dict[str, Any]:
        return self.figures
