"""Cases, admissions, deaths and bed occupancy: delayed, scaled, and negative binomial."""

from typing import cast

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from numpyro import distributions

from calib.ages import OLDEST
from calib.likelihoods import noise
from calib.likelihoods.correlation import CORRELATION, MEMORY, Correlation
from calib.likelihoods.delays import gamma_by_day, spread_over_stay
from calib.likelihoods.stream import Data, Draws
from calib.likelihoods.surveillance import SurveillanceStream
from calib.models.protocol import EpidemicFrame, Latent, Values
from calib.models.sampling import draw, draw_pooled
from calib.models.walks import IS_NOISE, Knots, continued, draw_walk
from calib.study.parameters import read_defaults
from calib.study.priors import quantile
from calib.study.schema import Counts
from calib.study.values import WEEKDAYS
from calib.tables.inputs import Dataset

_TREND_DAYS, _DRIFT_DAYS = 30, 7
_LATENT_DAYS = 3
_WALK = "ascertainment_walk"
_NOISE = ("dispersion", CORRELATION)
_STAY = ("stay_mean_days", "stay_sd_days")


def risk_if_symptomatic(kind: str) -> np.ndarray:
    """[year of age], before the series' own `ascertainment`."""
    severity = read_defaults("observation")["severity"]
    admitted, dies = (np.repeat(severity[row], 5) for row in ("admitted_if_symptomatic", "dies_if_admitted"))
    return {"cases": np.ones(OLDEST), "admissions": admitted, "occupancy": admitted, "deaths": admitted * dies}[kind]


class CountStream(SurveillanceStream):
    def __init__(self, dataset: Dataset, frame: EpidemicFrame, fitted_days: int | None = None) -> None:
        """`fitted_days` is for a frame that runs on past the study's end. Later rows are of final counts."""
        super().__init__(dataset, frame)
        assert isinstance(dataset.spec, Counts)
        rows = dataset.rows
        self._least, self._most = rows["count"].to_numpy(), rows.get("count_at_most", rows["count"]).to_numpy()
        self._censored = np.flatnonzero(self._most > self._least)
        self.observed = (self._least + self._most) // 2
        """A censored count stands as the middle of its range, and so does a replicate that falls in that range."""
        periods = np.broadcast_to(rows.get("period_days", dataset.spec.period_days), len(rows))[:, None]
        lags = np.arange(periods.max())
        self._days, place = np.unique(self.day[:, None] - np.minimum(lags, periods - 1), return_inverse=True)
        self.first_day = self._days[0]
        self._place = place.reshape(len(rows), len(lags))
        self._covered = None if periods.min() == periods.max() else lags[None] < periods
        self._arrived = _share_arrived(dataset.spec, frame, self._days[self._place])
        if self._arrived is not None and fitted_days:
            self._arrived[self.day >= fitted_days] = 1
        self._weekday = (self._days + frame.start.weekday()) % 7
        self._weekday_spread = self.settings.number("weekday_spread") if (periods % 7).any() else 0.0
        self.people = dataset.spec.people or 1
        """In a network model, whose frame has shares."""
        people = self.people * frame.people.sum(axis=1)[:, None, None]
        self._weights = people * self.band_weights(frame.symptom_profile, risk_if_symptomatic(dataset.spec.kind))
        self.filled |= {"weekday_spread": self._weekday_spread, "cumulative": False}
        self.dims |= {
            "ascertainment": ("series", "region"),
            "ascertainment_spread": ("series",),
            "ascertainment_trend": ("series",),
            "dispersion": ("series",),
        }
        if self._weekday_spread:
            self.dims["weekday_effect"] = ("weekday_series", "weekday")
        self._knots = Knots(0, _DRIFT_DAYS, frame.days) if self.settings["ascertainment_drift"] != 0 else None
        if self._knots:
            self.dims |= {"ascertainment_drift": ("drifting_series",), _WALK: ("drifting_series", "drift_week")}
            self.coords["drift_week"] = self._knots.labels(frame.start)
        self._log_tests = _log_relative_tests(rows, periods[:, 0]) if "tests" in rows else None
        self._scalars = ["dispersion", "ascertainment_trend"]
        self._correlation = None
        if self.settings[CORRELATION] != 0:
            self._correlation = Correlation(self.labels, self.day, self._most == self._least)
            self._scalars += [CORRELATION, MEMORY]
            self.dims |= dict.fromkeys((CORRELATION, MEMORY), ("correlated_series",))
        if self._log_tests is not None:
            self._scalars.append("tests_exponent")
            self.dims["tests_exponent"] = ("tested_series",)
        self._is_level = dataset.spec.is_level
        if self._is_level:
            self._scalars += _STAY
            self.dims |= dict.fromkeys(_STAY, ("occupancy_series",))

    def sample(self) -> Values:
        settings = self.settings
        own = super().sample()
        with numpyro.handlers.infer_config(config_fn=lambda site: {IS_NOISE: site["name"].endswith(_NOISE)}):
            own |= {name: draw(name, settings[name]) for name in self._scalars}
        own["ascertainment"], own["ascertainment_spread"] = draw_pooled(
            "ascertainment",
            settings["ascertainment"],
            "ascertainment_spread",
            settings["ascertainment_spread"],
            len(self.frame.regions),
        )
        if self._weekday_spread:
            effects = jnp.exp(
                numpyro.sample("weekday_effect", distributions.ZeroSumNormal(self._weekday_spread, (len(WEEKDAYS),)))
            )
            own["weekday_effect"] = effects / effects.mean()
        if self._knots:
            drift = "ascertainment_drift"
            own[_WALK], own[drift] = draw_walk(_WALK, drift, settings[drift], self._knots.count)
        return own

    def with_future(self, own: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        if not self._knots:
            return dict(own)
        steps = rng.standard_normal((len(own[_WALK]), self._knots.count - own[_WALK].shape[1]))
        return {**own, _WALK: continued(own[_WALK], own["ascertainment_drift"][:, None] * steps)}

    def delay_after(self, own: Values, latent_days: Array) -> Array:
        to_event = super().delay_after(own, latent_days)
        if not self._is_level:
            return to_event
        mean, sd = (self.plain_if_fixed(own, name) for name in _STAY)
        return spread_over_stay(to_event, mean, sd, self.timeline)

    def expect(self, own: Values, latent: Latent) -> Array:
        epidemic = latent.epidemic
        assert epidemic is not None
        weights = self._weights * own["ascertainment"][:, None, None] * epidemic.symptomatic[None, :, None]
        events = jnp.einsum("trb,rbg->trg", epidemic.infections, weights)
        daily = self.convolve(self.delay(own, epidemic), events, self._days)
        reporting = self.drift(own, self._days)
        if "weekday_effect" in own:
            reporting = reporting * own["weekday_effect"][self._weekday]
        if self._is_level:
            reporting = reporting * own["stay_mean_days"]
        daily = daily * reporting[:, None, None]
        by_lag = daily[self._place, self.region[:, None], self.group[:, None]]
        by_row = (by_lag if self._arrived is None else by_lag * self._arrived).sum(axis=1, where=self._covered)
        return by_row if self._log_tests is None else by_row * jnp.exp(own["tests_exponent"] * self._log_tests)

    def drift(self, own: Values, days: np.ndarray) -> Array:
        """[day of `days`]: ascertainment, relative to that on the series' first day."""
        reporting = jnp.exp(own["ascertainment_trend"] * (days - self.first_day) / _TREND_DAYS)
        if self._knots:
            weights = self._knots.weights(days) - self._knots.weights(self._days[:1])
            reporting = reporting * jnp.exp(own[_WALK] @ weights)
        return reporting

    def infected_behind(self, own: Values, symptomatic: Array) -> Array:
        """Roughly, from the counts alone: the mean share infected since the start, with weights 1 − (day / days)².

        `symptomatic[band]` is the share of all infections that have symptoms and are in the band.
        """
        elapsed = (self.day - quantile(self.settings["delay_mean_days"], 0.5) - _LATENT_DAYS) / self.frame.days
        weighted = (self.observed * (1 - 1.5 * elapsed + 0.5 * elapsed**3)) @ (elapsed >= 0)
        seen = own["ascertainment"] @ (self._weights.sum(axis=2) @ symptomatic)
        return weighted / seen / (own["stay_mean_days"] if self._is_level else 1)

    def log_likelihood_of(self, counts: Data, own: Values, latent: Latent) -> Array:
        """[row], for `counts` like `observed`, each given those before it."""
        expected, at = self.expect(own, latent), self._censored
        means = self._correlation.means(counts, expected, own) if self._correlation else expected
        terms = noise.negative_binomial(counts, means, own["dispersion"])
        if not len(at):
            return terms
        within = noise.negative_binomial_between(self._least[at], self._most[at], means[at], own["dispersion"])
        return terms.at[at].set(jnp.where(counts[at] == self.observed[at], within, terms[at]))

    def replicate(self, own: Draws, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        counts, at = self.continued(own, expected, 0, rng), self._censored
        is_hidden = (self._least[at] <= counts[:, at]) & (counts[:, at] <= self._most[at])
        counts[:, at] = np.where(is_hidden, self.observed[at], counts[:, at])
        return counts

    def continued(self, own: Draws, expected: np.ndarray, known: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, row after the first `known`]: new counts, which follow on from the observed ones."""
        if not self._correlation:
            return noise.draw_negative_binomial(expected[:, known:], own["dispersion"][:, None], rng)

        def count(row: int, mean: np.ndarray) -> np.ndarray:
            return self.observed[row] if row < known else noise.draw_negative_binomial(mean, own["dispersion"], rng)

        return self._correlation.in_turn(expected, own, count)[:, known:]


def _log_relative_tests(rows: pd.DataFrame, periods: np.ndarray) -> np.ndarray:
    """[row]: tests a day, over those of its stratum's first week. A row yet to come has those of the last week."""
    dated = rows.assign(rate=rows["tests"] / periods).reset_index(drop=True)
    relative, week = np.empty(len(rows)), pd.Timedelta(days=7)
    for _, stratum in dated.groupby(["region", "age"]):
        known = stratum.dropna(subset="rate")
        first = known["rate"][known["date"] < known["date"].min() + week].mean()
        last = known["rate"][known["date"] > known["date"].max() - week].mean()
        relative[stratum.index] = stratum["rate"].fillna(last) / first
    return np.log(relative)


def _share_arrived(spec: Counts, frame: EpidemicFrame, days: np.ndarray) -> np.ndarray | None:
    """Like `days`: of each day's final count, the share that was in the file when it was drawn up."""
    if (delay := spec.reporting_delay) is None or delay.as_of is None:
        return None
    waited = np.maximum((delay.as_of - frame.start).days - days, 0)
    mean, sd = (cast(Array, np.array(value)) for value in (delay.mean_days, delay.sd_days))
    return np.cumsum(gamma_by_day(mean, sd, waited.max() + 1))[waited]
