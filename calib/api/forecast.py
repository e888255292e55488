"""`calib forecast`: a fit's counts, after the study's end."""

from pathlib import Path

from calib.analyses.forecasts.quantiles import forecast_result
from calib.api import pipeline
from calib.api.options import FORECAST_DAYS, FORECAST_DRAWS, check_days
from calib.errors import problem
from calib.execution import working
from calib.results.result import Result

_LEAST_DRAWS, _MOST_DRAWS = 100, 100_000


def forecast(
    result: Result | str | Path,
    *,
    days: int = FORECAST_DAYS,
    draws: int = FORECAST_DRAWS,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Forecast each count series for `days` after the study's end, with compliance walking on.

    The quantiles are the returned result's `forecast`, in the hubverse's model-output format, and are in its folder
    and report if it has them.
    """

    check_days(days)
    if not _LEAST_DRAWS <= draws <= _MOST_DRAWS or (seed is not None and seed < 0):
        cause = f"it needs {_LEAST_DRAWS} to {_MOST_DRAWS:,} draws, and a seed of 0 or more"
        raise problem("forecast", cause, "Correct the option.")
    with pipeline.held(result) as opened, working(workers, scheduler, progress) as workforce:
        if opened.folder and (opened.folder / "forecast.json").exists() and not overwrite:
            raise problem(str(opened.folder), "it has a forecast already", "Add --overwrite to replace it.")
        return pipeline.with_part("forecast", forecast_result(opened, days, draws, seed, *workforce))
