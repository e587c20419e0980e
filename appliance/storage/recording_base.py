"""What every opened recording offers beyond `Recording`: channels by name, and an MNE `Raw`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Protocol

from appliance.signals import Event, Floats, Recording, read_channels
from appliance.storage.montage import channel_index


class OpenRecording(Recording, Protocol):
    """A recording as `open_recording`, `from_arrays` and `from_mne` give it."""

    def signal(self, channel: str, start_s: float = 0.0, stop_s: float = math.inf) -> Floats: ...

    def to_mne(self, channels: Sequence[str] | None = None) -> Any: ...


class RecordingBase:
    """The methods of `OpenRecording`, for any class that is a `Recording`."""

    def signal(
        self: Recording, channel: str, start_s: float = 0.0, stop_s: float = math.inf
    ) -> Floats:
        """One channel's samples.

        Parameters
        ----------
        channel : str
            Its label. Letter case, punctuation and a leading "EEG" do not matter.
        start_s, stop_s : float, optional
            The span, in seconds from the first sample. The default is all of it.

        Returns
        -------
        ndarray
            In the channel's unit: µV for EEG, EOG, EMG and ECG. NaN is no signal.

        Examples
        --------
        >>> night.signal("C3-M1", 0, 30).std()  # doctest: +SKIP
        """
        index = channel_index(self.setup.channels, channel)
        return read_channels(self, [index], max(start_s, 0.0), min(stop_s, self.duration_s))[0]

    def to_mne(self: Any, channels: Sequence[str] | None = None) -> Any:
        """The biopotentials and breathing as an MNE `Raw`, in volts. It needs MNE installed.

        Marks, and a night's stages and events, become annotations. A span without signal holds
        the sample before it, under a `BAD_` annotation. A channel with no signal for over half of
        the time is in `info["bads"]` instead. For the light, export SNIRF.

        Parameters
        ----------
        channels : sequence of str, optional
            Labels; all channels by default. Slower ones are interpolated to the fastest one's rate.

        Returns
        -------
        mne.io.RawArray

        Examples
        --------
        >>> night.to_mne(["C3-M1", "C4-M1"]).compute_psd().plot()  # doctest: +SKIP
        """
        from appliance.storage.mne_raw import to_raw

        return to_raw(self, channels, self._annotations())

    def _annotations(self: Any) -> list[Event]:
        return [Event(mark.onset_s, mark.duration_s, mark.text) for mark in self.marks]

    def __repr__(self: Recording) -> str:
        name = getattr(self, "name", None)
        optics = self.setup.optics
        sites = {channel.site for channel in optics.channels} if optics else ()
        facts = [str(timedelta(seconds=round(self.duration_s)))]
        for count, noun in ((len(self.setup.channels), "channel"), (len(sites), "optical site")):
            facts += [f"{count} {noun}{'s' * (count != 1)}"] if count else []
        kind = "Night" if type(self).__name__ == "Night" else "Recording"
        return f"<{kind}{f' {name}' if name else ''}: {', '.join(facts)}>"
