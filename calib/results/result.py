"""A finished fit."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from calib.inference.diagnostics import Verdict
from calib.observations.stream import Stream
from calib.tables.inputs import Inputs

ALL_ALTERNATIVES = "all"
"""The `parameter` of the rows of alternatives.csv that hold the uncertainty in every one."""


ENOUGH_SEEN = 0.5
"""A day's R rests on little data until this share of the reports from its infections is due."""


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What `calib.fit`, `calib.run` and `calib.open_result` return. Names with an underscore may change."""

    inference_data: xr.DataTree
    """All the ArviZ groups of posterior.nc."""
    summary: pd.DataFrame
    """The table in summary.csv. A label that does not apply is an empty string."""
    _inputs: Inputs[Stream]
    _run: dict[str, Any]
    """The content of run.json."""
    folder: Path | None = field(default=None)
    """Where it is stored, if it is."""
    check: dict[str, Any] | None = None
    """The content of check.json, once it has been checked."""
    _simulated: xr.DataTree | None = None
    """The content of check.nc."""
    scenarios: pd.DataFrame | None = None
    """The table in scenarios.csv, once there is one."""
    _scenario_record: dict[str, Any] | None = None
    """The content of scenarios.json."""
    forecast: pd.DataFrame | None = None
    """The table in forecast.csv, once there is one."""
    _forecast_record: dict[str, Any] | None = None
    """The content of forecast.json."""
    alternatives: pd.DataFrame | None = None
    """The table in alternatives.csv, once there is one."""
    _alternatives_record: dict[str, Any] | None = None
    """The content of alternatives.json."""

    @property
    def posterior(self) -> xr.Dataset:
        return self.inference_data["posterior"].to_dataset()

    @property
    def converged(self) -> bool:
        """Whether the diagnostics passed. If not, the estimates must not be used."""
        return self._verdict.converged

    @property
    def _verdict(self) -> Verdict:
        return Verdict(**self._run["diagnostics"])

    def _draws(self, name: str) -> xr.DataArray | None:
        """A quantity by chain and draw, whether it was fitted or fixed."""
        posterior = self.posterior
        if name in posterior:
            return posterior[name]
        constants = self.inference_data["constant_data"].to_dataset()
        return constants[name].expand_dims(chain=posterior.chain, draw=posterior.draw) if name in constants else None

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<calib.Result of {self._inputs.study.title or self._inputs.study.model!r}: {state}>"


def last_supported_day(result: Result, region: str | None = None) -> pd.Timestamp:
    seen = result.inference_data["constant_data"]["share_seen"]
    enough = (seen.min("region") if region is None else seen.sel(region=region)).to_numpy() >= ENOUGH_SEEN
    return pd.Timestamp(seen["date"].to_numpy()[max(int(enough.sum()) - 1, 0)])
