"""Notifications to systemd: READY, STATUS and WATCHDOG."""

from __future__ import annotations

import logging
import os

log = logging.getLogger("somnobox")


class SystemdNotifier:
    """Sends systemd's notifications. Does nothing unless systemd is listening."""

    def __init__(self) -> None:
        self._notify = None
        self._status = ""
        if "NOTIFY_SOCKET" in os.environ:
            try:
                from systemd.daemon import notify
            except ImportError:
                log.warning("systemd gets no word from us: install the 'device' extra.")
            else:
                self._notify = notify

    def ready(self) -> None:
        self._say("READY=1")

    def alive(self) -> None:
        self._say("WATCHDOG=1")

    def stopping(self) -> None:
        self._say("STOPPING=1")

    def status(self, text: str) -> None:
        if text != self._status:
            self._status = text
            self._say("STATUS=" + " ".join(text.split()))

    def _say(self, line: str) -> None:
        if self._notify:
            try:
                self._notify(line)
            except OSError as error:
                log.warning("systemd cannot be told %s: %s", line, error)
