"""The supervisor: records nights from a source, has them analyzed, and publishes the feed."""

from appliance.supervisor.loop import Supervisor
from appliance.supervisor.options import RunOptions, RunResult

__all__ = ["RunOptions", "RunResult", "Supervisor"]
