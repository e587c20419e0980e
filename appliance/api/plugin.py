"""All that a plug-in analyzer imports, as `docs/plugins.md` describes it."""

from appliance.analysis.base import Analyzer, AnalyzerOutput, ScoredRecording
from appliance.dsp.windowing import Windows
from appliance.report.html import markup as html
from appliance.schema.base import Columns, Integers, Section, Texts, Topic, TopicMessage
from appliance.schema.plugins import plugin_topic
from appliance.signals import (
    EPOCH_S,
    Block,
    Bools,
    Channel,
    Floats,
    Kind,
    LiveResult,
    Settings,
    Setup,
    Stage,
)

__all__ = [
    "EPOCH_S",
    "Analyzer",
    "AnalyzerOutput",
    "Block",
    "Bools",
    "Channel",
    "Columns",
    "Floats",
    "Integers",
    "Kind",
    "LiveResult",
    "ScoredRecording",
    "Section",
    "Settings",
    "Setup",
    "Stage",
    "Texts",
    "Topic",
    "TopicMessage",
    "Windows",
    "html",
    "plugin_topic",
]
