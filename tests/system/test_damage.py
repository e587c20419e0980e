"""One damaged file costs neither the next night, nor a good sample, nor a correction.

SOMNOBOX_DAMAGE_CASES and SOMNOBOX_DAMAGE_SEED choose the cases, SOMNOBOX_DAMAGE_SHARD=0/2 takes
every second one, and SOMNOBOX_DAMAGE_ONLY=7,12 repeats some. `pytest -s` shows their counts.

Every case has the box's survey and repair, a new night, `nights` list, check and repair, and the
page's list. Each of the costly uses, which are opening the night on the page, its downloads and
the other commands, is drawn for a share of the cases.
"""

import asyncio
import contextlib
import io
import json
import logging
import os
import random
import shutil
import traceback
import zipfile
from collections import Counter
from pathlib import Path

import pytest

from appliance.cli.main import main
from appliance.results import build
from appliance.results.analyze import analyze
from appliance.signals import Mark, Stage
from appliance.simulation.sleeper import Sleeper
from appliance.storage.night import Night, journal
from appliance.storage.night.description import Description
from appliance.supervisor.clock import SystemClock
from appliance.supervisor.resume import OpenRequest, open_night
from appliance.supervisor.survey import Survey
from appliance.supervisor.writer_thread import WriterThread
from appliance.web.nights import job_main, job_queue
from tests.nights import SETUP, acquisition_for, make_night
from tests.storage.night.making import second
from tests.supervisor.harness import until
from tests.system import damaging
from tests.system.damaging import KINDS, SIGNALS, Damage
from tests.web.serving import Site

CASES = int(os.environ.get("SOMNOBOX_DAMAGE_CASES", "40"))
SEED = os.environ.get("SOMNOBOX_DAMAGE_SEED", "1")
SHARD, SHARDS = map(int, os.environ.get("SOMNOBOX_DAMAGE_SHARD", "0/1").split("/"))
ONLY = [int(word) for word in os.environ.get("SOMNOBOX_DAMAGE_ONLY", "").split(",") if word]
NAME = "night"
ROUTE = f"/api/nights/{NAME}"
CORRECTIONS = {"today": {(0.0, "N3"), (30.0, "R")}, "0.1.0": {(0.0, "N2")}}
COSTLY = {
    "page": 8,
    "download": 3,
    "analyze in place": 3,
    "analyze elsewhere": 1,
    "analyze the lone file": 1,
    "export": 5,
    "qeeg": 1,
    "map": 1,
    "delete": 2,
    "none": 35,
}
"""Each use's weight in the draw."""
TONIGHT = [second(number, SETUP) for number in range(2)]


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """The files of a marked, analyzed and corrected night, as each release writes them."""
    old, new = tmp_path_factory.mktemp("old"), tmp_path_factory.mktemp("new")
    with zipfile.ZipFile(Path(__file__).parents[1] / "storage/night/format_1_night.zip") as archive:
        archive.extractall(old)
    # Longer than the minute that a power cut can harm.
    blocks = [Sleeper(SETUP, 1, stages=[Stage.N2] * 3).next(64)]
    night = make_night(new / NAME, blocks, marks=[Mark(1.5, "lights off")])
    analyze(night, night.path, name=NAME)
    for onset_s, stage in sorted(CORRECTIONS["today"]):
        Night(night.path).correct_stage(int(onset_s // 30), Stage(stage))
    build.refresh(night.path)
    return {"today": damaging.files_in(new / NAME), "0.1.0": damaging.files_in(old / NAME)}


@pytest.fixture
def site(tmp_path, endpoint, monkeypatch):
    """The page, with its chores in a thread: a process for each would take most of the time."""

    async def in_a_thread(*words):
        await asyncio.to_thread(job_main.do, *map(str, words))

    monkeypatch.setattr(job_queue, "_run", in_a_thread)
    monkeypatch.setattr(job_queue, "QUIET_S", 3600)
    monkeypatch.setattr(job_queue, "SPARE_BYTES", 0)
    site = Site(tmp_path, endpoint).start()
    yield site
    site.stop()


class Trial:
    """A night's files in an otherwise empty data folder, and all that is done to them."""

    def __init__(self, site, files, rng):
        self.site, self.rng, self.faults = site, rng, []
        self.data = site.config.data_folder
        self.folder, self.out = self.data / NAME, self.data.with_name("out")
        for folder in (self.data, self.out):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
        for name, content in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(content)

    def expect(self, is_so, fault):
        if not is_so:
            self.faults.append(fault)

    def attempt(self, step, *arguments):
        try:
            return step(*arguments)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            self.faults.append(
                f"{step.__name__}{arguments}: {error!r:.200} at {place.filename}:{place.lineno}"
            )
            return None

    def command(self, *words):
        said = io.StringIO()
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            status = self.attempt(main, list(map(str, words)))
        return status, said.getvalue()

    def nights(self, *words):
        return self.command("nights", *words, "--data", self.data)

    def ask(self, method, path, body=None):
        answer = self.site.ask(method, path, body)
        told = f"{method} {path}: {answer.status} {answer.content[:200]}"
        self.expect(answer.status < 500, told)
        if answer.headers.get_content_type() == "application/json":
            self.expect(bytes(self.data) not in answer.content, f"a server's path in {told}")
        return answer

    def is_named(self):
        status, said = self.nights("check", NAME)
        return status == 1 and said.startswith(f"{NAME}: ") and said != f"{NAME}: whole\n"

    def lists(self):
        status, said = self.nights("list")
        self.expect(status == 0 and f"\n{NAME} " in f"\n{said}", f"nights list said {said!r}")
        self.nights("list", "--json")
        listed = self.ask("GET", "/api/nights").json["nights"]
        self.expect(NAME in [each["name"] for each in listed], "the page does not list it")

    def survey(self):
        Survey(self.data, is_busy=lambda _: False, analyze=lambda _: None).run(is_routine=False)

    def record(self):
        clock = SystemClock()
        wish = OpenRequest(
            self.data, Description(acquisition=acquisition_for()), clock.monotonic_ns(), 600
        )
        opened = open_night(wish, clock)
        recorder = WriterThread(lambda: opened)
        # As in a session, the encoder is used only once the thread has taken the night over.
        until(lambda: recorder.opened or recorder.is_done)
        for frames in TONIGHT:
            opened.encoder.add(frames)
        opened.encoder.close()
        recorder.put(opened.encoder.take())
        recorder.put(journal.End(opened.encoder.time_s, "stopped"))
        recorder._thread.join()
        self.expect(recorder.is_closed, f"the recorder failed: {recorder.fatal_error!r}")
        self.expect(opened.writer.folder != self.folder, "tonight was added to the closed night")
        stored = (opened.writer.folder / SIGNALS).read_bytes()
        first_channel = [stored[span][:750] for span in damaging.record_spans(stored)]
        sampled = [
            b"".join(code.to_bytes(3, "little", signed=True) for code in frames.codes[0].tolist())
            for frames in TONIGHT
        ]
        self.expect(first_channel == sampled, "tonight's samples are not stored")

    def repair(self):
        self.nights("repair", NAME)

    def use(self, how):
        folder, out = self.folder, self.out
        if how == "page":
            tails = ("", "/spectra", "/epochs/0", "/signals?start_s=0&duration_s=120")
            # The report waits until the results have been made again.
            for tail in (*tails, "/report.html", *tails):
                self.ask("GET", ROUTE + tail)
            if (folder / SIGNALS).exists():
                saved = self.ask("GET", f"{ROUTE}/{SIGNALS}").content
                self.expect(saved == (folder / SIGNALS).read_bytes(), "it cannot be saved")
        elif how == "download":
            self.ask("POST", f"{ROUTE}/downloads/{self.rng.choice(job_main.FORMATS)}")
        elif how == "analyze in place":
            self.command("analyze", folder, "--out", folder)
        elif how == "analyze elsewhere":
            self.command("analyze", folder, "--out", out)
        elif how == "analyze the lone file" and (folder / SIGNALS).exists():
            self.command("analyze", shutil.copy(folder / SIGNALS, out), "--out", out / "results")
        elif how == "export":
            file_format = self.rng.choice(("edf", "bdf", "snirf", "bids"))
            self.command("export", folder, "--format", file_format, "--out", out)
        elif how == "qeeg":
            self.command("qeeg", folder, "--only", "tables", "--out", out)
        elif how == "map":
            self.command("map", folder, "--out", out / "map.csv")

    def correct_and_delete(self):
        self.ask("PUT", f"{ROUTE}/epochs/0", {"stage": "W"})
        self.ask("DELETE", ROUTE)
        self.expect(not self.folder.exists(), "it cannot be deleted")


def run_case(site, nights, number):
    rng = random.Random(f"{SEED} {number}")
    release = rng.choice(("today", "today", "0.1.0"))
    whole = nights[release]
    damage = Damage.draw(rng, whole)
    [how] = rng.choices(list(COSTLY), list(COSTLY.values()))
    trial = Trial(site, damaged := damage.applied(whole), rng)

    if trial.is_named():
        verdict = "named"
    elif damaging.is_harmless(damage, whole, damaged):
        verdict = "harmless"
    elif release == "0.1.0" and damaging.needs_a_checksum(damage, damaged):
        verdict = "unseen, as 0.1.0 kept no checksum"
    else:
        verdict = "not named"
        trial.faults.append("nights check does not name the damage")

    # Either the box or a person may come upon the damage first.
    steps = [(trial.survey,), (trial.record,), (trial.repair,), (trial.use, how)]
    rng.shuffle(steps)
    for step in ((trial.lists,), *steps, (trial.lists,)):
        trial.attempt(*step)

    now = damaging.files_in(trial.folder)
    trial.faults += damaging.lost_signals(whole, damaged, now)[:3]
    lost = (CORRECTIONS[release] & damaging.corrections_in(damaged)) - damaging.corrections_in(now)
    trial.expect(not lost, f"the corrections {sorted(lost)} are gone")
    if verdict == "named" and not trial.is_named():
        verdict = "named, then mended"
        records = slice(damaging.record_spans(whole[SIGNALS])[0].start, None)
        is_whole = now[SIGNALS][records] == whole[SIGNALS][records]
        trial.expect(is_whole, "it is called whole, though samples were lost")
        in_force = {(30.0 * n, s.value) for n, s in Night(trial.folder).corrections.items()}
        trial.expect(in_force == CORRECTIONS[release], f"it is called whole with {in_force}")
    if how == "delete":
        trial.attempt(trial.correct_and_delete)
    return release, damage, how, verdict, trial.faults


def test_an_undamaged_night_is_called_whole_and_left_alone(site, nights):
    for release, files in nights.items():
        assert damaging.corrections_in(files) == CORRECTIONS[release]
        trial = Trial(site, files, random.Random(0))
        assert trial.nights("check") == (0, f"{NAME}: whole\n")
        assert site.get("/api/nights")["nights"][0]["state"] == "done"
        for step in (trial.survey, trial.record, trial.repair, trial.lists):
            step()
        assert (trial.faults, damaging.files_in(trial.folder)) == ([], files)


def test_one_damaged_file_costs_no_night_no_sample_and_no_correction(site, nights, caplog):
    damages, uses, verdicts, failures = Counter(), Counter(), Counter(), []
    for number in ONLY or range(SHARD, CASES, SHARDS):
        caplog.clear()
        release, damage, how, verdict, faults = run_case(site, nights, number)
        faults += [
            f"logged {record.getMessage()} {record.exc_info}"
            for record in caplog.records
            if record.exc_info or record.levelno >= logging.ERROR
        ]
        damages[damage.file, damage.kind] += 1
        uses[how] += 1
        verdicts[f"{release}: {verdict}"] += 1
        if faults:
            failures.append(number)
            print(f"case {number}, {release}, {damage}, {how}:", *dict.fromkeys(faults), sep="\n  ")

    print(f"\n{damages.total()} cases of seed {SEED}, of which {len(failures)} failed")
    print(f"{'':<20}", *(f"{kind:>9}" for kind in KINDS))
    for file in sorted({file for file, _ in damages}):
        print(f"{file:<20}", *(f"{damages[file, kind]:>9}" for kind in KINDS))
    for counts in (verdicts, uses):
        print(json.dumps(counts, indent=1, sort_keys=True))
    assert not failures
