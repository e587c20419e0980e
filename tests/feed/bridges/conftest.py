import pytest

from appliance.feed.bridges import runner
from tests.feed.bridges.mosquitto import Mosquitto
from tests.supervisor.harness import PATIENCE_S


@pytest.fixture(autouse=True)
def _quick_and_patient(monkeypatch):
    """A test's box sends its status only when told to."""
    monkeypatch.setattr(runner, "SILENT_AFTER_S", PATIENCE_S * 2)
    monkeypatch.setattr(runner, "_TURN_S", 0.02)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
