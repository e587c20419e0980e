"""The report's sleep section: the AASM figures with their definitions, stages and cycles."""

from __future__ import annotations

from collections.abc import Mapping

from appliance.analysis.events.by_stage import DEEP, N2_AND_DEEPER
from appliance.analysis.staging.statistics import DEFINITIONS
from appliance.report.html.clock import TimeAxis
from appliance.report.html.formatting import STAGES, duration, number
from appliance.report.html.markup import Html, block, note, section, swatch, table, tag
from appliance.schema.events import MicrostructureColumns
from appliance.schema.sleep import SleepCycle, SleepSection

_MOST_CYCLES = 24
DEEP_NAME = "N3 + N4"
_WAVES = {
    "spindle": "Spindles",
    "slow_spindle": "Slow spindles",
    "fast_spindle": "Fast spindles",
    "slow_wave": "Slow waves",
    "k_complex": "K-complexes",
}
_UNCHECKED = "No expert has checked the detector of arousals. Expect a scorer's count to differ."


def is_scored(summary: Mapping[str, object]) -> bool:
    """Whether any epoch has a stage."""
    sleep = SleepSection.read(summary)
    return sleep is not None and sleep.sleep_time_min is not None


def figures(
    summary: Mapping[str, object], clock: TimeAxis, waves: MicrostructureColumns
) -> Html | None:
    """The section, or None if no epoch has a stage."""
    sleep = SleepSection.read(summary)
    if sleep is None or sleep.sleep_time_min is None:
        return None
    blocks = _aasm(sleep), _stages(sleep), _cycles(sleep.cycles, clock)
    return section("sleep", "Sleep", blocks, _microstructure(waves, sleep.spindle_channel))


def _aasm(sleep: SleepSection) -> Html:
    complete = sum(cycle.complete for cycle in sleep.cycles)
    values = {
        "Recording time": number(sleep.recording_time_min, 1, "min"),
        "Sleep time": number(sleep.sleep_time_min, 1, "min"),
        "Sleep latency": number(sleep.sleep_latency_min, 1, "min"),
        "REM latency": number(sleep.rem_latency_min, 1, "min"),
        "Wake after sleep onset": number(sleep.waso_min, 1, "min"),
        "Efficiency": number(sleep.efficiency_pct, 1, "%"),
        "Awakenings": number(sleep.awakenings),
        "Arousal index": number(sleep.arousal_index, 1, "/h"),
        "Sleep cycle": f"{complete} complete",
        "Spindle density": number(sleep.spindle_density_per_min, 1, "/min"),
        "Slow-wave activity": number(sleep.slow_wave_activity_uv2, 0, "µV²"),
    }
    rows = [(name, value, DEFINITIONS[name]) for name, value in values.items()]
    caution = None if sleep.arousal_index is None else note(_UNCHECKED)
    return block("AASM figures", table(("Figure", "Value", "Definition"), rows, "defined"), caution)


def _stages(sleep: SleepSection) -> Html:
    minutes, deep = sleep.stage_min, sleep.aasm_stages.get("N3")
    bar = (tag("i", class_=s, style=f"flex:{minutes[s]:g}") for s in STAGES if minutes[s])
    rows = [
        (
            swatch(stage, name),
            number(minutes[stage], 1),
            number(sleep.stage_pct.get(stage), 1),
            number(None if stage == "N3" and deep else sleep.latency_min.get(stage), 1),
            number(sleep.spindle_density_by_stage.get(stage), 1),
            number(sleep.slow_wave_activity_by_stage.get(stage)),
        )
        for stage, name in STAGES.items()
    ]
    if deep:
        rows.append(
            (
                tag("b", f"{DEEP_NAME}: the AASM's N3"),
                number(deep.time_min, 1),
                number(deep.sleep_pct, 1),
                number(sleep.latency_min.get("N3"), 1),
                number(deep.spindle_density_per_min, 1),
                number(deep.slow_wave_activity_uv2),
            )
        )
    head = ("Stage", "Minutes", "% of sleep", "Latency, min", "Spindles /min", "Slow waves, µV²")
    unscored, lead = sleep.unscored_min, sleep.spindle_channel
    return block(
        "Stages",
        tag("div", bar, class_="shares"),
        table(head, rows),
        note(
            "N3 and N4 together are deep sleep, the AASM's N3, and share one latency. ",
            "Latencies count from the first epoch of sleep.",
            f" Spindles and slow waves are from {lead}." if lead else None,
            f" Not scored: {duration(unscored)}." if unscored else None,
        ),
    )


def _microstructure(waves: MicrostructureColumns, lead: str | None) -> Html | None:
    waves = waves.select(waves.channel == lead)
    row_of = {key: row for row, key in enumerate(zip(waves.kind, waves.stage, strict=True))}

    def density(kind: str, stage: str) -> str:
        row = row_of.get((kind, stage))
        return number(None if row is None else waves.density_per_min[row], 1)

    rows = [
        (
            name,
            number(waves.count[row]),
            density(kind, "N2"),
            density(kind, DEEP),
            number(waves.amplitude_uv[row]),
            number(waves.frequency_hz[row], 1),
            number(waves.slope_uv_s[row]),
            number(waves.coupling_phase_deg[row]),
            number(waves.coupling_strength[row], 2),
        )
        for kind, name in _WAVES.items()
        if (row := row_of.get((kind, N2_AND_DEEPER))) is not None
    ]
    if not rows:
        return None
    head = ("Wave", "Count", "N2, /min", f"{DEEP_NAME}, /min", "µV", "Hz", "Slope, µV/s")
    return block(
        "Spindles and slow waves",
        table((*head, "Phase, °", "Coupling"), rows),
        note(
            f"In {lead}, over N2 to N4. Fast spindles have 13 Hz or more. Phase is where in the "
            "slow wave sigma peaks: 0 is its peak and ±180 its trough, if the EEG is upright. "
            "Coupling runs from 0, for any phase, to 1. No expert has checked these detectors. "
            "microstructure.csv has every lead and stage."
        ),
    )


def _cycles(cycles: list[SleepCycle], clock: TimeAxis) -> Html | None:
    if not cycles:
        return None
    rows = [
        (
            f"{count}{'' if cycle.complete else ', unfinished'}",
            clock.at(cycle.onset_s),
            *(number(m, 1) for m in (cycle.duration_min, cycle.nrem_min, cycle.rem_min)),
            number(cycle.slow_wave_activity_uv2),
        )
        for count, cycle in enumerate(cycles[:_MOST_CYCLES], 1)
    ]
    head = ("Cycle", "Began", "Minutes", "NREM, min", "REM, min", "Slow waves, µV²")
    rest = note(f"All {len(cycles)} are in summary.json.") if len(cycles) > len(rows) else None
    return block("Cycles", table(head, rows), rest)
