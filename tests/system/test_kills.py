"""The real process, killed at 100 seeded moments. Each start continues what the last one left."""

import random
import shutil
import time

import pyedflib
import pytest

from appliance.storage.night import Night, store
from tests.storage.night.making import read_by_others
from tests.supervisor.harness import until
from tests.system.processes import kill_tree, started

KILLS = 25


def journal_bytes(data):
    return sum((folder / "journal.jsonl").stat().st_size for folder in store.night_folders(data))


@pytest.mark.parametrize("seed", range(4))
def test_no_kill_costs_a_record_that_was_stored(somnobox, tmp_path, endpoint, seed):
    rng, data, copy = random.Random(seed), tmp_path / "nights", tmp_path / "copy"
    (config := tmp_path / "box.toml").write_text("simulation.hours = 0.1")
    run = ("run", "--simulate", "--config", config, "--feed", endpoint, "--data", data)
    stored = b""
    for _ in range(KILLS):
        before = journal_bytes(data)
        with started(*run, "--speed", 150) as process:
            until(lambda before=before: journal_bytes(data) > before or process.poll())
            assert not process.poll()
            time.sleep(rng.uniform(0, 0.3) * rng.random())
            kill_tree(process)
        folder = store.list_nights(data)[-1].path
        shutil.copytree(folder, copy, dirs_exist_ok=True)
        store.repair_night(copy)
        night = Night(copy)
        assert store.check_night(night) == []
        with pyedflib.EdfReader(str(copy / "signals.bdf")) as file:
            assert file.file_duration == night.duration_s
        assert night.records(0, int(night.duration_s)).startswith(stored)
        # A night that was killed before its first anchor has no time to go on from.
        if night.anchors:
            stored = Night(folder).records(0, int(Night(folder).duration_s))
    assert somnobox(*run, "--speed", "max", "--duration", 5).returncode == 0
    *false_starts, night = store.list_nights(data)
    assert not any(start.anchors for start in false_starts)
    assert night.records(0, int(night.duration_s)).startswith(stored)
    assert night.summary["duration_s"] == night.duration_s
    assert len(read_by_others(night.path / "signals.bdf")) == 3
