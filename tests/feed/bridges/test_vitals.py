import pytest

from appliance.feed import Message
from appliance.feed.bridges.vitals import VitalsTracker
from tests.feed.bridges.rigs import beat, stage, status


def message(topic, time_s, night="tonight", **fields):
    return Message(topic, {"night": night, "time_s": time_s, **fields})


@pytest.mark.parametrize(
    ("now_s", "changes", "expected"),
    [
        (91, {}, ("N2", 58.0)),
        (104, {}, ("N2", 58.0)),
        (105, {}, ("N2", None)),
        (135, {}, ("N2", None)),
        (136, {}, (None, None)),
        (91, {"state": "finishing"}, (None, None)),
        (91, {"night": "tomorrow"}, (None, None)),
    ],
)
def test_a_value_lasts_only_while_it_is_recent_and_its_night_goes_on(now_s, changes, expected):
    vitals = VitalsTracker()
    vitals.update(message("stage", 60, **stage("N2")))
    vitals.update(message("heart", 89, **beat(58.0)))
    vitals.update(message("heart", 60, kind="hrv"))
    assert vitals.now() is None
    vitals.update(message("status", now_s, **status(**changes)))
    assert (vitals.now().stage, vitals.now().heart_rate_bpm) == expected
