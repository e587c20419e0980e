"""Sound in sleep: the phase forecast, the rules for cues, and their output."""
