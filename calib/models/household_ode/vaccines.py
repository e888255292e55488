"""[vaccination]: who has had each dose by each day, and what it does."""

import datetime as dt
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from calib.ages import band_of, overlap
from calib.errors import listing
from calib.models.household_ode.demography import Demography
from calib.models.household_ode.immunity_flows import VACCINE_WANING
from calib.models.protocol import HISTORY_DAYS, Values
from calib.models.sampling import draw
from calib.study.immunity_keys import Vaccination
from calib.study.parameters import Settings
from calib.study.priors import Prior
from calib.tables.inputs import Inputs
from calib.tables.vaccination import DOSES, dose_column
from calib.text import place

INFECTION, SEVERE_OUTCOMES, PASSING_ON, DELAY = (
    f"vaccine_{each}" for each in ("against_infection", "against_severe", "against_passing_on", "delay_days")
)
_MOST_OF_THOSE_LEFT = 0.4
"""In a day. The last few would otherwise go at a hazard that no step can follow."""
_LEAST_NOTED = 0.002


class Vaccines:
    def __init__(self, inputs: Inputs, section: Vaccination, demography: Demography) -> None:
        where, known = f"{inputs.origin}, [vaccination]", inputs.model.parameters("dose")
        self.names = section.dose_names
        self.settings = [
            Settings(known, dose.model_dump(include=set(known), exclude_none=True), f"{where} {name}")
            for name, dose in zip(self.names, section.doses, strict=True)
        ]
        stated = section.model_dump(include={"waning_days"}, exclude_none=True)
        self._waning = Settings(inputs.model.parameters("vaccination"), stated, where)
        self.wanes = not self._waning.word("waning_days")
        self.cuts_passing_on = any(each["against_passing_on"] != 0 for each in self.settings)
        doses = [
            dose.model_copy(update=each.as_written()) for dose, each in zip(section.doses, self.settings, strict=True)
        ]
        self.filled = section.model_copy(update={"doses": doses})
        assert inputs.study.start
        self._start, table = inputs.study.start, inputs.tables[DOSES]
        self.lead = max(HISTORY_DAYS, (self._start - table["date"].min().date()).days + 32 if len(table) else 0)
        """The days before the start that its arrays begin with."""
        wanted = _coverage(table, len(self.names), inputs, demography, self._start - dt.timedelta(self.lead))
        self._given = _capped(wanted)
        _note_excess(wanted[:, -1] - self._given[:, -1], inputs, demography)

    def sample(self) -> Values:
        def by_dose(key: str) -> list[Any]:
            pairs = zip(self.names, self.settings, strict=True)
            return [None if each.word(key) else draw(f"vaccine_{key} of {name}", each[key]) for name, each in pairs]

        found = {
            name: by_dose(name.removeprefix("vaccine_")) for name in (INFECTION, SEVERE_OUTCOMES, PASSING_ON, DELAY)
        }
        pairs = zip(found[SEVERE_OUTCOMES], found[INFECTION], strict=True)
        found[SEVERE_OUTCOMES] = [usual if own is None else own for own, usual in pairs]
        waning = {VACCINE_WANING: draw(VACCINE_WANING, self._waning["waning_days"])} if self.wanes else {}
        return {name: jnp.stack(each) for name, each in found.items()} | waning

    def given(self, days: int, pace: float = 1.0, since: int = 0) -> np.ndarray:
        """[region, lead + day, dose, band]: the share that has had each by evening, at a pace from some day on."""
        timeline, changed = np.arange(self.lead + days), self.lead + since - 1
        at = np.minimum(
            np.minimum(timeline, changed) + pace * np.maximum(timeline - changed, 0), self._given.shape[1] - 1
        )
        given = _between(self._given, at, np)
        return given if pace <= 1 else _capped(given)

    def protected(self, given: Any, parameters: Values) -> Array:
        """Like one region's `given`, once each dose has had time to work."""
        timeline, shares = np.arange(len(given)), list[Array]()
        for dose, settings in enumerate(self.settings):
            delay = parameters[DELAY][dose] if isinstance(settings["delay_days"], Prior) else settings["delay_days"]
            numbers: Any = jnp if isinstance(delay, Array) else np
            delayed = _between(jnp.asarray(given)[None, :, dose], numbers.maximum(timeline - delay, 0), numbers)[0]
            shares.append(jnp.minimum(delayed, shares[-1]) if shares else delayed)
        return jnp.stack(shares, axis=1)

    def course(self, protected: Array, parameters: Values) -> tuple[Array, Array]:
        """[lead + day, dose, band]: the hazard of each, and the share whose last it is and has not waned by evening."""
        before = jnp.pad(protected, ((1, 0), (0, 0), (0, 0)))[:-1]
        eligible = jnp.pad((protected + before)[:, :-1] / 2, ((0, 0), (1, 0), (0, 0)), constant_values=1)
        hazard = -jnp.log1p(-jnp.clip((protected - before) / (eligible - before + 1e-12), 0, 0.8))
        if not self.wanes:
            return hazard, protected - jnp.pad(protected[:, 1:], ((0, 0), (0, 1), (0, 0)))
        staying = jnp.exp(-(jnp.pad(hazard[:, 1:], ((0, 0), (0, 1), (0, 0))) + 1 / parameters[VACCINE_WANING]) / 2)

        def day(share: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
            return ((share * today[1] + today[0]) * today[1],) * 2

        return hazard, jax.lax.scan(day, jnp.zeros(hazard.shape[1:]), (protected - before, staying))[1]


def _between(by_day: Any, days: Any, numbers: Any) -> Any:
    """Along axis 1, at days that need not be whole."""
    whole, part = numbers.floor(days).astype(int), (days - numbers.floor(days)).reshape(1, -1, *[1] * (by_day.ndim - 2))
    return by_day[:, whole] * (1 - part) + by_day[:, numbers.minimum(whole + 1, by_day.shape[1] - 1)] * part


def _coverage(table: pd.DataFrame, doses: int, inputs: Inputs, demography: Demography, first: dt.date) -> np.ndarray:
    """[region, day from `first`, dose, band]. A weekly row's doses are spread over the days up to its date."""
    days = np.unique((table["date"] - pd.Timestamp(first)).dt.days)
    step = min(int(np.median(np.diff(days))), 31) if len(days) > 1 else 1
    shares = np.zeros((len(demography.people), days.max(initial=0) + 8, doses, len(demography.bands)))
    for at, (region, people) in enumerate(zip(inputs.study.regions or (), demography.people, strict=True)):
        for age, rows in table[table["region"] == region].groupby("age"):
            by_band = overlap([band_of(str(age))], demography.bands, people)[0] / (demography.shares[at] * people.sum())
            given = rows[[*map(dose_column, range(doses))]].to_numpy()[:, :, None] * by_band / step
            for back in range(step):
                shares[at, (rows["date"] - pd.Timestamp(first)).dt.days.to_numpy() - back] += given
    return shares.cumsum(axis=1)


def _capped(wanted: np.ndarray) -> np.ndarray:
    """No dose goes to more than have had the one before, and what cannot be given today waits."""
    given = np.zeros_like(wanted)
    for day in range(1, wanted.shape[1]):
        eligible = np.ones_like(wanted[:, day, 0])
        for dose in range(wanted.shape[2]):
            before = given[:, day - 1, dose]
            eligible = np.minimum(wanted[:, day, dose], before + _MOST_OF_THOSE_LEFT * (eligible - before))
            given[:, day, dose] = eligible
    return given


def _note_excess(excess: np.ndarray, inputs: Inputs, demography: Demography) -> None:
    regions = inputs.study.regions or []
    over = [
        f"{demography.bands[band].label} in {place(regions[region])} (by {excess[region, :, band].max():.1%})"
        for region, band in np.argwhere(excess.max(axis=1) > _LEAST_NOTED)
    ]
    notice = f"vaccination: there are more doses than people to have them, and they were capped: {listing(over)}."
    inputs.notices.extend([notice] * bool(over and notice not in inputs.notices))
