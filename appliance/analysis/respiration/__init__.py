"""Respiration: breaths, pauses and the relaxation indices."""
