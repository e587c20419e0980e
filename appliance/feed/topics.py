"""The table of topics. A test holds `docs/feed.md` and real messages to it."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field

FEED_VERSION = 1
ENVELOPE = ("version", "night", "run", "seq", "time_s")
SPARSE_EVERY_S = 10


class Retention(enum.StrEnum):
    """What a client that missed messages can still get."""

    NOTHING = "no"
    LAST = "the last"
    SPARSE = f"one in {SPARSE_EVERY_S} s"
    NIGHT = "the night"


@dataclass(frozen=True)
class Topic:
    rate: str
    delay: str
    """How far past the end of what it describes a result may look."""
    kept: Retention
    fields: str
    array: str = ""
    kinds: Mapping[str, str] = field(default_factory=dict)
    """Further fields, by the value of `kind`."""
    retain_last: bool = False
    """A new subscriber gets the last message at once."""

    @property
    def has_history(self) -> bool:
        return self.kept in (Retention.SPARSE, Retention.NIGHT)


TOPICS = {
    "info": Topic(
        "on change",
        "none",
        Retention.LAST,
        "software board source rate_hz epoch_s mains_hz channels optics optical_constants "
        "model_hash",
        retain_last=True,
    ),
    "status": Topic(
        "1 a second",
        "none",
        Retention.LAST,
        "state path source preview warnings board electrodes analysis disk battery cables clock "
        "feed sent",
        retain_last=True,
    ),
    "signals": Topic(
        "50 a second", "none", Retention.NOTHING, "rate_hz", "channels by samples, µV"
    ),
    "optics": Topic(
        "50 a second",
        "none",
        Retention.NOTHING,
        "rate_hz",
        "lit (V), then ambient (V), then LED current (mA) of each light channel, by frames",
    ),
    "hemoglobin": Topic(
        "1 a second",
        "4 s",
        Retention.NIGHT,
        "sites hbo_um hbr_um hbt_um hbo_clean_um hbr_clean_um hbt_clean_um light ambient coupling "
        "flags pulse_bpm",
    ),
    "stage": Topic(
        "1 in 30 s",
        "none",
        Retention.NIGHT,
        "stage probabilities rule_stage evidence leads left_out gain",
        retain_last=True,
    ),
    "event": Topic(
        "as found", "40 s", Retention.NIGHT, "kind duration_s channel amplitude_uv frequency_hz"
    ),
    "spectrum": Topic(
        "1 a second",
        "0.58 s",
        Retention.SPARSE,
        "channels step_hz dominant_hz total_power_uv2 artifact",
        "channels by frequencies from 0 to 30 Hz, µV²/Hz",
    ),
    "map": Topic(
        "1 in 2 s, with 12 electrodes",
        "0.58 s",
        Retention.NOTHING,
        "duration_s bands size electrodes left_out power_uv2",
        "bands by the 64 × 64 pixels of a map, row by row from the nose, µV²",
    ),
    "heart": Topic(
        "each beat; 1 in 30 s",
        "1 s; 3.5 s from the light; 3.75 s for `hrv`",
        Retention.NIGHT,
        "kind",
        kinds={
            "beat": "source interval_ms rate_bpm typical",
            "hrv": "source mean_ms sdnn_ms rmssd_ms nn50 pnn50 lf_hf tf_ms2 hf_n lf_n used_share "
            "scaled",
        },
    ),
    "breath": Topic(
        "each breath",
        "45 s; 67 s for `calm`",
        Retention.NIGHT,
        "kind",
        kinds={
            "breath": "source peak_s duration_s inspiration_s expiration_s rate_per_min "
            "equivalence_pct pulse_ratio weighted_sum even_run",
            "calm": "alpha_rate ssr",
            "pause": "duration_s",
        },
    ),
    "quality": Topic(
        "1 in 2 s",
        "none",
        Retention.SPARSE,
        "channels units states off_pct lost_pct railed_pct offset rms hum mains_hz problems",
    ),
}
