import hashlib
import io
import os
import socket
import ssl
import subprocess
import sys
import urllib.request

import pytest

from appliance.cli.main import main
from appliance.web.access.password import Password
from tests.supervisor.harness import PATIENCE_S, until
from tests.system.processes import started


@pytest.fixture
def config(tmp_path, endpoint):
    file = tmp_path / "config.toml"
    file.write_text(f'state = "."\ndata = "nights"\nfeed.endpoint = "{endpoint}"\n')
    return file


def set_password(monkeypatch, config, typed):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(typed)))
    return main(["serve", "--config", str(config), "--set-password"])


def answers(address, port):
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0


def test_the_page_is_ready_alone_widens_with_a_password_and_takes_up_tls(config, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0somnobox-test-{port}")
        systemd.settimeout(PATIENCE_S)
        env = os.environ | {"NOTIFY_SOCKET": f"@somnobox-test-{port}"}
        words = ("serve", "--config", config, "--port", port)
        with started(*words, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as page:
            assert systemd.recv(100) == b"READY=1"
            # A second loopback address stands in for the network.
            assert answers("127.0.0.1", port) and not answers("127.0.0.2", port)
            assert set_password(monkeypatch, config, b"long enough\n") == 0
            until(lambda: answers("127.0.0.2", port))

            config.write_text(config.read_text() + "web.tls = true\n")
            said = next(line for line in page.stdout if "SHA-256" in line)
            certificate = ssl.get_server_certificate(("127.0.0.1", port))
            digest = hashlib.sha256(ssl.PEM_cert_to_DER_cert(certificate)).digest()
            assert digest.hex(" ").upper() in said
            trust = urllib.request.HTTPSHandler(
                context=ssl.create_default_context(cadata=certificate)
            )
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), trust)
            login = opener.open(
                f"https://localhost:{port}/api/login", b'{"password": "long enough"}'
            )
            assert "Secure" in login.headers["Set-Cookie"]
            page.terminate()
            assert (page.wait(PATIENCE_S), page.stderr.read()) == (0, "")


@pytest.mark.parametrize("typed", [" grüne Wiese\r\n", "\ufeff grüne Wiese"])
def test_a_piped_password_loses_only_its_line_end(config, monkeypatch, typed):
    assert set_password(monkeypatch, config, typed.encode()) == 0
    assert Password(config.parent).matches(" grüne Wiese")


@pytest.mark.parametrize("typed", [b"", b"short\n", b"\xff" * 9, b"x" * 10**5], ids=len)
def test_an_unfit_password_is_refused(config, monkeypatch, typed):
    assert set_password(monkeypatch, config, typed) == 2
    assert not Password(config.parent).is_set


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "--port"),
        ('web.address = "bedroom"', "not an IP address"),
    ],
)
def test_a_page_that_cannot_listen_says_why_in_one_line(config, capsys, line, words):
    config.write_text(config.read_text() + line)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["serve", "--config", str(config), "--port", str(taken.getsockname()[1])]) == 2
    (said,) = capsys.readouterr().err.splitlines()
    assert words in said
