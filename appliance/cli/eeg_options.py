"""The flags that `qeeg` and `map` share: which channels, which times, and how to filter them."""

from argparse import ArgumentTypeError
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import msgspec

from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.cli.flags import Flag, Group, finite
from appliance.cli.input_options import HypnogramFlag, HypnogramFormatFlags, ReadingFlags
from appliance.results.inputs import as_input_error
from appliance.results.segments import SegmentOptions
from appliance.signals import Stage

_STAGES = {stage.value: (stage,) for stage in Stage if stage is not Stage.UNKNOWN} | {
    "REM": (Stage.R,),
    "LIGHT": (Stage.N1, Stage.N2),
    "DEEP": (Stage.N3, Stage.N4),
    "NREM": (Stage.N1, Stage.N2, Stage.N3, Stage.N4),
}
_PART = Group("which part, and how it is prepared")


def _seconds(text: str) -> float:
    parts = [finite(part) for part in text.split(":")]
    if len(parts) not in (1, 3) or min(parts) < 0:
        raise ArgumentTypeError(f"{text!r} is no time; give seconds, or H:MM:SS")
    return sum(part * 60.0**place for place, part in enumerate(reversed(parts)))


def _stages(text: str) -> list[Stage]:
    names = [name.strip().upper() for name in text.split(",")]
    if not set(names) <= set(_STAGES):
        raise ArgumentTypeError(f"{text!r} is no stage; give {', '.join(_STAGES)}")
    return [stage for name in names for stage in _STAGES[name]]


def reference_flag(choices: Sequence[str]) -> Flag:
    """`--reference`, with those that the command can use."""
    return Flag("the reference (default: monopolar, as recorded)", choices=choices, group=_PART)


class SpanFlags(msgspec.Struct, kw_only=True):
    """Which times to measure."""

    start: Annotated[float, Flag("seconds, or H:MM:SS, into it", "S", _seconds, group=_PART)] = 0.0
    stop: Annotated[
        float | None, Flag("where to stop (default: the end)", "S", _seconds, group=_PART)
    ] = None
    stage: Annotated[
        list[Stage] | None,
        Flag(f"only these: {', '.join(_STAGES)}", parse=_stages, repeat="extend", group=_PART),
    ] = None


class SignalFlags(msgspec.Struct, kw_only=True):
    """How to read and filter the signal."""

    config: Annotated[
        Path | None, Flag("take bands and filters from its [spectrum]", "FILE", group=_PART)
    ] = None
    highpass_hz: Annotated[
        float | None,
        Flag("the high-pass; 0 turns it off (default: 0.2)", "HZ", finite, group=_PART),
    ] = None
    lowpass_hz: Annotated[
        float | None, Flag("the low-pass (default: 40)", "HZ", finite, group=_PART)
    ] = None
    notch_hz: Annotated[
        list[float] | None, Flag("remove this line too", "HZ", finite, repeat="append", group=_PART)
    ] = None
    gate_uv: Annotated[
        float | None, Flag("the level of an artifact (default: 250)", "UV", finite, group=_PART)
    ] = None
    unfiltered: Annotated[bool, Flag("measure the signal as it was recorded", group=_PART)] = False
    keep_artifacts: Annotated[
        bool, Flag("leave out only missing and railed samples", group=_PART)
    ] = False
    reading: ReadingFlags
    hypnogram: HypnogramFlag = None
    hypnogram_format: HypnogramFormatFlags

    def options(self, span: SpanFlags, reference: str, **more_settings: object) -> SegmentOptions:
        """With the config file's `[spectrum]`, under the flags that were given."""
        settings = SpectrumSettings()
        if self.config:
            from appliance.config import load_config

            settings = load_config(self.config).spectrum
        flags = more_settings | {
            "highpass_hz": self.highpass_hz,
            "lowpass_hz": self.lowpass_hz,
            "notch_hz": tuple(self.notch_hz) if self.notch_hz else None,
            "gate_uv": self.gate_uv,
        }
        given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
        with as_input_error("a flag is out of range"):
            settings = SpectrumSettings(**msgspec.structs.asdict(settings) | given)
        return SegmentOptions(
            start_s=span.start,
            stop_s=span.stop,
            stages=span.stage or (),
            reference=reference,
            settings=settings,
            filtered=not self.unfiltered,
            gated=not self.keep_artifacts,
            reading=self.reading.options(),
            hypnogram=self.hypnogram,
            hypnogram_format=self.hypnogram_format.options(),
        )
