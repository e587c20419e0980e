"""The spectral monitor, quantitative EEG and scalp maps."""
