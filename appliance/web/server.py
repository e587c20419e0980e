"""Listening: on loopback until a password is set, and on the network from then on."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import logging
import os
import signal
import socket
import ssl
from collections.abc import Callable
from pathlib import Path

from aiohttp import web

from appliance.config import Config
from appliance.signals import InputError
from appliance.web.access import tls
from appliance.web.access.password import Password
from appliance.web.access.tls_port import TlsPort
from appliance.web.app import make_app

_LOOK_EVERY_S = 1.0
_LOOPBACK = "127.0.0.1"
log = logging.getLogger("somnobox")


def serve(read_config: Callable[[], Config], config_file: Path | None) -> None:
    """Until SIGINT or SIGTERM."""
    asyncio.run(_serve(read_config, config_file))


async def _serve(read_config: Callable[[], Config], config_file: Path | None) -> None:
    config, over = read_config(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, over.set)
    runner = web.AppRunner(make_app(read_config, config_file), access_log=None, shutdown_timeout=1)
    await runner.setup()
    listener = _Listener(runner, Password(config.state_folder))
    try:
        await listener.follow(config)
        _tell_systemd(b"READY=1")
        changed_ns = _changed_ns(config_file)
        while not over.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(over.wait(), _LOOK_EVERY_S)
            wanted = config
            try:
                if changed_ns != (changed_ns := _changed_ns(config_file)):
                    wanted = read_config()
                await listener.follow(wanted)
                config = wanted
            except (InputError, OSError) as error:
                log.warning("The page keeps its old settings: %s", error)
    finally:
        listener.close()
        await runner.cleanup()


class _Listener:
    def __init__(self, runner: web.AppRunner, password: Password) -> None:
        self._runner, self._password = runner, password
        self._server: asyncio.Server | None = None
        self._tls_port: TlsPort | None = None
        self._followed: object = None
        self._is_secure = False

    def close(self) -> None:
        if self._server:
            self._server.close()
        if self._tls_port:
            self._tls_port.close()
        self._followed, self._is_secure = None, False

    async def follow(self, config: Config) -> None:
        """Listen as the settings and the password now ask.

        Loopback stands in while the certificate or the address cannot be used. To exit would
        make an update on trial roll back, for a fault that is not the update's.
        """
        settings, has_password = config.web, self._password.is_set
        if self._followed == (settings, has_password, None):
            return
        secure, obstacle = None, None
        try:
            secure = tls.context(config)
        except InputError as error:
            if self._is_secure:
                raise
            obstacle = str(error)
        if has_password and settings.address and not _is_assigned(settings.address):
            obstacle = obstacle or f"no network has {settings.address} yet; check [web] address"
        if self._followed == (settings, has_password, obstacle):
            return
        is_open = has_password and not obstacle
        await self._listen(settings.address if is_open else _LOOPBACK, settings.port, secure)
        self._followed, self._is_secure = (settings, has_password, obstacle), bool(secure)
        if obstacle:
            log.warning("The page is on this computer only, and keeps trying: %s", obstacle)
        host = (settings.address or socket.gethostname()) if is_open else _LOOPBACK
        host = f"[{host}]" if ":" in host else host
        lines = [f"Page: {'https' if secure else 'http'}://{host}:{settings.port}/"]
        if secure:
            lines.append(f"The certificate's SHA-256 is {tls.fingerprint(config)}.")
        elif settings.certificate and not settings.tls:
            lines.append("The page is NOT encrypted: its certificate needs [web] tls = true.")
        if not has_password:
            lines.append("Only this computer can open it until 'somnobox serve --set-password'.")
        print(*lines, sep="\n", flush=True)

    async def _listen(self, address: str, port: int, secure: ssl.SSLContext | None) -> None:
        self.close()
        page = self._runner.server
        assert page
        self._tls_port = TlsPort(page, secure, port) if secure else None
        # A page that was opened in the clear must not go on so.
        for handler in page.connections:
            is_plain = handler.transport and not handler.transport.get_extra_info("sslcontext")
            if secure and is_plain:
                handler.force_close()
        try:
            self._server = await asyncio.get_running_loop().create_server(
                self._tls_port or page, address or None, port
            )
        except OSError as error:
            raise InputError(
                f"port {port}: {os.strerror(error.errno or errno.EADDRNOTAVAIL)}; "
                "choose another with --port, or check [web] address"
            ) from None


def _is_assigned(address: str) -> bool:
    try:
        family, kind, *_, place = socket.getaddrinfo(address, 0, type=socket.SOCK_STREAM)[0]
        with socket.socket(family, kind) as probe:
            probe.bind(place)
    except OSError:
        return False
    return True


def _changed_ns(path: Path | None) -> int | None:
    return path.stat().st_mtime_ns if path and path.exists() else None


def _tell_systemd(line: bytes) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(line, "\0" + address[1:] if address[0] == "@" else address)
