import asyncio
import hashlib
import json
import re
import socket
import time
import unicodedata
from base64 import b64decode
from types import SimpleNamespace

import aiohttp
import pytest

from appliance.web.access import logins
from appliance.web.access.middleware import AccessMiddleware
from appliance.web.access.password import Password
from tests.web.serving import NIGHT, PASSWORD

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec_WebSocket_Version": "13",
    "Sec_WebSocket_Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def every_route(site):
    parts = {"name": NIGHT, "epoch": "0", "format": "edf", "token": "0"}
    for route in site.app.router.routes():
        parts["request"] = "stop" if route.method == "POST" else "status"
        yield route.method, re.sub(r"{(\w+)}", lambda m: parts[m[1]], route.resource.canonical)


def test_with_a_password_only_the_login_page_is_open(locked, night):
    statuses = {route: locked.ask(*route).status for route in every_route(locked)}
    assert len(statuses) > 50
    assert {path for (_, path), status in statuses.items() if status not in (401, 303)} == {
        "/login",
        "/api/login",
        "/static/login.js",
        "/static/base.css",
        "/static/icon.svg",
    }
    assert locked.ask("GET", "/api/live", **UPGRADE).status == 401
    assert night.exists()


def test_without_a_password_only_this_computer_is_admitted(site):
    gate = AccessMiddleware(site.config)
    peers = ("127.0.0.1", "::1", "192.0.2.7", None)
    assert [gate.admits(SimpleNamespace(remote=peer)) for peer in peers] == [1, 1, 0, 0]


def test_a_login_outlasts_a_restart_and_ends_at_logout(locked):
    assert locked.log_in("not the password").status == 403
    cookie = locked.log_in(unicodedata.normalize("NFD", PASSWORD)).headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie
    locked.stop()
    assert locked.start().get("/api/nights")["nights"] == []
    token = locked.cookie.partition("=")[2]
    assert all(token not in path.read_text() for path in locked.config.state_folder.iterdir())
    assert locked.ask("POST", "/api/logout").status == 200
    assert locked.ask("GET", "/api/nights").status == 401


def test_a_login_ends_after_thirty_days(hashed, tmp_path, monkeypatch):
    known = logins.Logins(tmp_path, Password(hashed))
    token, now = known.begin(), time.time()
    for days, holds in ((29, True), (31, False)):
        monkeypatch.setattr(logins, "time", SimpleNamespace(time=lambda d=days: now + d * 86_400))
        assert known.holds(token) is holds


def test_a_new_password_needs_the_old_one_and_closes_open_sockets(locked):
    locked.log_in()
    assert locked.ask("POST", "/api/password", {"new": "a new password"}).status == 403

    async def watch():
        async with (
            aiohttp.ClientSession(headers={"Cookie": locked.cookie}) as session,
            session.ws_connect(f"{locked.url}/api/live") as live,
        ):
            change = {"current": PASSWORD, "new": "a new password"}
            assert (await session.post(f"{locked.url}/api/password", json=change)).ok
            async for _ in live:
                pass
            return live.close_code

    assert asyncio.run(watch()) == aiohttp.WSCloseCode.POLICY_VIOLATION
    assert locked.ask("GET", "/api/nights").status == 401


def test_the_password_is_kept_as_a_private_scrypt_hash(hashed):
    (path,) = hashed.iterdir()
    kept = json.loads(path.read_text())
    costs = {"n": 2**15, "r": 8, "p": 3, "maxmem": 2**27}
    expected = hashlib.scrypt(PASSWORD.encode(), salt=b64decode(kept["salt"]), **costs)
    assert b64decode(kept["digest"]) == expected
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_damaged_password_file_keeps_the_page_shut(locked):
    (locked.config.state_folder / "page-password.json").write_text("")
    assert "--set-password" in locked.log_in().json["error"]
    assert locked.ask("GET", "/api/nights").status == 401


def test_after_five_wrong_passwords_even_the_right_one_must_wait(locked):
    assert [locked.log_in("wrong").status for _ in range(5)] == [403] * 5
    answer = locked.log_in()
    assert answer.status == 429 and 0 < int(answer.headers["Retry-After"]) <= 300


def test_tries_are_limited_across_addresses_and_allowed_again_later():
    clock = SimpleNamespace(now=0.0)
    attempts = logins.Attempts(lambda: clock.now)
    assert [attempts.admit(str(number)) for number in range(31)] == [0] * 30 + [300]
    clock.now = 300
    assert attempts.admit("30") == 0


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Host": "other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "192.0.2.7"},
    ],
)
def test_another_site_can_neither_act_nor_listen(site, night, headers):
    assert site.ask("DELETE", f"/api/nights/{NIGHT}", **headers).status == 403
    assert site.ask("GET", "/api/live", **UPGRADE, **headers).status == 403
    assert night.exists()


def test_with_a_password_the_page_answers_to_its_own_names_only(locked):
    with locked.file.open("a") as file:
        file.write('web.names = ["Box.Example"]\n')
    locked.stop()
    locked.start()
    own = socket.gethostname().partition(".")[0]
    for host in (f"{own.upper()}.local:8080", own, "192.0.2.7", "[2001:db8::1]:80", "box.example."):
        assert locked.ask("GET", "/login", Host=host).status == 200, host
    for host in ("other.example", f"{own}.other.example", "box.example@other.example"):
        assert locked.ask("GET", "/login", Host=host).status == 403, host


@pytest.mark.parametrize(
    "body", [b"", b"[" * 20_000, b'{"password": 1}', b"\xff", b" " * 10**5], ids=len
)
def test_a_malformed_request_is_refused(locked, body):
    assert locked.ask("POST", "/api/login", body).status in (400, 413)


def test_the_page_may_not_be_framed_or_load_from_elsewhere(site):
    policy = site.ask("GET", "/").headers["Content-Security-Policy"]
    assert "default-src 'self'" in policy and "frame-ancestors 'none'" in policy
