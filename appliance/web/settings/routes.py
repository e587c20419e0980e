"""The requests about settings and paired clients."""

from __future__ import annotations

import asyncio
from pathlib import Path
from typing import Annotated, Any

import msgspec
from aiohttp import web

from appliance import __version__
from appliance.config import Config
from appliance.feed import NoAnswerError, RefusedError
from appliance.feed.address import Address
from appliance.hardware.profile import load_profile, profile_names
from appliance.hardware.settings import LeadSettings
from appliance.signals import InputError
from appliance.web.access import tls
from appliance.web.access.password import Password
from appliance.web.control import RecorderControl
from appliance.web.live.relay import Relay
from appliance.web.responses import Refusal, answer, body
from appliance.web.settings import config_file


class _Changes(msgspec.Struct, forbid_unknown_fields=True):
    """What is left out stays as it is."""

    profile: str | None = None
    montage: Annotated[list[LeadSettings], msgspec.Meta(min_length=1, max_length=32)] | None = None
    mains_hz: int | None = None
    share_feed: bool | None = None
    tls: bool | None = None


class _PairingRequest(msgspec.Struct):
    name: str


class SettingsRoutes:
    def __init__(self, box: RecorderControl, relay: Relay, file: Path | None) -> None:
        self._box, self._relay, self._file = box, relay, file

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/settings", self._show),
            web.post("/api/settings", self._change),
            web.post("/api/clients", self._pair),
            web.delete("/api/clients/{name}", self._revoke),
        ]

    async def _show(self, _request: web.Request) -> web.Response:
        config = self._box.read_config()
        names = dict.fromkeys([*profile_names(), config.board.profile])
        return answer(
            {
                "software": __version__,
                "can_save": self._file is not None,
                "profile": config.board.profile,
                "profiles": [_profile(name) for name in names],
                "montage": _montage(config),
                "mains_hz": config.board.mains_hz,
                "share_feed": not config.feed.address.is_private,
                "feed": config.feed.endpoint,
                "feed_encrypted": config.feed.encrypted,
                "clients": list(config.keyring.clients()),
                "has_password": Password(config.state_folder).is_set,
                "tls": config.web.tls,
                "fingerprint": tls.fingerprint(config),
            }
        )

    async def _change(self, request: web.Request) -> web.Response:
        if not self._file:
            raise Refusal(409, "the page has no config file to write; start it with --config")
        changes = self._keys(await body(request, _Changes), self._box.read_config())
        if changes:
            config_file.save(self._file, changes)
        if not any(section != "web" for section, _ in changes):
            return answer({"applies": "now"})
        applies = "after_night" if self._relay.recorded_night else "now"
        try:
            await self._box.request("reload")
        except (NoAnswerError, RefusedError):
            applies = "at_start"
        return answer({"applies": applies})

    def _keys(self, wish: _Changes, config: Config) -> dict[tuple[str, ...], Any]:
        """The keys of the file that have to change."""
        keys: dict[tuple[str, ...], Any] = {}
        if wish.profile not in (None, config.board.profile):
            if wish.profile not in profile_names():
                raise InputError(f"there is no such board; choose {', '.join(profile_names())}")
            keys["board", "profile"] = wish.profile
        if wish.montage and (keys or wish.montage != _montage(config)):
            keys["board", "montage"] = [_written(lead) for lead in wish.montage]
        if wish.mains_hz not in (None, config.board.mains_hz):
            keys["board", "mains_hz"] = wish.mains_hz
        if wish.tls not in (None, config.web.tls):
            keys["web", "tls"] = wish.tls
        if wish.share_feed == config.feed.address.is_private:
            if self._relay.recorded_night:
                raise Refusal(409, "the feed cannot move during a night; try again afterwards")
            port = config.feed.address.port
            if not port:
                raise Refusal(409, "the feed is not on TCP; change [feed] endpoint in the file")
            keys["feed", "endpoint"] = Address("*" if wish.share_feed else "127.0.0.1", port).feed
        return keys

    async def _pair(self, request: web.Request) -> web.Response:
        name = (await body(request, _PairingRequest)).name.strip()
        return answer(await asyncio.to_thread(self._box.config.keyring.pair, name))

    async def _revoke(self, request: web.Request) -> web.Response:
        await asyncio.to_thread(self._box.config.keyring.revoke, request.match_info["name"])
        return answer({})


def _leads(montage: tuple[str | LeadSettings, ...]) -> list[LeadSettings]:
    return [LeadSettings(lead) if isinstance(lead, str) else lead for lead in montage]


def _profile(name: str) -> dict[str, Any]:
    """One that cannot be loaded is listed too, so that the owner can choose another."""
    try:
        profile = load_profile(name)
    except InputError:
        return {"name": name, "title": name, "inputs": 0, "montage": []}
    montage = _leads(profile.montage)
    return {"name": name, "title": profile.title, "inputs": profile.inputs, "montage": montage}


def _montage(config: Config) -> list[LeadSettings]:
    return _leads(config.board.montage) or _profile(config.board.profile)["montage"]


def _written(lead: LeadSettings) -> str | dict[str, Any]:
    given = {key: value for key, value in msgspec.to_builtins(lead).items() if value is not None}
    return given if len(given) > 1 else lead.label
