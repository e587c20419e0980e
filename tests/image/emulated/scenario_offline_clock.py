"""A box with no time server and no clock battery, whose owner sets it from a phone."""

import json

from tests.image.emulated.box import wait_for
from tests.image.emulated.owner import Page

_FLAG = "/run/somnobox-update/clock-set"
_OFF_S = 3 * 86_400


def _clock_when(page, condition):
    def status():
        code, text = page.ask("/api/status")
        return code == 200 and condition((fields := json.loads(text))["clock"]) and fields

    return wait_for("the clock's status", status)


def test_an_offline_clock_is_unsure_until_the_page_sets_it(box):
    # Another scenario may have left the clock in 1970.
    saved_s = max(int(box.sh("date +%s")), 1_767_225_600)
    box.sh(f"date --set @{saved_s}")
    page, recorder = Page(box).log_in(), box.unit("somnobox", "MainPID")
    status = _clock_when(page, lambda clock: clock["unsure"])
    assert "The clock is unsure" in " ".join(status["warnings"])
    try:
        assert page.ask("/api/clock", b'{"unix_s": 1000}')[0] == 400
        answer = page.ask("/api/clock", json.dumps({"unix_s": saved_s + _OFF_S}).encode())
        assert answer[0] == 200, answer
        status = _clock_when(page, lambda clock: clock["known_by"] == "owner")
        assert "The clock is" not in " ".join(status["warnings"])
        assert 0 <= int(box.sh("date +%s")) - saved_s - _OFF_S < 3600
        assert box.unit("somnobox", "MainPID") == recorder
    finally:
        # The scenarios that follow are of a box whose clock nobody has set.
        box.sh(f"rm -f {_FLAG}; date --set @$(($(date +%s) - {_OFF_S}))")
