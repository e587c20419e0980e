"""Breaths and the calm indices."""
