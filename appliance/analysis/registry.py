"""The table of analyzers: the built-in ones, and those that installed packages add."""

from __future__ import annotations

import importlib
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import msgspec

from appliance.analysis.base import Analyzer, AnalyzerError, AnalyzerOutput, ScoredRecording
from appliance.analysis.eeg.settings import QualitySettings, SpectrumSettings
from appliance.analysis.heart.settings import HeartSettings
from appliance.analysis.nirs.settings import NirsSettings
from appliance.analysis.staging.settings import SleepSettings
from appliance.schema import catalog, plugins
from appliance.signals import Settings, Setup

if TYPE_CHECKING:
    from appliance.analysis.plugins.process import PluginProcess


class PluginOptions(msgspec.Struct, frozen=True):
    """The keys that every `[plugins.NAME]` section has. The plug-in declares the others."""

    enabled: bool = True
    """Whether the plug-in runs."""
    timeout_s: Annotated[float, msgspec.Meta(ge=0.5, le=600)] = 30.0
    """A plug-in that takes longer over its import, or over one call, is taken to hang."""


class AnalysisSettings(Settings, frozen=True):
    """One section for each analyzer, under the analyzer's name."""

    sleep: SleepSettings = msgspec.field(default_factory=SleepSettings)
    quality: QualitySettings = msgspec.field(default_factory=QualitySettings)
    spectrum: SpectrumSettings = msgspec.field(default_factory=SpectrumSettings)
    nirs: NirsSettings = msgspec.field(default_factory=NirsSettings)
    heart: HeartSettings = msgspec.field(default_factory=HeartSettings)
    plugins: dict[str, dict[str, Any]] = msgspec.field(default_factory=dict)
    """A `[plugins.NAME]` section for each plug-in. The plug-in declares and checks its own keys."""

    def __post_init__(self) -> None:
        for name in self.plugins:
            try:
                self.plugin_options(name)
            except msgspec.ValidationError as error:
                cause, _, key = str(error).partition(" - at `$.")
                raise ValueError(f"plugins.{name}.{key.rstrip('`')}: {cause}") from None

    def plugin_options(self, name: str) -> PluginOptions:
        return msgspec.convert(self.plugins.get(name, {}), PluginOptions)

    def __hash__(self) -> int:
        return hash((self.sleep, self.quality, self.spectrum, self.nirs, self.heart))


@dataclass(frozen=True)
class AnalyzerSpec:
    """Where an analyzer's pieces are. It holds only names, so listing one imports nothing.

    Its `module` has these functions, of which the second is optional:

        build(setup, settings, parts) -> Analyzer | None    None if the recording has nothing for it
        summarize(scored, settings) -> AnalyzerOutput       whatever depends on the stages
    """

    name: str
    module: str
    parts: tuple[str, ...]
    """What it serves of `analyze --only`."""
    schemas: tuple[str, ...] = ()
    """The modules that declare its messages, tables and summary sections."""
    report: str = ""
    """The function that gives its section of the report, as `module:name`."""
    package: str = ""
    """For a plug-in, the package and version that provide it. It runs in a process of its own."""
    refusal: str = ""
    """Why a plug-in is not run."""

    def build(
        self, setup: Setup, settings: AnalysisSettings, parts: Collection[str]
    ) -> Analyzer | None:
        wanted = frozenset(self.parts).intersection(parts)
        if not wanted or not settings.plugin_options(self.name).enabled:
            return None
        if self.package:
            process = self.start_plugin(settings)
            return process if process.build(setup) else None
        build = importlib.import_module(self.module).build
        analyzer: Analyzer | None = build(setup, getattr(settings, self.name), wanted)
        return analyzer

    def summarize(self, scored: ScoredRecording, settings: AnalysisSettings) -> AnalyzerOutput:
        if self.package:
            return self.start_plugin(settings).summarize(scored)
        summarize = getattr(importlib.import_module(self.module), "summarize", None)
        return summarize(scored, getattr(settings, self.name)) if summarize else AnalyzerOutput()

    def start_plugin(self, settings: AnalysisSettings) -> PluginProcess:
        from appliance.analysis.plugins import process, protocol

        if self.refusal:
            raise AnalyzerError(self.refusal)
        given = settings.plugins.get(self.name, {})
        own = {key: v for key, v in given.items() if key not in PluginOptions.__struct_fields__}
        load = protocol.Load(self.name, self.module, own)
        return process.PluginProcess(load, settings.plugin_options(self.name).timeout_s)


def _built_in(name: str, module: str, parts: str, schemas: str, report: str = "") -> AnalyzerSpec:
    return AnalyzerSpec(
        name,
        f"appliance.analysis.{module}",
        tuple(parts.split()),
        tuple(f"appliance.schema.{schema}" for schema in schemas.split()),
        report and f"appliance.report.html.sections:{report}",
    )


ANALYZERS = (
    _built_in("sleep", "staging.analyzer", "stages events", "staging sleep events", "sleep"),
    _built_in("quality", "quality.analyzer", "quality", "quality"),
    _built_in("spectrum", "eeg.spectrum_analyzer", "spectrum", "spectrum"),
    _built_in("nirs", "nirs.analyzer", "nirs", "hemoglobin events", "hemoglobin"),
    _built_in("heart", "heart.analyzer", "heart breath", "heart respiration apnea events", "heart"),
)
"""The built-in ones."""
PARTS = tuple(part for spec in ANALYZERS for part in spec.parts)


def installed_analyzers() -> tuple[AnalyzerSpec, ...]:
    """The built-in analyzers, then the plug-ins by name. No plug-in is imported."""
    found = plugins.installed_plugins()
    uses = Counter(plugin.name for plugin in found)
    return (*ANALYZERS, *(_plugin_spec(plugin, uses[plugin.name]) for plugin in found))


def installed_parts() -> tuple[str, ...]:
    """The parts of all installed analyzers."""
    return tuple(part for spec in installed_analyzers() for part in spec.parts)


def reserved_names() -> set[str]:
    """What no plug-in, and none of its tables or sections, may be called."""
    analyzers = {spec.name for spec in ANALYZERS}
    return {*analyzers, *PARTS, "report", *catalog.TABLES, *catalog.SUMMARY_KEYS}


def _plugin_spec(plugin: plugins.InstalledPlugin, uses: int) -> AnalyzerSpec:
    name, module, refusal = plugin.name, plugin.module, ""
    if not plugins.NAME.fullmatch(name):
        refusal = "a plug-in's name is up to 40 small letters, digits and underscores"
    elif name in reserved_names():
        refusal = "its name is taken by a built-in part; rename it"
    elif uses > 1:
        refusal = "another installed plug-in has the same name; uninstall one"
    elif ":" in module:
        refusal = "its entry point must name a module, with no colon"
    if refusal:  # Under another name, so that its failure is not taken for its namesake's.
        name = f"{name} ({plugin.package})"
    return AnalyzerSpec(
        name, module, (name,), (module,), f"{module}:report", plugin.package, refusal
    )
