"""Somnobox's Python interface: `import somnobox`, or `appliance.api`, which is the same.

Open a recording with `open_recording`, `from_arrays` or `from_mne`, and give it to `analyze`. For
one result from plain arrays there are `stage_sleep`, `detect_events`, `detect_beats`, `hemoglobin`,
`sleep_statistics` and `evaluate`. Voltages are in µV, and times in seconds from the first sample.
"""

from typing import TYPE_CHECKING

from appliance import __version__ as __version__
from appliance import feed as _feed
from appliance.analysis.registry import AnalysisSettings
from appliance.config import Config, load_config
from appliance.feed import Message
from appliance.report.results import Results
from appliance.results.analyze import analyze
from appliance.results.arrays import (
    detect_beats,
    detect_events,
    hemoglobin,
    sleep_statistics,
    stage_sleep,
)
from appliance.results.dating import correct_start
from appliance.results.evaluate import evaluate, evaluate_folder
from appliance.results.event_response import event_response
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
from appliance.storage.array_recording import from_arrays
from appliance.storage.exports import export_night
from appliance.storage.hypnograms import read_hypnogram
from appliance.storage.mne_raw import from_mne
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
    "correct_start",
    "detect_beats",
    "detect_events",
    "evaluate",
    "evaluate_folder",
    "event_response",
    "export_night",
    "from_arrays",
    "from_mne",
    "hemoglobin",
    "list_nights",
    "load_config",
    "open_recording",
    "read_hypnogram",
    "sleep_statistics",
    "stage_sleep",
]

if TYPE_CHECKING:
    from appliance.feed import Client, NoAnswerError, RefusedError
else:

    def __getattr__(name: str) -> object:
        # The feed's client loads ZeroMQ, which an offline analysis does without.
        if name in _feed.__all__:
            return getattr(_feed, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
