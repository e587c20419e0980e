import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
import pytest

from appliance.cli.main import main
from appliance.results.study.columns import FILES
from appliance.storage.night import Night, store
from tests.storage.exports.test_bids import test_the_bids_validator_passes_it as validate
from tests.study.making import make_study
from tests.supervisor.harness import until

MANUAL = Path(__file__).parents[2] / "docs" / "guides" / "run-a-study.md"
SHORT = ["--min-minutes", "1", "--min-epochs", "1"]


def run(*words):
    return main(list(map(str, words)))


def table(out, name):
    return pd.read_csv(out / f"{name}.csv")


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    """The manual's commands, with fewer and shorter nights."""
    folder = tmp_path_factory.mktemp("manual")
    steps = MANUAL.read_text().partition("## With real nights")[0]
    script = "".join(re.findall(r"```sh\n(.*?)```", steps, re.DOTALL))
    script = script.replace("--out study", "--min-minutes 1 --out study")
    script = script.replace("1 2 3 4 5 6", "1 2 3 4").replace("--duration 900", "--duration 90")
    script = script.replace("--simulate", f"--simulate --feed ipc://{folder}/feed")
    command = f'somnobox() {{ "{sys.executable}" -m appliance "$@"; }}\n'
    environment = os.environ | {"PYTHONPATH": str(MANUAL.parents[2])}
    subprocess.run(["bash", "-ec", command + script], cwd=folder, env=environment, check=True)
    return folder


def test_the_manuals_study_has_tidy_tables_that_the_dictionary_explains(walked):
    out, dictionary = walked / "study", table(walked / "study", "dictionary")
    for name in FILES:
        assert [*table(out, name)] == [*dictionary[dictionary.table == name].column]
    assert dictionary.meaning.notna().all()
    assert dictionary.set_index(["table", "column"]).unit["hemoglobin_by_stage", "low_um"] == "µM"
    nights = table(out, "nights")
    assert [*nights.subject + nights.condition] == ["P1placebo", "P1drug", "P2placebo", "P2drug"]
    assert {*nights.dpf_source} == {"age"}
    assert not any((out / "results").iterdir())  # The box had analyzed them.
    rates = nights.pivot(index="subject", columns="condition", values="heart_mean_bpm")
    row = table(out, "group_differences").set_index("measure").loc["heart_mean_bpm"]
    assert row.difference == pytest.approx((rates.drug - rates.placebo).mean())
    assert "A study of 2 people" in (out / "report.html").read_text()


def test_the_manuals_data_set_is_valid_and_has_no_true_date(walked, tmp_path):
    validate(walked / "bids", tmp_path)
    sessions = pd.read_csv(walked / "bids/sub-P2/sub-P2_sessions.tsv", sep="\t")
    assert [*sessions.session_id + sessions.condition] == ["ses-1placebo", "ses-2drug"]
    start = store.list_nights(walked / "nights")[0].start
    files = [path for path in (walked / "bids").rglob("*") if path.is_file()]
    content = b"".join(path.read_bytes() + bytes(path.relative_to(walked)) for path in files)
    for form in ("%Y-%m-%d", "%Y%m%d", "%d.%m.%y", "%d-%b-%Y"):
        assert start.strftime(form).upper().encode() not in content


def test_what_is_left_out_is_listed_and_has_no_rows(walked, tmp_path):
    nights = store.list_nights(walked / "nights")
    shutil.copytree(nights[1].path, tmp_path / "more/copy")
    (tmp_path / "more/broken.edf").write_text("no recording")
    (sheet := tmp_path / "s.csv").write_text(f"night,subject,exclude\n{nights[0].name},p1,fever\n")
    flags = ["--sheet", sheet, "--exclude", "P2:eeg c3-m1", "--exclude", "all:Fp1", *SHORT]
    assert run("study", walked / "nights", tmp_path / "more", "--out", tmp_path / "o", *flags) == 2
    left = table(tmp_path / "o", "exclusions")
    assert sorted(left[left.part == "night"].rule) == ["copy", "failed", "sheet"]
    assert table(tmp_path / "o", "nights").included.sum() == 3
    bands = table(tmp_path / "o", "bands_by_stage")
    assert {*bands[bands.channel == "EEG C3-M1"].subject.str.upper()} == {"P1"}
    sites = table(tmp_path / "o", "hemoglobin_by_stage").groupby("site").mean_um.apply(list)
    assert sites.to_dict() == {"all": sites["Fp2"], "Fp2": sites["Fp2"]}


def test_a_cut_night_is_named_and_so_is_what_adds_nothing(tmp_path, capsys):
    nights, out = make_study(tmp_path / "n", 1, 2), tmp_path / "o"
    signals = nights / "n0/signals.bdf"
    os.truncate(signals, signals.stat().st_size * 2 // 3)
    assert run("study", nights, "--out", out, "--exclude", "n1", "--jobs", "1", *SHORT) == 0
    for text in (capsys.readouterr().err, (out / "report.html").read_text()):
        assert "n0 is included despite this: The signals end at" in text
    left = table(out, "exclusions")
    assert {("n0", "fit"), ("n1", "exclude")} <= {*zip(left.night, left.rule, strict=True)}


def test_a_second_night_with_no_subject_is_asked_about(tmp_path, capsys):
    first, second = store.list_nights(make_study(tmp_path / "n", 1, 1))
    for night in (first, second):
        night.set_identity(subject="", session="")
    flags = ["--format", "bids", "--out", tmp_path / "b"]
    assert [run("export", n.path, *flags) for n in (first, first, second)] == [0, 0, 2]
    assert "Who slept in n1?" in capsys.readouterr().err
    assert run("export", tmp_path / "n", *flags) == 2
    assert run("export", second.path, *flags, "--subject", "02") == 0


def test_a_cluster_that_loses_a_worker_gives_the_same_tables(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    nights, (local, remote) = make_study(tmp_path / "n", 2, 1), (tmp_path / "a", tmp_path / "b")
    for due in (4, 0):
        assert run("study", nights, "--out", local, *SHORT) == 0
        assert f"{due} of 4 nights are to be analyzed" in capsys.readouterr().err
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **places) as cluster,
        ThreadPoolExecutor(1) as pool,
    ):

        def kill_a_busy_worker():
            workers = cluster.scheduler.workers
            busy = until(lambda: next((w for w in [*workers.values()] if w.processing), None))
            psutil.Process(cluster.workers[busy.name].pid).kill()

        killed, address = pool.submit(kill_a_busy_worker), cluster.scheduler_address
        assert run("study", nights, "--out", remote, "--scheduler", address, *SHORT) == 0
        killed.result()
    for name in FILES:
        assert (remote / f"{name}.csv").read_bytes() == (local / f"{name}.csv").read_bytes()
    assert table(remote, "nights").included.all()
    assert not Night(nights / "n0").summary
