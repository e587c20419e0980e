"""Running plug-ins: each has a process of its own, and no other process imports its code."""
