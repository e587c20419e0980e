"""Somnobox, an open bedside sleep laboratory."""

__version__ = "0.2.0"
