"""Bayesian calibration of household and school epidemic models.

The names here are the public API. Everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Importing a subpackage binds its name here. Doing it now lets the verb `report` keep that name afterwards.
import_module("calib.report")

from calib.api import check, describe, fit, open_result, report, run, save, scenarios, simulate  # noqa: E402
from calib.comparing import FitComparison, compare  # noqa: E402
from calib.errors import InputError, WorkStoppedError  # noqa: E402
from calib.forecasting import backtest, forecast  # noqa: E402
from calib.preparation import Validation, fetch, init, validate  # noqa: E402
from calib.selftesting import SelfTest, selftest  # noqa: E402
from calib.version import __version__  # noqa: E402

if TYPE_CHECKING:
    from calib.results.result import Result

__all__ = [
    "FitComparison",
    "InputError",
    "Result",
    "SelfTest",
    "Validation",
    "WorkStoppedError",
    "__version__",
    "backtest",
    "check",
    "compare",
    "describe",
    "fetch",
    "fit",
    "forecast",
    "init",
    "open_result",
    "report",
    "run",
    "save",
    "scenarios",
    "selftest",
    "simulate",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name == "Result":  # it brings pandas and xarray with it
        return import_module("calib.results.result").Result
    raise AttributeError(f"module 'calib' has no attribute '{name}'")
