"""The flags that say what an LSL stream's metadata does not."""

from typing import Annotated, Any

import msgspec

from appliance.cli.flags import Flag, Group
from appliance.cli.input_options import ReadingFlags
from appliance.config import Config
from appliance.signals import InputError

_LSL = Group("Lab Streaming Layer", "For what a stream does not say. Give lists between commas.")


class LslFlags(msgspec.Struct, kw_only=True):
    """Labels and sites, in place of those under `[lsl_input]`."""

    lsl_labels: Annotated[
        str | None, Flag("each biopotential channel's label, or 'off'", "LABELS", group=_LSL)
    ] = None
    lsl_light_labels: Annotated[
        str | None,
        Flag("each light channel's site and wavelength, as in 'Fp1 760'", "LABELS", group=_LSL),
    ] = None
    lsl_sites: Annotated[str | None, Flag("the optical sites to record", "SITES", group=_LSL)] = (
        None
    )

    def applied_to(self, config: Config, streams: str | None, flags: ReadingFlags) -> Config:
        """The settings, with all that the flags say about streams."""
        reading, settings = flags.options(), config.lsl_input
        lists = {
            "streams": streams,
            "labels": self.lsl_labels,
            "light_labels": self.lsl_light_labels,
            "sites": self.lsl_sites,
        }
        given: dict[str, Any] = {
            key: tuple(word.strip() for word in text.strip(" ,").split(","))
            for key, text in lists.items()
            if text
        }
        given |= {
            key: value
            for key in ("unit", "distance_mm", "length_unit")
            if (value := getattr(reading, key)) is not None
        }
        named = {kind: tuple(labels) for kind, labels in (reading.channels or {}).items()}
        given["channels"] = settings.named_channels | named
        try:
            settings = type(settings)(**msgspec.structs.asdict(settings) | given)
        except ValueError as error:
            raise InputError(str(error)) from None
        sleep = msgspec.structs.replace(
            config.sleep, polarity=reading.polarity or config.sleep.polarity
        )
        return msgspec.structs.replace(config, lsl_input=settings, sleep=sleep)
