"""The public Python interface, as `docs/python.md` lists it."""

from appliance.analysis.registry import AnalysisSettings
from appliance.config import Config, load_config
from appliance.feed import Client, Message, NoAnswerError, RefusedError
from appliance.report.results import Results
from appliance.results.analyze import analyze
from appliance.signals import (
    Block,
    Channel,
    InputError,
    Kind,
    Light,
    LightChannel,
    Mark,
    Optics,
    Recording,
    Setup,
    Stage,
)
from appliance.storage.exports import export_night
from appliance.storage.hypnograms import read_hypnogram
from appliance.storage.night import Night
from appliance.storage.night.store import list_nights
from appliance.storage.recordings import open_recording

__all__ = [
    "AnalysisSettings",
    "Block",
    "Channel",
    "Client",
    "Config",
    "InputError",
    "Kind",
    "Light",
    "LightChannel",
    "Mark",
    "Message",
    "Night",
    "NoAnswerError",
    "Optics",
    "Recording",
    "RefusedError",
    "Results",
    "Setup",
    "Stage",
    "analyze",
    "export_night",
    "list_nights",
    "load_config",
    "open_recording",
    "read_hypnogram",
]
