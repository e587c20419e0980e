"""Debian's Firefox, headless, driven through its Marionette port on loopback."""

import contextlib
import itertools
import json
import os
import shutil
import socket
import subprocess

from tests.supervisor.harness import PATIENCE_S, until

FIREFOX = shutil.which("firefox-esr")
# It resolves no name and has no service of its own to call. The tests use 127.0.0.1.
_PREFERENCES = {
    "marionette.port": 0,
    "network.dns.disabled": True,
    "network.trr.mode": 5,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.prefetch-next": False,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "app.normandy.enabled": False,
    "app.update.disabledForTesting": True,
    "browser.newtabpage.enabled": False,
    "browser.region.network.url": "",
    "browser.safebrowsing.downloads.enabled": False,
    "browser.safebrowsing.malware.enabled": False,
    "browser.safebrowsing.phishing.enabled": False,
    "browser.startup.page": 0,
    "datareporting.policy.dataSubmissionEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "toolkit.telemetry.enabled": False,
    "dom.ipc.processPrelaunch.enabled": False,
}


class Firefox:
    """One window. Marionette's messages are JSON, each after its length and a colon."""

    def __init__(self, connection):
        self._stream, self._numbers = connection.makefile("rwb"), itertools.count()
        self._receive()
        self._send("NewSession", capabilities={})

    def goto(self, url):
        self._send("Navigate", url=url)

    def evaluate(self, function, *arguments):
        script = f"return ({function})(...arguments);"
        return self._send("ExecuteScript", script=script, args=arguments, sandbox=None)

    def shows(self, words):
        until(lambda: words in self.evaluate("() => document.body.textContent"), repr(words))

    def click(self, selector):
        self._send("ElementClick", id=self._find(selector))

    def type(self, selector, text):
        self._send("ElementSendKeys", id=self._find(selector), text=text)

    def resize(self, width, height):
        self._send("SetWindowRect", width=width, height=height)

    def screenshot(self):
        """A PNG file in base64."""
        return self._send("TakeScreenshot", full=True)

    def close(self):
        self._stream.close()

    def _find(self, selector):
        found = until(lambda: self._send("FindElements", using="css selector", value=selector))
        return next(iter(found[0].values()))

    def _send(self, command, **parameters):
        message = json.dumps([0, next(self._numbers), f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        *_, error, result = self._receive()
        assert not error, error
        return result.get("value") if isinstance(result, dict) else result

    def _receive(self):
        digits = b""
        while (byte := self._stream.read(1)).isdigit():
            digits += byte
        assert digits, "Firefox has closed its connection"
        return json.loads(self._stream.read(int(digits)))


@contextlib.contextmanager
def firefox(folder):
    """A browser with a new profile in this folder."""
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in _PREFERENCES.items())
    (folder / "user.js").write_text("".join(lines))
    environment = os.environ | {"HOME": str(folder), "MOZ_REMOTE_SETTINGS_DEVTOOLS": "1"}
    words = [FIREFOX, "--headless", "--marionette", "--no-remote", "--profile", folder]
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(words, env=environment, stdout=log, stderr=log)
    try:
        announced = folder / "MarionetteActivePort"
        port = int(until(lambda: announced.exists() and announced.read_text(), "Firefox"))
        with (
            socket.create_connection(("127.0.0.1", port), PATIENCE_S) as connection,
            contextlib.closing(Firefox(connection)) as browser,
        ):
            yield browser
    finally:
        process.terminate()
        process.wait(PATIENCE_S)
