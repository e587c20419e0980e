"""`somnobox model`, the image's step, and the record of which models staged a night."""

import http.server
import os
import pickle
import shutil
import subprocess
import sys
import threading
from functools import partial
from io import BytesIO
from pathlib import Path

import pytest

from appliance.analysis.staging import network_convert
from appliance.cli.main import main
from appliance.results import model
from appliance.results.analyze import analyze

LAST = list(model.SHA256_BY_MODEL)[-1]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SOMNOBOX_MODEL_DIR", str(tmp_path / "model"))
    return tmp_path / "model"


@pytest.fixture
def repository(authors_files, tmp_path):
    """A copy of the files as they lie in the authors' repository."""
    for name in model.SHA256_BY_MODEL:
        (copy := tmp_path / "repository" / "pretrained_model" / name).mkdir(parents=True)
        shutil.copyfile(authors_files / name / "best_model.gz", copy / "best_model.gz")
    return tmp_path / "repository"


@pytest.fixture
def requests(repository, monkeypatch):
    """Serves that copy on loopback in the authors' place, and lists what is asked for."""
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), partial(Handler, directory=repository)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setattr(model, "URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield asked
        server.shutdown()


def test_weights_are_added_from_a_folder_shown_and_removed(repository, requests, folder, capsys):
    for words, said in (
        ([], "alone"),
        (["add", str(repository)], "and RobustSleepNet"),
        (["add", str(repository / "pretrained_model")], "and RobustSleepNet"),
        ([], "and RobustSleepNet"),
        (["remove"], "alone"),
    ):
        assert main(["model", *words]) == 0
        assert said in capsys.readouterr().out
    assert list(folder.iterdir()) == requests == []


def test_without_a_folder_the_files_are_downloaded(requests, folder, weights_folder):
    assert main(["model", "add"]) == 0
    assert len(requests) == 7
    assert (folder / "robustsleepnet.npz").stat().st_size > 5e6


@pytest.mark.parametrize("download", [False, True])
@pytest.mark.parametrize("content", [None, b"<html>Sign in</html>"])
def test_a_missing_or_other_file_is_named_and_the_old_weights_stay(
    repository, requests, folder, capsys, download, content
):
    folder.mkdir()
    (folder / "robustsleepnet.npz").write_bytes(b"old")
    (file := repository / "pretrained_model" / LAST / "best_model.gz").unlink()
    if content:
        file.write_bytes(content)
    assert main(["model", "add", *([] if download else [str(repository)])]) == 2
    assert LAST in capsys.readouterr().err
    assert [path.read_bytes() for path in folder.iterdir()] == [b"old"]


def test_a_folder_that_cannot_be_written_is_refused_before_any_download(requests, folder, capsys):
    folder.touch()
    assert main(["model", "add"]) == 2
    assert "SOMNOBOX_MODEL_DIR" in capsys.readouterr().err
    assert requests == []


def test_the_reader_calls_nothing_that_a_file_names():
    with pytest.raises(pickle.UnpicklingError, match="getcwd"):
        network_convert._StateReader(BytesIO(pickle.dumps(os.getcwd))).load()


def test_a_recording_analyzed_again_says_if_the_models_differ(data, authors_files, tmp_path):
    def changes():
        results = analyze(data / "sleep" / "full_montage.edf", tmp_path / "out", parts="stages")
        return [line for line in results.summary["warnings"] if "staged before" in line]

    assert changes() == []
    model.add_weights(authors_files)
    (line,) = changes()
    assert "before by YASA's trees, and now by YASA's trees and RobustSleepNet" in line


def test_a_night_records_its_models(somnobox, authors_files, tmp_path, endpoint):
    model.add_weights(authors_files)
    words = ("--simulate", "--speed", "max", "--duration", "90", "--feed", endpoint)
    done = somnobox("run", *words, "--data", tmp_path / "nights")
    assert done.returncode == 0, done.stderr
    (night,) = (path.parent for path in tmp_path.glob("nights/*/night.json"))
    assert "RobustSleepNet" in (night / "summary.json").read_text()
    model.remove_weights()
    warnings = analyze(night, parts="stages").summary["warnings"]
    assert any("before by YASA's trees and RobustSleepNet" in line for line in warnings)


@pytest.mark.parametrize("given", [False, True])
def test_the_image_has_the_weights_only_if_it_is_given_them(authors_files, tmp_path, given):
    script = Path(__file__).parents[3] / "image" / "model.sh"
    settings = {"PYTHON": sys.executable, "MODEL": str(authors_files) * given}
    subprocess.run([script, tmp_path], env=os.environ | settings, check=True, capture_output=True)
    files = {path.name for path in tmp_path.glob("usr/share/somnobox/model/*")}
    assert files == ({"LICENSE.txt", "robustsleepnet.npz"} if given else set())
