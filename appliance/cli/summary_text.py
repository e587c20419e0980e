"""A night's figures in a few lines for the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from appliance.storage.night.description import REPORT_FILE


def clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def printable(text: object) -> str:
    """Someone's text, without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def describe_results(summary: Mapping[str, Any], folder: Path) -> str:
    sleep = summary.get("sleep", {})
    figures = [f"{clock(summary['duration_s'])} recorded"]
    if sleep.get("sleep_time_min") is not None:
        figures.append(f"{clock(sleep['sleep_time_min'] * 60)} asleep")
    if sleep.get("efficiency_pct") is not None:
        figures.append(f"efficiency {sleep['efficiency_pct']:.0f} %")
    if summary["source"] == "simulated":
        figures.append("simulated")
    lines = [", ".join(figures), f"Tables: {folder}"]
    if (folder / REPORT_FILE).exists():
        lines.append(f"Report: {folder / REPORT_FILE}")
    return "\n".join(lines)
