"""Prints, as JSON, what SciPy makes of a signal with the filters that the page offers."""

import json

import numpy as np
from scipy import signal


def sections(rate_hz, low_hz, high_hz, notch_hz):
    if low_hz:
        yield signal.butter(1, low_hz, "highpass", fs=rate_hz)
    if high_hz:
        yield signal.butter(2, high_hz, fs=rate_hz)
    if notch_hz:
        # The analog notch of Q = 10, warped so that its zero stays at the mains frequency.
        omega = 2 * rate_hz * np.tan(np.pi * notch_hz / rate_hz)
        yield signal.bilinear([1, 0, omega**2], [1, omega / 10, omega**2], rate_hz)


def case(samples, rate_hz, low_hz, high_hz, notch_hz):
    for b, a in sections(rate_hz, low_hz, high_hz, notch_hz):
        samples, _ = signal.lfilter(b, a, samples, zi=signal.lfilter_zi(b, a) * samples[0])
    limits = {"lowHz": low_hz, "highHz": high_hz, "notchHz": notch_hz}
    return {"rateHz": rate_hz, "limits": limits, "expected": samples.tolist()}


if __name__ == "__main__":
    noise = 5000 + 40 * np.random.default_rng(0).standard_normal(1000)
    limits = [
        *((hz, 0, 0) for hz in (0, 0.05, 0.1, 0.3, 1, 5, 10)),
        *((0, hz, 0) for hz in (5, 15, 35, 70, 100)),
        *((low, high, hz) for low, high in ((0, 0), (0.3, 35)) for hz in (50, 60)),
    ]
    cases = [case(noise, rate_hz, *each) for rate_hz in (250, 500) for each in limits]
    print(json.dumps({"samples": noise.tolist(), "cases": cases}))
