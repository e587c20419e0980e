"""Functional near-infrared spectroscopy (fNIRS): hemoglobin from light."""
