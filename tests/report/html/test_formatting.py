import math

import pytest

from appliance.report.html.formatting import duration, number, p_value, percent


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (duration(119.7), "2 h 00 min"),
        (duration(5.5), "5.5 min"),
        (duration(29 / 60), "29 s"),
        (number(-0.001, 2, signed=True), "0.00"),
        (number(math.nan), "–"),
        (percent(0.998), ">99 %"),
        (percent(0.001), "<1 %"),
        (percent(1.0), "100 %"),
        (p_value(0.0), "< 0.001"),
    ],
)
def test_rounding_never_misleads(text, expected):
    assert text.replace("\N{NO-BREAK SPACE}", " ") == expected
