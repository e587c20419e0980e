"""A night from start to end: wires the board, the recorder, the analysis and the feed together."""

from appliance.supervisor.loop import Supervisor
from appliance.supervisor.options import RunOptions, RunResult

__all__ = ["RunOptions", "RunResult", "Supervisor"]
