"""A night's sound process and trigger input, as the main loop sees them. Nothing here waits."""

from __future__ import annotations

import contextlib
import math
import os
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from appliance.feed.messages import Payload, encode
from appliance.hardware.source import SampleSource
from appliance.hardware.tap import TappedSource
from appliance.schema.sound import CueMessage
from appliance.signals import SAMPLE_RATE_HZ, Frames, InputError
from appliance.sound import messages
from appliance.sound.lead import chosen_lead
from appliance.sound.messages import Moved, Samples, Staged
from appliance.sound.settings import SoundSettings
from appliance.storage.night import frames as framing
from appliance.storage.night import journal
from appliance.storage.night.wall_clock import STEP_NS
from appliance.supervisor.options import RunOptions
from appliance.supervisor.session import RecordingSession

if TYPE_CHECKING:
    from appliance.hardware.triggers import TriggerPin

_LEAST_LATENCY_MS = 50
_RETRY_S, _TRIES = 60.0, 5
_HUNG_AFTER_S = 10
_LONGEST_START_S = 120.0
_WAITING_WHEN_SPED_UP_S = 480
_RINGS_LATE_S = 3600
_REMEMBERED_STAGES = 64
_DECODE = msgspec.msgpack.Decoder(messages.FromProcess).decode


class SoundProcess:
    """The process, and the packets to and from it."""

    def __init__(self, begin: messages.Begin, tap: int | None = None) -> None:
        self._link, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        environment.pop("NOTIFY_SOCKET", None)
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "appliance.sound.process", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno(), *([] if tap is None else [tap])],
                env=environment | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )
        self._link.setblocking(False)
        self.descriptor = self._link.fileno()
        self.send(begin)

    def send(self, message: messages.ToProcess) -> bool:
        """False if it has no room now, or has ended."""
        try:
            self._link.send(msgspec.msgpack.encode(message))
        except OSError:
            return False
        return True

    def receive(self) -> list[messages.FromProcess]:
        said: list[messages.FromProcess] = []
        try:
            while packet := self._link.recv(messages.PACKET_BYTES):
                said.append(_DECODE(packet))
        except BlockingIOError:
            return said
        except OSError:
            pass
        return [*said, messages.Failed("its process ended")]

    def close(self) -> None:
        self._link.close()
        threading.Thread(target=self._end, daemon=True).start()

    def _end(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(0.2)  # Time to lower the pin.
        self.process.kill()
        self.process.wait()


class NightSound:
    """Passes a night's EEG and stages to the sound process, and its cues to the night.

    From a board in real time, the process reads the EEG by itself, out of the C loop's tap.
    """

    def __init__(self, options: RunOptions, source: SampleSource, night: RecordingSession) -> None:
        config, settings, acquisition = options.config, options.config.sound, source.acquisition
        self._is_real_time = not (options.at_full_speed or options.is_sped_up)
        if self._is_real_time and settings.volume_db is None:
            raise InputError("volume_db is not set; choose it with 'somnobox sound test'")
        if self._is_real_time and settings.latency_ms < _LEAST_LATENCY_MS:
            raise InputError(f"latency_ms is too short to play; give {_LEAST_LATENCY_MS} or more")
        self._acquisition, self._night = acquisition, night
        board = source if isinstance(source, TappedSource) else None
        self._lead = chosen_lead(acquisition.setup, settings, board.idle_leads if board else ())
        channel = acquisition.setup.channels[self._lead]
        settings = msgspec.structs.replace(settings, channel=channel.label)  # For the morning.
        self._sign = -1.0 if config.sleep.polarity == "inverted" else 1.0
        self._board = board if self._is_real_time else None
        self._tap = self._board.open_tap() if self._board else None
        self._clock, self._wall_offset_ns = options.clock, options.clock.wall_offset_ns()
        if settings.alarm_at and not options.clock.known_by():
            text = "The clock was unsure at the start: do not rely on the alarm until it is set."
            night.note_fault("alarm", text)
        if not self._is_real_time:
            night.note_fault("sped up", "The run is sped up, so every cue is sham.")
        has_pin = settings.cue_gpio is not None and acquisition.source == "board"
        assert night.folder
        self._begin = messages.Begin(
            settings,
            channel,
            acquisition.setup.mains_hz,
            night.folder.name,
            self._alarm_s(settings),
            self._is_real_time,
            config.board if has_pin else None,
        )
        stored = msgspec.json.encode(settings).decode()
        night.note(journal.SoundSetup(night.time_s, stored, self._sign < 0, settings.blind))
        self._process: SoundProcess | None = None
        self._is_ready = self.is_tapped = False
        self._heard_at = self._played_s = 0.0
        self._start_at, self._tries_left = 0.0, _TRIES
        self._samples: deque[Samples] = deque()
        self._news: deque[Staged | Moved | messages.AlarmDue] = deque(maxlen=1000)
        self._stages: deque[Staged] = deque(maxlen=_REMEMBERED_STAGES)
        self._latest: journal.Cue | None = None
        self._missed = 0

    @property
    def is_listening(self) -> bool:
        """Whether the process waits for the main loop's samples, and must have them at once."""
        return self._is_ready and self._is_real_time and not self._board

    @property
    def descriptors(self) -> list[int]:
        return [self._process.descriptor] if self._process else []

    @property
    def is_behind(self) -> bool:
        """Whether more samples wait than should. A run that is sped up holds back for it."""
        limit_s = _HUNG_AFTER_S if self._is_real_time else _WAITING_WHEN_SPED_UP_S
        waiting = self._samples[-1].first - self._samples[0].first if self._samples else 0
        return waiting > limit_s * SAMPLE_RATE_HZ

    def feed(self, frames: Frames, time_s: float, clock_shift_ns: int) -> None:
        if not self._process or (self._is_real_time and not self._is_ready):
            return
        first = round(time_s * SAMPLE_RATE_HZ)
        if self._board and self._tap is not None:
            self.is_tapped = self.is_tapped or self._process.send(
                messages.Tapped(
                    self._tap,
                    self._board.wiring(self._lead),
                    self._sign * float(self._acquisition.uv_per_code[self._lead]),
                    first + len(frames.flags),
                    self._board.samples_read,
                    clock_shift_ns,
                )
            )
            return
        eeg_uv = self._sign * framing.to_block(self._acquisition, frames).signals[self._lead]
        for start in range(0, len(eeg_uv), SAMPLE_RATE_HZ):
            piece = eeg_uv[start : start + SAMPLE_RATE_HZ].astype(np.float64)
            last_s = (int(frames.drdy_ns[start + len(piece) - 1]) + clock_shift_ns) / 1e9
            self._samples.append(Samples(first + start, piece.tobytes(), last_s))
        self._send()

    def poll(self, results: list[Payload]) -> list[Payload]:
        """Take the night's new live results, and give the new cues for the feed."""
        for result in results:
            if result.topic in messages.NEWS_TOPICS:
                fields = msgspec.json.decode(result.fields)
                news = messages.news_in(result.topic, result.time_s, fields)
                self._news += news
                for each in news:
                    if isinstance(each, Staged):
                        self._note_stage(each)
        if self._begin.settings.alarm_at:
            self._follow_clock()
        if not self._process and self._tries_left and time.monotonic() >= self._start_at:
            self._tries_left, self._start_at = self._tries_left - 1, time.monotonic()
            self._process = SoundProcess(self._begin, self._tap)
            self._news.extend(self._stages)
        self._send()
        cues = self._receive()
        is_overdue = time.monotonic() > self._start_at + _LONGEST_START_S
        is_mute = self._is_ready and time.monotonic() > self._heard_at + _HUNG_AFTER_S
        if self._is_real_time and (is_mute or self.is_behind):
            self._fail("its process hangs")
        elif self._process and not self._is_ready and is_overdue:
            self._fail("its process does not start")
        return cues

    def close(self) -> None:
        self._receive()
        self._end_process()

    def _note_stage(self, staged: Staged) -> None:
        self._stages.append(staged)
        begin = self._begin
        if staged.is_in(begin.settings.stages) and staged.has_fault(begin.channel.label):
            text = "Cues were withheld while a fault of the signal cast doubt on the stages."
            self._night.note_fault("withheld cues", text)

    def _alarm_s(self, settings: SoundSettings) -> float | None:
        now = self._clock.now()
        after_s = settings.alarm_after_s(now) if now else None
        return None if after_s is None else self._night.time_s + after_s

    def _follow_clock(self) -> None:
        """Move the alarm when the clock is set."""
        offset_ns = self._clock.wall_offset_ns()
        step_ns, self._wall_offset_ns = offset_ns - self._wall_offset_ns, offset_ns
        if abs(step_ns) <= STEP_NS or (due_s := self._alarm_s(self._begin.settings)) is None:
            return
        # A small step over the alarm's time must not put it off until tomorrow.
        if (old_s := self._begin.alarm_s) is not None and 0 < step_ns <= _RINGS_LATE_S * 1e9:
            due_s = min(due_s, old_s - step_ns / 1e9)
        self._begin = msgspec.structs.replace(self._begin, alarm_s=due_s)
        self._news.append(messages.AlarmDue(due_s))

    def _send(self) -> None:
        if not (self._process and self._is_ready):
            return
        while self._news and self._process.send(self._news[0]):
            self._news.popleft()
        # Sped up, the samples would outrun their stages.
        worker = None if self._is_real_time else self._night.worker
        until = worker.position_s * SAMPLE_RATE_HZ if worker else math.inf
        while self._samples and self._samples[0].first < until:
            if not self._process.send(self._samples[0]):
                break
            self._samples.popleft()

    def _receive(self) -> list[Payload]:
        payloads = []
        for said in self._process.receive() if self._process else ():
            if isinstance(said, messages.Ready):
                self._is_ready, self._heard_at = True, time.monotonic()
                self._played_s = max(self._played_s, said.played_s)  # A new process begins at 0.
            elif isinstance(said, messages.Failed):
                self._fail(said.cause)
                break
            elif isinstance(said, messages.Missed):
                self._missed += 1
                text = f"{self._missed} cues could not start in time, and were not played."
                self._night.faults["late cues"] = f"{text} If many are, raise latency_ms."
            else:
                payloads += self._note(said.cue)
        return payloads

    def _note(self, cue: journal.Cue) -> list[Payload]:
        is_new = not self._latest or self._latest.time_s != cue.time_s
        self._night.note(cue)
        self._latest = cue
        if cue.kind == "alarm":
            self._tries_left = 0  # A new process would ring again.
        sham = None if self._begin.settings.blind else cue.sham
        message = CueMessage(cue.kind, sham, cue.duration_s, cue.sound)
        return [encode(message.at(cue.time_s))] if is_new else []

    def _fail(self, cause: str) -> None:
        self._night.note_fault(f"sound: {cause}", f"The sound fell silent: {cause}.")
        self._end_process()
        self._start_at = time.monotonic() + _RETRY_S

    def _end_process(self) -> None:
        if self._process:
            self._process.close()
        self._process, self._is_ready, self.is_tapped = None, False, False
        self._samples.clear()
        now_s, cue = self._night.time_s, self._latest
        # A process that hangs has been silent since it last spoke.
        silent_s = self._played_s if self._is_real_time else now_s
        if cue and messages.is_unfinished(cue, silent_s):
            self._note(cue.cut_at(silent_s))
        if self._missed:
            text = f"{self._missed} cues could not start in time, and were not played."
            self._night.note(journal.Fault(now_s, text))
            self._missed = 0


class Stimuli:
    """The sound and the triggers of one night. An error in either ends it, and nothing else."""

    def __init__(self, options: RunOptions, source: SampleSource, night: RecordingSession) -> None:
        self._night, acquisition = night, source.acquisition
        self.sound: NightSound | None = None
        self._pin: TriggerPin | None = None
        self._zero_s: float | None = None
        """The monotonic time of the night's time 0, going by the newest sample."""
        gpio = options.config.sound.trigger_gpio
        if gpio is not None and acquisition.source == "board":
            try:
                from appliance.hardware import triggers

                self._pin = triggers.TriggerPin(options.config.board, gpio)
            except (InputError, OSError) as error:
                self._lose_pin(error)
        if options.config.sound.mode != "off":
            try:
                self.sound = NightSound(options, source, night)
            except Exception as error:
                self._lose_sound(error)

    @property
    def is_polled(self) -> bool:
        """Whether there is work that neither a descriptor nor a second's samples tell of."""
        return bool(self._pin or (self.sound and not self.sound.is_tapped))

    @property
    def descriptors(self) -> list[int]:
        """The file descriptors that become readable when there is a cue to publish."""
        return self.sound.descriptors if self.sound else []

    def feed(self, frames: Frames, time_s: float, clock_shift_ns: int) -> None:
        last_s = time_s + (len(frames.flags) - 1) / SAMPLE_RATE_HZ
        self._zero_s = (int(frames.drdy_ns[-1]) + clock_shift_ns) / 1e9 - last_s
        try:
            if self.sound:
                self.sound.feed(frames, time_s, clock_shift_ns)
        except Exception as error:
            self._lose_sound(error)

    def poll(self, results: list[Payload]) -> list[Payload]:
        """Take the night's new live results, mark its new triggers, and give its new cues."""
        try:
            if self._pin and self._zero_s is not None:
                for at_s in self._pin.triggers_s():
                    self._night.mark("trigger", 0.0, 0.0, max(0.0, at_s - self._zero_s))
        except OSError as error:
            self._lose_pin(error)
        try:
            return self.sound.poll(results) if self.sound else []
        except Exception as error:
            self._lose_sound(error)
            return []

    def close(self) -> None:
        self._close_pin()
        self._close_sound()

    def _lose_pin(self, error: Exception) -> None:
        self._night.note_fault("trigger", f"Triggers are not recorded: {error}.")
        self._close_pin()

    def _lose_sound(self, error: Exception) -> None:
        self._night.note_fault("sound", f"There is no sound: {error}.")
        self._close_sound()

    def _close_pin(self) -> None:
        pin, self._pin = self._pin, None
        with contextlib.suppress(OSError):
            if pin:
                pin.close()

    def _close_sound(self) -> None:
        sound, self.sound = self.sound, None
        with contextlib.suppress(Exception):
            if sound:
                sound.close()
