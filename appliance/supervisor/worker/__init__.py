"""The analysis process, and the supervisor's handle on it."""
