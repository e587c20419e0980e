from functools import partial

import pytest

from appliance.supervisor import monitors
from tests.supervisor.harness import running


@pytest.fixture
def box(tmp_path, endpoint, monkeypatch):
    """Starts a supervisor: `with box(settings, speed=...) as running`."""
    monkeypatch.setattr(monitors, "LOOK_EVERY_S", 0.05)
    return partial(running, tmp_path, endpoint)
