"""A7 as Lacourse et al. 2019 describe it, with the whole recording at hand.

It shares no code with the detector, which works a window at a time and is measured against it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

RATE_HZ, WINDOW, STEP, BASELINE_STEPS = 100, 30, 10, 300


def a7_spindles(samples_uv, rate_hz):
    """Start and stop in seconds."""
    raw = signal.resample_poly(samples_uv, RATE_HZ, round(rate_hz))
    broad, sigma = (
        sliding_window_view(signal.sosfiltfilt(sos, raw), WINDOW)[::STEP]
        for sos in (
            signal.butter(5, (0.3, 30), "bandpass", fs=RATE_HZ, output="sos"),
            signal.butter(10, (11, 16), "bandpass", fs=RATE_HZ, output="sos"),
        )
    )
    hz, power = signal.periodogram(broad, RATE_HZ, "hann", nfft=256)
    relative = power[:, (hz >= 11) & (hz <= 16)].sum(1) / power[:, (hz >= 4.5) & (hz <= 30)].sum(1)
    covariance = (broad * sigma).mean(1) - broad.mean(1) * sigma.mean(1)
    absolute_log, relative_z, covariance_z, correlation = (
        ndimage.uniform_filter1d(measure, WINDOW // STEP)
        for measure in (
            np.log10((sigma**2).mean(1)),
            _z_scores(np.log10(relative)),
            _z_scores(np.log10(1 + covariance.clip(0))),
            covariance / broad.std(1) / sigma.std(1),
        )
    )
    lasting = (absolute_log > 1.25) & (covariance_z > 1.3)
    certain = (relative_z > 1.6) & (correlation > 0.69)
    return [
        ((run.start + 1) * STEP / RATE_HZ, (run.stop + 1) * STEP / RATE_HZ)
        for (run,) in ndimage.find_objects(ndimage.label(lasting)[0])
        if certain[run].any() and 3 <= run.stop - run.start <= 25
    ]


def _z_scores(values):
    """Against the middle 80 % of the 30 s around, renewed each second."""
    padded = np.pad(values, BASELINE_STEPS // 2, "reflect")
    around = np.sort(sliding_window_view(padded, BASELINE_STEPS)[::10])
    kept = around[:, BASELINE_STEPS // 10 : -BASELINE_STEPS // 10]
    second = np.arange(len(values)) // 10
    return (values - kept.mean(1)[second]) / kept.std(1)[second]
