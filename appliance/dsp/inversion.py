"""Reversing the sign of a recording's EEG."""

from __future__ import annotations

from dataclasses import replace

from appliance.signals import Block, Kind, Setup


def inverted_setup(setup: Setup) -> Setup:
    """The setup of the reversed signals, whose limits are mirrored too."""
    channels = (
        replace(channel, limits=(-channel.limits[1], -channel.limits[0]))
        if channel.kind is Kind.EEG and channel.limits
        else channel
        for channel in setup.channels
    )
    return replace(setup, channels=tuple(channels))


def inverted_block(block: Block, setup: Setup) -> Block:
    """A block with its EEG reversed, and every other signal as it was."""
    eeg = set(setup.indices(Kind.EEG))
    signals = (-samples if at in eeg else samples for at, samples in enumerate(block.signals))
    return replace(block, signals=tuple(signals))
