import contextlib
import os
import re
import runpy
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from appliance.analysis.registry import ANALYZERS
from appliance.cli.main import main
from appliance.feed import Client
from appliance.feed.address import DEFAULT_ENDPOINT
from appliance.signals import Block, Setup
from tests.feed.boxes import publishing
from tests.nights import SETUP, make_night
from tests.recordings import ROOT
from tests.supervisor.harness import PATIENCE_S, running

NODE_MODULES = Path(__file__).parents[2] / "node_modules"
PARTS = tuple(entry for entry in ANALYZERS if entry.name in ("sleep", "spectrum"))


@pytest.fixture
def examples(tmp_path, endpoint):
    """A folder with each example of the manual, changed in nothing but the port."""
    manual = (ROOT / "docs" / "examples.md").read_text("utf-8")
    for name, code in re.findall(r"```(?:python|js)\n(?:#|//) (\S+)\n(.*?)```", manual, re.DOTALL):
        (tmp_path / name).write_text(code.replace(DEFAULT_ENDPOINT, endpoint), "utf-8")
    return tmp_path


@contextlib.contextmanager
def printing(*command, **variables):
    environment = os.environ | {"PYTHONUNBUFFERED": "1"} | variables
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield process.stdout
        finally:
            process.kill()


def first_line_with(words, lines):
    return next(line for line in lines if words in line).strip()


@pytest.mark.parametrize("name", ["subscriber.py", "subscriber.mjs"])
def test_a_subscriber_prints_the_stage_and_the_spectrums_peak(examples, endpoint, name):
    program = sys.executable if name.endswith(".py") else shutil.which("node")
    if name.endswith(".mjs"):
        if not (program and NODE_MODULES.is_dir()):
            pytest.skip("Node's zeromq is not installed; 'make test' installs it")
        (examples / "node_modules").symlink_to(NODE_MODULES)
    with (
        Client(endpoint, ["stage", "spectrum"], catch_up=False) as client,
        printing(program, examples / name) as lines,
        running(examples, endpoint, speed=30, analyzers=PARTS),
    ):
        stage, peak = first_line_with("stage", lines), first_line_with("peak", lines)
        expected = set()
        for message in client.messages(PATIENCE_S):
            if message.topic == "stage":
                expected.add(f"{message.time_s:g} s: stage {message['stage']}")
            else:
                peak_hz = message.array[0].argmax() / 4
                expected.add(f"{message.time_s:g} s: peak at {peak_hz:g} Hz")
            if message.topic == "spectrum" and message.time_s > int(peak.split()[0]) + 5:
                break
    assert {stage, peak} <= expected


def test_the_alarm_waits_out_deep_sleep_and_a_single_light_epoch(examples, endpoint):
    in_ten_minutes = f"{datetime.now() + timedelta(minutes=10):%H:%M}"
    with (
        publishing(examples, endpoint) as box,
        printing(sys.executable, examples / "alarm.py", in_ten_minutes) as lines,
    ):
        box.await_subscriber("stage")
        for epoch, stage in enumerate(["N3", "N4", "N2", "R", "R", "?", "N2", "N1", "W"]):
            box.publish("stage", [30 * epoch], stage=stage)
        assert lines.read() == "\aWake up: you are in stage N1\n"


def test_the_alarm_rings_neither_early_nor_late_and_needs_no_box(examples, endpoint):
    wait = runpy.run_path(examples / "alarm.py")["wait_for_light_sleep"]
    soon = datetime.now() + timedelta(seconds=0.1)
    assert wait(datetime.now(), soon) == "it is time" and datetime.now() >= soon
    with publishing(examples, endpoint) as box, ThreadPoolExecutor(1) as pool:
        alarm = pool.submit(wait, datetime.max, datetime.now() + timedelta(seconds=0.5))
        while not alarm.done():
            box.publish("stage", [0], stage="N1")
        assert alarm.result() == "it is time"


def test_mne_and_yasa_find_a_nights_sleep_and_its_spindles(examples):
    stages = ["W", "?", "N2", "N2", "N3", "N4", "R", "W"]
    time_s = np.arange(len(stages) * 30 * 250) / 250
    signals = np.random.default_rng(0).normal(40_000, 8, (len(SETUP.channels), len(time_s)))
    for middle_s in (15, 70, 100, 130):
        signals[2] += 40 * np.exp(-(((time_s - middle_s) / 0.5) ** 2)) * np.sin(26 * np.pi * time_s)
    night = make_night(examples / "night", [Block(tuple(signals))], Setup(SETUP.channels))
    rows = [f"{30 * epoch},{stage}" for epoch, stage in enumerate(stages)]
    (night.path / "epochs.csv").write_text("\n".join(["onset_s,stage", *rows]))
    (night.path / "hemoglobin.csv").write_text("time_s,site,hbo_um,hbr_um\n0,Fp1,1,2\n")
    assert main(["export", str(night.path), "--format", "edf", "--out", str(examples)]) == 0
    # YASA's libraries would take ten seconds to compile what is never called here.
    with printing(
        sys.executable, examples / "night.py", *examples.glob("*.edf"), NUMBA_DISABLE_JIT="1"
    ) as lines:
        assert {"Minutes asleep: 2.5", "Spindles: 3"} <= set(lines.read().splitlines())
