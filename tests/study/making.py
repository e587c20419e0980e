"""Small simulated studies."""

from datetime import timedelta

from appliance.signals import Stage
from appliance.simulation.sleeper import Sleeper
from tests.nights import SETUP, START, make_night

STAGES = [stage for stage in (Stage.W, Stage.N2, Stage.N4, Stage.W, Stage.R) for _ in range(5)]


def make_study(folder, people, minutes):
    """Two nights for each person, not yet analyzed."""
    for number in range(2 * people):
        sleeper = Sleeper(SETUP, number, stages=STAGES)
        blocks = (sleeper.next(60) for _ in range(minutes))
        night = make_night(folder / f"n{number}", blocks, start=START + timedelta(number))
        night.set_identity(
            subject=f"P{number // 2}",
            session=str(number % 2 + 1),
            condition=("placebo", "drug")[number % 2],
            age_years=30 + number // 2,
            sex="f",
        )
    return folder
