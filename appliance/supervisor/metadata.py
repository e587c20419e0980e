"""What is said of a board and its settings: in `night.json`, to the child, and on `info`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import msgspec

from appliance import __version__
from appliance.analysis.nirs.beer_lambert import describe
from appliance.analysis.staging.model import MODEL_HASH
from appliance.config.stored import split_settings
from appliance.signals import EPOCH_S, SAMPLE_RATE_HZ, Acquisition
from appliance.storage.night.description import Description
from appliance.supervisor.options import RunOptions
from appliance.supervisor.worker.ipc import Job


def description(plan: RunOptions, acquisition: Acquisition) -> Description:
    optics = acquisition.setup.optics
    first, newer = split_settings(plan.config.analysis)
    fresh = Description(
        time_zone=plan.clock.time_zone,
        model_hash=MODEL_HASH,
        acquisition=acquisition,
        optical_constants=describe(optics, plan.config.nirs) if optics else None,
        board_settings=msgspec.to_builtins(plan.config.board),
        analysis_settings=first,
        newer_analysis_settings=newer,
    )
    # As it will read back, so that it can be compared with a stored one.
    return msgspec.json.decode(fresh.encode(), type=Description)


def job(plan: RunOptions, acquisition: Acquisition, folder: Path | None) -> Job:
    return Job(
        acquisition,
        str(folder) if folder else None,
        plan.config.analysis,
        plan.analyzers,
        plan.config.health.analysis_timeout_s,
    )


def info(described: Description | None) -> dict[str, Any]:
    acquisition = described.acquisition if described else None
    optics = acquisition.setup.optics if acquisition else None
    return {
        "software": f"somnobox {__version__}",
        "board": acquisition.board if acquisition else None,
        "source": acquisition.source if acquisition else None,
        "rate_hz": SAMPLE_RATE_HZ,
        "epoch_s": EPOCH_S,
        "mains_hz": acquisition.setup.mains_hz if acquisition else None,
        "channels": acquisition.setup.channels if acquisition else [],
        "optics": optics,
        "optical_constants": described.optical_constants if described else None,
        "model_hash": MODEL_HASH,
    }
