"""The days of a fit by date: its holidays, and the course of infection in the community."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from calib.errors import problem
from calib.models.network.introductions import Timing, gamma_by_lag, school_days
from calib.models.network.setup import Term
from calib.models.network.twin import NetworkTwin
from calib.models.walks import Knots
from calib.runtime import compiled, float64
from calib.tables.inputs import Inputs

WALK, SPREAD, GROWTH = "community_walk", "community_spread", "community_growth"
RUN_IN_FACTOR = "run_in_factor"
_RUN_IN_DAYS = 35
"""By then outbreaks that are fed by a steady community have all but settled to their level."""
_WALK_FROM = -14
"""The infections of this day are the earliest that the first counts show much of."""


class Calendar:
    """From a Monday, some weeks before the study's start, to its end."""

    def __init__(self, inputs: Inputs, walk_has_trend: bool = True) -> None:
        """Where transmission sets the trend, a walk that had one too would blur it."""
        study = inputs.study
        assert study.start and study.end
        self.run_in = _RUN_IN_DAYS + study.start.weekday()
        self.dates = pd.date_range(study.start - dt.timedelta(self.run_in), study.end)
        self.in_session = np.ones(len(self.dates), bool)
        for holiday in study.school_holidays:
            if holiday.attendance or holiday.regions:
                cause = f"in {study.model} a holiday closes the whole school"
                raise problem(f"{inputs.origin}, [[school_holidays]]", cause, "Remove `attendance` and `regions`.")
            self.in_session &= (self.dates.date < holiday.first_date) | (self.dates.date > holiday.last_date)
        self.after_holiday = self.in_session & (np.convolve(~self.in_session, np.ones(8))[: len(self.dates)] > 0)
        """[day]: the first week back."""
        self.series, self.has_series = self._series(inputs), "community_series" in inputs.tables
        self.knots = Knots(_WALK_FROM, 7, len(self.dates) - self.run_in)
        self._weights = self.knots.weights(days := np.arange(len(self.dates)) - self.run_in)
        if not walk_has_trend:
            centred = (days - days[-1] / 2) * (days >= 0)
            self._weights -= np.outer(self._weights @ centred / max(centred @ centred, 1), days)

    def _series(self, inputs: Inputs) -> np.ndarray:
        """Before its first date it stays as it begins."""
        if (table := inputs.tables.get("community_series")) is None:
            return np.ones(len(self.dates))
        where, start, end = f"{inputs.origin}, [parameters], community_series", self.dates[self.run_in], self.dates[-1]
        if "date" not in table:
            raise problem(where, "it has day numbers, and the cases have dates", "Give it a column `date`.")
        first, last, week = table["date"].min(), table["date"].max(), pd.Timedelta(days=6)
        if first > start + week or last < end - week:
            cause = f"it runs from {first.date()} to {last.date()}, and the study from {start.date()} to {end.date()}"
            raise problem(where, cause, "Give a longer series, or move `start` or `end`.")
        series = np.interp((self.dates - start).days, (table["date"] - start).dt.days, table["incidence"])
        if not series[self.run_in :].any():
            raise problem(where, "it is 0 throughout the study, so nobody could be infected", "Check the file.")
        return series

    def community(self, parameters: Mapping[str, Any]) -> Array:
        """[day], with a mean of 1 over the study."""
        log_shape = parameters.get(GROWTH, 0.0) * (np.arange(len(self.dates)) - self.run_in)
        shape = self.series * jnp.exp(log_shape + (parameters[WALK] @ self._weights if WALK in parameters else 0))
        held = jnp.where(np.arange(len(shape)) < self.run_in, parameters.get(RUN_IN_FACTOR, 1.0), 1.0)
        return held * shape / shape[self.run_in :].mean()

    def term(self, community: Array | np.ndarray) -> Term:
        return Term(np.asarray(community), self.in_session, self.run_in)

    def timing(self, twin: NetworkTwin) -> Timing:
        """At the priors' medians."""

        def generation() -> tuple[Array, Array]:
            illness = twin.illness(twin.setup)
            return jnp.asarray(illness.generation_days), gamma_by_lag(*illness[2:])

        with float64():
            mean, by_lag = map(np.asarray, compiled(generation)())
        return Timing(school_days(self.in_session, float(mean)) if twin.keeps_school_days else None, by_lag)
