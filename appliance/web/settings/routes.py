"""The requests about settings and paired clients."""

from __future__ import annotations

import asyncio
import contextlib
import re
import zlib
from pathlib import Path
from typing import Annotated, Any

import msgspec
from aiohttp import web

from appliance import __version__
from appliance.config import Config
from appliance.feed import NoAnswerError, RefusedError
from appliance.feed.address import Address
from appliance.feed.keys import ClientKey
from appliance.hardware.profile import Profile, load_profile, profile_names
from appliance.hardware.settings import LeadSettings
from appliance.signals import InputError
from appliance.web.access import tls
from appliance.web.access.password import Password
from appliance.web.control import RecorderControl
from appliance.web.live.relay import Relay
from appliance.web.messages import (
    BoardProfile,
    Done,
    InputsCheck,
    Settings,
    SettingsSaved,
    SettingValue,
)
from appliance.web.responses import Json, Refusal, with_fields
from appliance.web.settings import config_file, inputs
from appliance.web.settings import fields as field_table

_KERNEL_WORDS = Path("/proc/cmdline")
_Inputs = Annotated[list[LeadSettings | None], msgspec.Meta(max_length=64)]


class SettingsChange(msgspec.Struct, forbid_unknown_fields=True):
    """The settings to change. What is left out stays as it is."""

    profile: str | None = None
    montage: Annotated[list[LeadSettings], msgspec.Meta(min_length=1, max_length=32)] | None = None
    mains_hz: int | None = None
    share_feed: bool | None = None
    tls: bool | None = None
    by_input: _Inputs | None = None
    """In place of `montage`: each lead at its first input."""
    revision: str | None = None
    """The board and montage are changed only if they still have this one."""
    values: dict[str, SettingValue] | None = None
    """By the names of `Settings.fields`."""


class InputsDraft(msgspec.Struct):
    profile: str
    by_input: _Inputs


class PairingRequest(msgspec.Struct):
    name: str


class SettingsRoutes:
    def __init__(self, control: RecorderControl, relay: Relay, file: Path | None) -> None:
        self._control, self._relay, self._file = control, relay, file

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/settings", self._show),
            web.post("/api/settings", with_fields(self._change)),
            web.post("/api/settings/check", with_fields(self._check)),
            web.post("/api/clients", with_fields(self._pair)),
            web.delete("/api/clients/{name}", self._revoke),
        ]

    async def _show(self, _request: web.Request) -> Json[Settings]:
        config = self._control.read_config()
        names = dict.fromkeys([*profile_names(), config.board.profile])
        return Json(
            Settings(
                software=__version__,
                can_save=self._file is not None,
                profile=config.board.profile,
                profiles=[_profile(name) for name in names],
                montage=_montage(config),
                mains_hz=config.board.mains_hz,
                share_feed=not config.feed.address.is_private,
                feed=config.feed.endpoint,
                feed_encrypted=config.feed.encrypted,
                clients=list(config.keyring.clients()),
                has_password=Password(config.state_folder).is_set,
                tls=config.web.tls,
                fingerprint=tls.fingerprint(config),
                by_input=_by_input(config),
                revision=_revision(config),
                fields=field_table.shown(config),
                warnings=_overlay_warnings(config),
            )
        )

    async def _check(self, _request: web.Request, fields: InputsDraft) -> Json[InputsCheck]:
        profile = _chosen(fields.profile, self._control.read_config())
        return Json(inputs.check(fields.by_input, profile)[1])

    async def _change(self, _request: web.Request, fields: SettingsChange) -> Json[SettingsSaved]:
        if not self._file:
            raise Refusal(409, "the page has no config file to write; start it with --config")
        changes = self._keys(fields, self._control.read_config())
        if changes:
            try:
                config_file.save(self._file, changes)
            except InputError as error:
                raise InputError(inputs.in_page_words(error)) from None
        if all(key[0] == "web" for key in changes):
            return Json(SettingsSaved("now"))
        saved = SettingsSaved("after_night" if self._relay.recorded_night else "now")
        try:
            await self._control.request("reload")
        except (NoAnswerError, RefusedError):
            saved = SettingsSaved("at_start")
        return Json(saved)

    def _keys(self, change: SettingsChange, config: Config) -> dict[tuple[str, ...], Any]:
        """The keys of the file that have to change."""
        keys: dict[tuple[str, ...], Any] = {}
        if change.revision not in (None, _revision(config)):
            raise Refusal(409, "the board or its leads were changed elsewhere in the meantime")
        if change.profile and change.profile != config.board.profile:
            _chosen(change.profile, config)
            keys["board", "profile"] = change.profile
        montage = change.montage
        if change.by_input is not None:
            profile = _chosen(change.profile or config.board.profile, config)
            montage, found = inputs.check(change.by_input, profile)
            if found.problems:
                raise InputError(" ".join(found.problems))
        if montage and (keys or montage != _montage(config)):
            keys["board", "montage"] = [_written(lead) for lead in montage]
        keys |= field_table.changed(change.values or {}, config)
        if change.mains_hz not in (None, config.board.mains_hz):
            keys["board", "mains_hz"] = change.mains_hz
        if change.tls not in (None, config.web.tls):
            # A certificate that cannot be used would shut out whoever is asking.
            wanted = msgspec.structs.replace(config.web, tls=change.tls)
            tls.context(msgspec.structs.replace(config, web=wanted))
            keys["web", "tls"] = change.tls
        if change.share_feed == config.feed.address.is_private:
            if self._relay.recorded_night:
                raise Refusal(409, "the feed cannot move during a night; try again afterwards")
            port = config.feed.address.port
            if not port:
                raise Refusal(409, "the feed is not on TCP; change [feed] endpoint in the file")
            keys["feed", "endpoint"] = Address("*" if change.share_feed else "127.0.0.1", port).feed
        return keys

    async def _pair(self, _request: web.Request, fields: PairingRequest) -> Json[ClientKey]:
        name = fields.name.strip()
        return Json(await asyncio.to_thread(self._control.config.keyring.pair, name))

    async def _revoke(self, request: web.Request) -> Json[Done]:
        await asyncio.to_thread(self._control.config.keyring.revoke, request.match_info["name"])
        return Json(Done())


def _leads(montage: tuple[str | LeadSettings, ...]) -> list[LeadSettings]:
    return [LeadSettings(lead) if isinstance(lead, str) else lead for lead in montage]


def _profile(name: str) -> BoardProfile:
    """A board to choose. One that cannot be loaded is listed too, as it may be the current one."""
    try:
        profile = load_profile(name)
    except InputError:
        return BoardProfile(name, name, 0, [], [])
    usual = inputs.by_input(profile.montage, profile)
    return BoardProfile(name, profile.title, profile.inputs, _leads(profile.montage), usual)


def _chosen(name: str, config: Config) -> Profile:
    if name not in (config.board.profile, *profile_names()):
        raise InputError(f"there is no such board; choose {', '.join(profile_names())}")
    return load_profile(name)


def _by_input(config: Config) -> list[LeadSettings | None]:
    try:
        return inputs.by_input(_montage(config), load_profile(config.board.profile))
    except InputError:
        return [*_montage(config)]


def _revision(config: Config) -> str:
    return f"{zlib.crc32(msgspec.json.encode([config.board.profile, _montage(config)])):08x}"


def _overlay_warnings(config: Config) -> list[str]:
    """On the image, only the boot loader can set up the pins for another board."""
    with contextlib.suppress(OSError):
        booted = re.search(r"somnobox\.overlay=(\S+)", _KERNEL_WORDS.read_text(errors="replace"))
        name = config.board.profile
        if booted and name != booted[1] and name in profile_names() and not config.simulate:
            return [
                "The pins are still set up for another board. Between nights, switch the box off "
                "and on. It then restarts once more by itself."
            ]
    return []


def _montage(config: Config) -> list[LeadSettings]:
    return _leads(config.board.montage) or _profile(config.board.profile).montage


def _written(lead: LeadSettings) -> str | dict[str, object]:
    """A lead as the config file has it."""
    given = {key: value for key, value in msgspec.to_builtins(lead).items() if value is not None}
    return given if len(given) > 1 else lead.label
