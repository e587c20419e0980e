"""The filter that cues are decided with, against SciPy's."""

import numpy as np
import pytest
from scipy import signal

from appliance.dsp.filters import Filter, ShortBlockFilter


@pytest.mark.parametrize("shape", [(400,), (2, 400)])
def test_short_and_long_blocks_give_what_scipy_gives_for_the_whole(shape):
    sos = signal.butter(3, (18, 40), "bandpass", fs=250, output="sos")
    samples = np.random.default_rng(0).normal(20_000, 30, shape)
    blocks = np.split(samples, [1, 6, 6, 11, 100, 101, 117, 300, 305], axis=-1)
    filtered = np.concatenate(list(map(ShortBlockFilter(sos), blocks)), axis=-1)
    np.testing.assert_allclose(filtered, Filter(sos)(samples), atol=1e-8)
