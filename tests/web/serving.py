"""The page's server in a thread, a recorder that says what a test tells it to, and an updater."""

import asyncio
import contextlib
import http.client
import json
import queue
import socket
import threading
import time
from dataclasses import dataclass

import msgspec
from aiohttp import web

from appliance.config import load_config
from appliance.feed.publisher import Publisher
from appliance.feed.requests import Info
from appliance.schema.base import to_json
from appliance.schema.heart import BeatMessage
from appliance.schema.info import InfoMessage
from appliance.schema.staging import StageMessage
from appliance.schema.status import StatusMessage
from appliance.storage.night.description import Description
from appliance.supervisor import metadata
from appliance.web.app import make_app
from tests.nights import acquisition_for
from tests.supervisor.harness import PATIENCE_S

PASSWORD = "sieben Schläfer #7"
MARKUP = "=<img src=x>\"'"
_EMPTY = {"ListType": [], "CollectionType": [], "DictType": {}}
NIGHT = "2026-03-01_223000"


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    content: bytes

    @property
    def json(self):
        return json.loads(self.content)


class Site:
    def __init__(self, folder, endpoint):
        self.file, self.port, self.cookie = folder / "config.toml", 0, ""
        self.file.write_text(f'data = "nights"\nstate = "state"\nfeed.endpoint = "{endpoint}"\n')
        self.config = load_config(self.file)
        self.config.data_folder.mkdir()
        self._thread = None

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def start(self):
        ready = threading.Event()

        async def serve():
            self.app = make_app(lambda: load_config(self.file), self.file)
            runner = web.AppRunner(self.app, shutdown_timeout=0.1)
            await runner.setup()
            await web.TCPSite(runner, "127.0.0.1", self.port).start()
            self.port = runner.addresses[0][1]
            self._loop, self._over = asyncio.get_running_loop(), asyncio.Event()
            ready.set()
            await self._over.wait()
            await runner.cleanup()

        self._thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
        self._thread.start()
        assert ready.wait(PATIENCE_S)
        return self

    def stop(self):
        if self._thread:
            self._loop.call_soon_threadsafe(self._over.set)
            self._thread.join(PATIENCE_S)
            self._thread = None

    def ask(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        content = json.dumps(body) if isinstance(body, dict) else body
        with contextlib.closing(connection):
            connection.request(method, path, content, {"Cookie": self.cookie, **headers})
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())

    def get(self, path):
        answer = self.ask("GET", path)
        assert answer.status == 200, answer.content
        return answer.json

    def log_in(self, password=PASSWORD):
        answer = self.ask("POST", "/api/login", {"password": password})
        self.cookie = answer.headers.get("Set-Cookie", "").partition(";")[0]
        return answer


class ScriptedRecorder:
    """The real publisher, with a sample clock that stands still until a test moves it."""

    def __init__(self, config, acquisition=None):
        self.time_s, self.requests, self.is_frozen = 0.0, [], False
        self.status = {
            "state": "recording",
            "source": "board",
            "preview": False,
            "warnings": [],
            "board": {"samples": 0},
            "electrodes": {"contact": True, "off": []},
            "analysis": {"behind_s": 0},
            "disk": {"free_bytes": 10**10, "backlog_s": 0},
            "battery": {"percent": 80, "hours_left": 9, "is_low": False},
            "clock": {"now": None, "synced": False},
        }
        self._results, self._over = queue.Queue(), threading.Event()
        self.publisher = Publisher(config.feed, config.keyring, config.data_folder)
        self.publisher.begin(NIGHT)
        self._info = metadata.info(Description(acquisition=acquisition or acquisition_for()))
        self.say(msgspec.json.decode(to_json(self._info), type=InfoMessage).at(0.0))
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def say(self, *results):
        for result in results:
            self._results.put(result)

    def close(self):
        self._over.set()
        self._thread.join(PATIENCE_S)

    def _run(self):
        status_at = 0.0
        while not self._over.wait(0.02):
            while not self._results.empty():
                self.publisher.publish(self._results.get())
            if time.monotonic() > status_at and not self.is_frozen:
                status_at = time.monotonic() + 0.25
                fields = {**self.status, "sent": dict(self.publisher.sent)}
                self.publisher.publish(msgspec.convert(fields, StatusMessage).at(self.time_s))
            self.publisher.serve(self._answer)
        self.publisher.close()

    def _answer(self, request):
        answer = {"onset_s": self.time_s, **self.status}
        self.requests.append(request)
        return self._info if isinstance(request, Info) else answer


def filled(kind, **given):
    """A message with these fields. Its other lists and dicts are empty, and the rest is None."""
    for field in msgspec.inspect.type_info(kind).fields:
        if field.required:
            given.setdefault(field.name, _EMPTY.get(type(field.type).__name__))
    return kind(**given)


def stage(epoch, name):
    probabilities = {each: 0.8 if each == name else 0.05 for each in ("W", "N1", "N2", "N3", "R")}
    return filled(StageMessage, stage=name, probabilities=probabilities).at(30.0 * epoch)


def beat(time_s, rate_bpm):
    return BeatMessage("ecg", 60_000 / rate_bpm, rate_bpm, typical=True).at(time_s)


class Updater:
    """Speaks the update service's side of its socket."""

    def __init__(self, folder):
        self._folder, self.taken, self.refusal = folder, [], None
        self.may_finish = threading.Event()
        self.may_finish.set()
        self.show()
        self._listener = socket.create_server(str(folder / "socket"), family=socket.AF_UNIX)
        threading.Thread(target=self._run, daemon=True).start()

    def show(self, **fields):
        status = {"version": "0.2.0", "slot": "B", "previous_version": "0.1.0", **fields}
        (draft := self._folder / "draft").write_text(json.dumps(status))
        draft.replace(self._folder / "status.json")

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _run(self):
        with contextlib.suppress(OSError):
            while connection := self._listener.accept()[0]:
                with connection, connection.makefile("rb") as stream:
                    answer = self._serve(json.loads(stream.readline()), connection, stream)
                    connection.sendall(json.dumps(answer).encode() + b"\n")

    def _serve(self, request, connection, stream):
        if self.refusal:
            return {"refused": self.refusal}
        if request["request"] == "set_clock":
            self.taken.append(request)
            return {"unix_s": request["unix_s"]}
        if request["request"] == "install":
            connection.sendall(b'{"ready": true}\n')
            request["bundle"] = stream.read()
            self.show(state="installing", share=0.4, step="copying")
            self.may_finish.wait(PATIENCE_S)
        self.taken.append(request)
        self.show(state="restarting")
        return {"version": "0.3.0"}
