"""Describes a source and its settings: for `night.json`, the analysis process and `info`."""

from __future__ import annotations

from pathlib import Path

import msgspec

from appliance import __version__
from appliance.analysis.nirs.beer_lambert import optical_constants
from appliance.analysis.staging.network_weights import expected_hash
from appliance.config.stored import split_settings
from appliance.schema.info import InfoMessage
from appliance.signals import Acquisition
from appliance.storage.night.description import Description
from appliance.supervisor.options import RunOptions
from appliance.supervisor.worker.ipc import Job


def description(options: RunOptions, acquisition: Acquisition) -> Description:
    optics = acquisition.setup.optics
    first, newer = split_settings(options.config.analysis)
    fresh = Description(
        time_zone=options.clock.time_zone,
        model_hash=expected_hash(options.config.analysis.sleep.network),
        acquisition=acquisition,
        optical_constants=(
            msgspec.to_builtins(optical_constants(optics, options.config.nirs)) if optics else None
        ),
        board_settings=msgspec.to_builtins(options.config.board),
        analysis_settings=first,
        newer_analysis_settings=newer,
    )
    # As it will read back, so that it can be compared with a stored one.
    return msgspec.json.decode(msgspec.json.encode(fresh), type=Description)


def job(options: RunOptions, acquisition: Acquisition, folder: Path | None) -> Job:
    return Job(
        acquisition,
        str(folder) if folder else None,
        options.config.analysis,
        options.analyzers,
        options.config.health.analysis_timeout_s,
    )


def info_message(described: Description | None) -> InfoMessage:
    """The `info` message. With no description, there is no source."""
    software = f"somnobox {__version__}"
    if not described:
        return InfoMessage(software=software, model_hash=expected_hash(use_network=True))
    acquisition = described.acquisition
    return InfoMessage(
        software=software,
        board=acquisition.board,
        source=acquisition.source,
        mains_hz=acquisition.setup.mains_hz,
        channels=acquisition.setup.channels,
        optics=acquisition.setup.optics,
        optical_constants=described.optical_constants,
        model_hash=described.model_hash,
    )


def info(described: Description | None) -> dict[str, object]:
    """The answer to an `info` request."""
    return msgspec.structs.asdict(info_message(described))
