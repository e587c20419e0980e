import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from appliance.results.analyze import analyze
from appliance.signals import Mark, Stage
from appliance.simulation.sleeper import Sleeper
from appliance.web.access.password import Password
from tests.nights import SETUP, make_night
from tests.supervisor.harness import PATIENCE_S
from tests.web.serving import MARKUP, NIGHT, PASSWORD, ScriptedRecorder, Site, Updater


@pytest.fixture
def site(tmp_path, endpoint):
    site = Site(tmp_path, endpoint).start()
    yield site
    site.stop()


@pytest.fixture(scope="session")
def hashed(tmp_path_factory):
    Password(folder := tmp_path_factory.mktemp("state")).change(PASSWORD)
    return folder


@pytest.fixture
def locked(site, hashed):
    """The site with a password."""
    shutil.copytree(hashed, site.config.state_folder, dirs_exist_ok=True)
    return site


@pytest.fixture(scope="session")
def analyzed(tmp_path_factory):
    """Twenty epochs of a synthetic sleeper in Berlin, with markup in a label and in a note."""
    channels = (replace(SETUP.channels[0], label=MARKUP), *SETUP.channels[1:])
    sleeper = Sleeper(SETUP, 1, stages=[Stage.W] * 4 + [Stage.N2] * 16)
    night = make_night(
        tmp_path_factory.mktemp("nights") / NIGHT,
        [sleeper.next(60) for _ in range(10)],
        replace(SETUP, channels=channels),
        [Mark(305.0, MARKUP)],
        time_zone="Europe/Berlin",
    )
    analyze(night, night.path, name=NIGHT)
    return night.path


@pytest.fixture
def night(site, analyzed):
    return Path(shutil.copytree(analyzed, site.config.data_folder / NIGHT))


@pytest.fixture
def recorder(site):
    recorder = ScriptedRecorder(site.config)
    yield recorder
    recorder.close()


@pytest.fixture
def updater(monkeypatch):
    # A socket's path must be short.
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("SOMNOBOX_UPDATE_DIR", folder)
        yield (updater := Updater(Path(folder)))
        updater.close()


@pytest.fixture(scope="module")
def browser():
    """For one module only: Playwright keeps an event loop running in this thread."""
    from playwright.sync_api import expect

    from tests.web.browsing import CHROMIUM, chromium

    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, site):
    """A tab in which a script error, a console error or a request elsewhere fails the test."""
    from tests.web.browsing import LAPTOP

    page = browser.new_page(base_url=site.url, viewport=LAPTOP, reduced_motion="reduce")
    page.set_default_timeout(1000 * PATIENCE_S)
    errors, page.expected_errors = [], ()
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda line: line.type in ("error", "warning") and errors.append(line.text))
    page.on("request", lambda request: site.url in request.url or errors.append(request.url))
    yield page
    page.context.close()  # Closing the page alone can hang while it reloads.
    assert [text for text in errors if not any(part in text for part in page.expected_errors)] == []
