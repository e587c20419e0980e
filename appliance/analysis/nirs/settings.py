"""The fNIRS settings. Sampling waits for this module, so it imports nothing heavy."""

from typing import Literal

from appliance.signals import Settings


class NirsSettings(Settings, frozen=True):
    """The `[nirs]` section: how light is converted to hemoglobin."""

    dpf: float | None = None
    """The path-length factor at every wavelength. It takes precedence over the age."""
    age_years: float | None = None
    """Sets the path-length factor by Scholkmann & Wolf 2013, for 680–860 nm."""
    extinction: Literal["prahl", "cope"] = "prahl"
    """The table of extinction coefficients."""

    def __post_init__(self) -> None:
        if self.dpf is not None and not 0.01 <= self.dpf <= 100:
            raise ValueError(f"dpf is {self.dpf}; give 0.01 to 100 (an adult's is near 6)")
        if self.age_years is not None and not 0 <= self.age_years <= 120:
            raise ValueError(f"age_years is {self.age_years}; give 0 to 120")
        if self.extinction not in ("prahl", "cope"):
            raise ValueError(f"extinction is {self.extinction!r}; choose prahl or cope")
