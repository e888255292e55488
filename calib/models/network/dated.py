"""A network model that is fitted by date: its infections and R, from its response to the community."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.models.network.calendar import GROWTH, RUN_IN_FACTOR, SPREAD, WALK, Calendar
from calib.models.network.emulator import Emulator
from calib.models.network.introductions import Daily, Response, Timing, behind, daily_infections, reproduction
from calib.models.network.setup import Setup
from calib.models.network.twin import Luck, NetworkTwin
from calib.models.protocol import HISTORY_DAYS, Epidemic, Incubation, RoughCourse, Values
from calib.models.sampling import draw
from calib.models.walks import draw_walk
from calib.study.parameters import Settings
from calib.tables.inputs import Inputs

TWIN_ERROR, R_ERROR, CHANCE = "twin_error", "r_error", "outbreak_chance"
_MEAN_WEIGHT = 3 / 8
"""Of the days' infections, in what `Ridged.ridge` is given."""
_ERROR_AFTER_HOLIDAY = 3
"""As a multiple of `r_error`. The twin is slow to take up the chains that a holiday broke, by 10-15% in R."""
_MOST_IN_RUN_IN = 0.4
"""Of the susceptibles, infected by the outbreaks that begin before the start."""
_DAILY = ("R", "infections", "ever_infected")


class DatedCourse:
    def __init__(
        self,
        inputs: Inputs,
        settings: Settings,
        twin: NetworkTwin,
        calendar: Calendar,
        timing: Timing,
        at: Callable[[Values], Setup],
        emulator: Emulator,
    ) -> None:
        """`emulator` is of the response, with `others` as a running total."""
        study, self.calendar, self._timing = inputs.study, calendar, timing
        assert study.start
        self._settings, self._twin, self._at, self._emulator = settings, twin, at, emulator
        self._in_total = emulator.part(lambda response: response._replace(others=response.others[..., -1:], results={}))
        self._people = max(getattr(each.spec, "people", None) or 0 for each in inputs.datasets)
        self.dims = {**dict.fromkeys(_DAILY, ("date", "region")), WALK: ("community_week",)}
        self.coords = {
            "date": list(self.calendar.dates[self.calendar.run_in :].to_numpy("datetime64[D]")),
            "region": list(study.regions or ()),
            "community_week": self.calendar.knots.labels(study.start),
        }

    def sample(self) -> Values:
        has_chance = self.calendar.has_series or not self._twin.has_outside
        own = {
            name: draw(name, self._settings[name])
            for name in (GROWTH, TWIN_ERROR, R_ERROR, *[CHANCE] * has_chance)
            if name in self._settings.known
        }
        if self._settings[SPREAD] != 0:
            own[WALK], own[SPREAD] = draw_walk(WALK, SPREAD, self._settings[SPREAD], self.calendar.knots.count)
        return own

    def response(self, parameters: Values) -> Response:
        return self._emulator(parameters).by_day()

    def community(self, parameters: Values, response: Response) -> Array:
        """[day], as a multiple of the parameter that sets its level."""
        days = np.arange(len(self.calendar.dates)) - self.calendar.run_in
        luck = Luck(parameters[CHANCE], self._people) if CHANCE in parameters else None
        trend = self._twin.trend(self._at(parameters), response, days, parameters[R_ERROR], luck)
        return trend * self.calendar.community(parameters | self._run_in(parameters, response))

    def _run_in(self, parameters: Values, response: Response) -> Values:
        """Or else an unknown community could infect nearly everyone before the start, and the cases be of the rest."""
        if self.calendar.has_series or not self._twin.has_outside:
            return {}
        shape = self.calendar.community(parameters)[: self.calendar.run_in]
        most = behind(response, parameters[TWIN_ERROR], _MOST_IN_RUN_IN * response.susceptible)[0]
        return {RUN_IN_FACTOR: (1 + (self._at(parameters)[self._twin.level] * shape.sum() / most) ** 4) ** -0.25}

    def daily(self, parameters: Values, community: Array | None = None) -> Daily:
        response = self.response(parameters)
        community = self.community(parameters, response) if community is None else community
        hazard = self._at(parameters)[self._twin.level] * community
        # Or else, with a known community, a run of large outbreaks is read as transmission.
        if CHANCE in parameters and self._twin.has_outside:
            introductions = self._people * response.susceptible * response.in_all * hazard[self.calendar.run_in :].sum()
            response = response.by_chance(introductions, parameters[CHANCE])
        return daily_infections(response, hazard, self._timing, parameters[TWIN_ERROR])

    def ridge(self, parameters: Values, infected: Callable[[Array, Array], Array]) -> Array:
        """As in `Ridged`: the level of the community that would give the cases."""
        days = len(self.calendar.dates)
        share = (
            infected(jnp.ones(1), self._symptomatic(parameters)) / _MEAN_WEIGHT * days / (days - self.calendar.run_in)
        )
        return jnp.log(self._behind(parameters, share + 1e-9)[0] / days)

    def tracking_steps(self, parameters: Values, course: Callable[[Array], RoughCourse]) -> Values:
        """As in `Tracking`: the community must rise for as many cases to come from fewer susceptibles."""
        events, risk, _ = course(self._symptomatic(parameters))
        so_far, knots = np.cumsum(np.pad(events[0], (self.calendar.run_in, 0), "edge")), self.calendar.knots
        days = self.calendar.run_in + knots.first + knots.step * np.arange(knots.count + 1)
        added = self._behind(parameters, so_far[np.minimum(days, len(so_far) - 1)] / risk[0, 0])[1]
        return {WALK: -jnp.diff(jnp.log(added)) - parameters[GROWTH] * knots.step}

    def _symptomatic(self, parameters: Values) -> Array:
        return jnp.asarray(self._twin.illness(self._at(parameters)).symptomatic)[None]

    def _behind(self, parameters: Values, infected: Array) -> tuple[Array, Array]:
        return behind(self._in_total(parameters), parameters[TWIN_ERROR], infected)

    def epidemic(self, parameters: Values, daily: Daily) -> Epidemic:
        illness = self._twin.illness(self._at(parameters))
        return Epidemic(
            jnp.pad(daily.infections, (HISTORY_DAYS - self.calendar.run_in, 0))[:, None, None],
            self._symptomatic(parameters),
            Incubation.of_three_stages(jnp.asarray(illness.incubation_days)),
        )

    def reproduction(self, parameters: Values, daily: Daily) -> Array:
        """[day of the study]"""
        within = daily if self._twin.has_outside else daily._replace(imported=0 * daily.imported)
        return reproduction(within, self._twin.illness(self._at(parameters)))[self.calendar.run_in :]

    def derive(self, parameters: Values) -> Values:
        daily, first = self.daily(parameters), self.calendar.run_in
        infections = daily.infections[first:]
        r_error = parameters[R_ERROR] ** np.where(self.calendar.after_holiday[first:], _ERROR_AFTER_HOLIDAY, 1)
        by_date = {
            "R": self.reproduction(parameters, daily) * r_error,
            "infections": infections * self._people,
            "ever_infected": jnp.cumsum(daily.infections)[first:],
        }
        derived = {name: values[:, None] for name, values in by_date.items()}
        if self._twin.has_outside:
            derived["imported_infections"] = daily.imported[first:].sum() * self._people
            derived["imported_share"] = daily.imported[first:].sum() / (infections.sum() + 1e-200)
        response = self.response(parameters)
        derived |= self._run_in(parameters, response)
        return derived | {name: value for name, value in response.results.items() if not name.startswith("_")}
