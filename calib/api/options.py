"""What the verbs' options share. The command line reads this, so it stays quick to import."""

from calib import limits
from calib.errors import problem

DRAWS, RUNS = 200, 200
"""Posterior draws that are simulated by default, and runs of a scenario at each."""
FORECAST_DAYS, FORECAST_DRAWS = 14, 2000
REPLICATES = 100
PLANNED_HOUSEHOLDS = (100, 300, 1000)


def check_days(days: int) -> None:
    if not 1 <= days <= limits.FORECAST_DAYS or days != int(days):
        cause = f"a forecast runs for 1 to {limits.FORECAST_DAYS} whole days"
        raise problem(f"--days {days}", cause, "Correct the option.")
