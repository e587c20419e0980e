"""The library's messages and progress, on standard error."""

import sys

from appliance.cli.progress import Progress, note
from appliance.results.inputs import Observer


class Terminal(Observer):
    """Holds what is said of a file until the work begins, so that a refusal is one line."""

    def inform(self, line: str) -> None:
        note(line)

    def warn_of_input(self, line: str) -> None:
        note(line)

    def warn(self, line: str) -> None:
        print(line, file=sys.stderr)

    def progress(self, label: str) -> Progress:
        return Progress(label)


TERMINAL = Terminal()
