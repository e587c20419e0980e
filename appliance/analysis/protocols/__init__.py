"""Protocols that a waking person is led through: their schedules and their evaluation."""
