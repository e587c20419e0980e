"""A night's figures in a few lines for the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from appliance.storage.night.description import REPORT_FILE


def clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def printable(text: object) -> str:
    """Someone's text, without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def describe_results(summary: Mapping[str, object], folder: Path) -> str:
    from appliance.schema.sleep import SleepSection
    from appliance.schema.summary import Summary

    night, sleep = Summary.read(summary), SleepSection.read(summary)
    figures = [f"{clock(night.duration_s)} recorded"]
    if sleep and sleep.sleep_time_min is not None:
        figures.append(f"{clock(sleep.sleep_time_min * 60)} asleep")
    if sleep and sleep.efficiency_pct is not None:
        figures.append(f"efficiency {sleep.efficiency_pct:.0f} %")
    if night.source == "simulated":
        figures.append("simulated")
    lines = [", ".join(figures), f"Tables: {folder}"]
    if (folder / REPORT_FILE).exists():
        lines.append(f"Report: {folder / REPORT_FILE}")
    return "\n".join(lines)
