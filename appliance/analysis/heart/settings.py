"""Settings of heart and breathing. Sampling waits for this module, so it imports nothing heavy."""

from typing import Literal

from appliance.signals import Settings


class HeartSettings(Settings, frozen=True):
    """The `[heart]` section: heart and breathing."""

    detector: Literal["pan-tompkins", "wavelet"] = "pan-tompkins"
    """The detector of heartbeats in the ECG."""
    calm_channel: str | None = None
    """The EEG channel for α-rate and SSR. By default, the one nearest to Pz."""
    invert_belt: bool = False
    """Set if the belt's signal falls while breathing in."""

    def __post_init__(self) -> None:
        if self.detector not in ("pan-tompkins", "wavelet"):
            raise ValueError(f"detector is {self.detector!r}; choose pan-tompkins or wavelet")
