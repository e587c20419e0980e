"""The library behind the commands: from a recording to its tables, summary and report."""
