"""Proportions by date: a variant's share of sequences, a prevalence survey, and the positivity of tests."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from numpyro.distributions import Distribution

from calib.errors import problem, suggestion
from calib.models.protocol import VARIANT, Incubation, Latent, Twin, Values
from calib.models.sampling import draw, plain_if_fixed
from calib.models.walks import IS_NOISE
from calib.observations import noise
from calib.observations.dated import SurveillanceStream
from calib.observations.delays import spread_over_stay
from calib.observations.serology import weekly_shares
from calib.observations.shapes import Figure
from calib.observations.stream import Draws, Statistic, misfit
from calib.study.data_keys import Positivity, Prevalence, VariantShare
from calib.tables.reader import Reader
from calib.tables.surveillance import PROPORTIONS, tidy_serology
from calib.tables.table import Table
from calib.text import fold

_OVERDISPERSION = "overdispersion"
_TINY = 1e-12
_POSITIVE_FROM = 0.6
"""Of the incubation period: tests turn positive before symptoms do."""


class ProportionStream(SurveillanceStream):
    """Beta-binomial, with odds that scatter by a like factor whether the proportion is small or large."""

    spec: VariantShare | Prevalence | Positivity
    columns, unit = PROPORTIONS, "sample"
    label: str

    def tidied(self, table: Table, read: Reader) -> Self:
        return replace(self, rows=tidy_serology(table, self.spec, read.scope, read.notices))

    def link(self, twin: Twin) -> None:
        super().link(twin)
        self.observed, self._tested = self.rows["positive"].to_numpy(), self.rows["tested"].to_numpy()
        self._own = [name for name in self.parameters if name not in self.dims]
        shared = {_OVERDISPERSION: "proportion_series", "sensitivity": "survey", "specificity": "survey"}
        self.dims |= {name: (shared.get(name, f"{self.spec.kind}_series"),) for name in self._own}

    def sample(self) -> Values:
        with numpyro.handlers.infer_config(config_fn=lambda site: {IS_NOISE: site["name"].endswith(_OVERDISPERSION)}):
            return super().sample() | {name: draw(name, self.settings[name]) for name in self._own}

    @abstractmethod
    def share(self, own: Values, latent: Latent) -> Array: ...

    def expect(self, own: Values, latent: Latent) -> Array:
        return jnp.clip(self.share(own, latent), _TINY, 1 - _TINY)

    def _ill(self, own: Values, latent: Latent, part: str = "") -> Array:
        """[row]: the share of its people who fall ill and are tested on its day, were all of them tested."""
        epidemic = latent.epidemic
        assert epidemic is not None
        weights = self.people_weights() * epidemic.symptomatic[None, :, None]
        people = jnp.einsum("trb,rbg->trg", epidemic.part(part), weights)
        return self.as_share(self.delay_after(own, epidemic.incubation), people)

    def distribution(self, own: Values, expected: Array) -> Distribution:
        return noise.BetaBinomial(*_shapes(expected, own[_OVERDISPERSION]), self._tested, validate_args=False)

    def replicate(self, own: Draws, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shapes = _shapes(np.clip(np.nan_to_num(expected), _TINY, 1 - _TINY), own[_OVERDISPERSION][:, None])
        return noise.draw_binomial(self._tested, rng.beta(*shapes), rng)

    def statistics(self, data: np.ndarray) -> Iterator[Statistic]:
        yield from (Statistic("total", region, each.sum(axis=1)) for region, _, each in self.by_date(data))
        yield misfit(data)

    def figure(self, labels: pd.DataFrame, data: np.ndarray) -> Figure:
        return weekly_shares(self, data, self.label)

    def quantity_labels(self) -> dict[str, str]:
        return {name: each.label for name, each in self.parameters.items() if each.label}


def _shapes(share: Array | np.ndarray, overdispersion: Array | np.ndarray) -> tuple[Array, Array]:
    """The variance of the log odds is then about overdispersion²."""
    variance = overdispersion**2 + 1e-8
    return 1 / (variance * (1 - share)), 1 / (variance * share + 1e-10)  # type: ignore[return-value]


class VariantShareStream(ProportionStream):
    spec: VariantShare
    keys, label = VariantShare, "Share that is the variant"

    def link(self, twin: Twin) -> None:
        super().link(twin)
        known = {fold(name): name for name in self.frame.variants[1:]}
        if fold(self.spec.variant) not in known:
            remedy = (
                suggestion(self.spec.variant, known.values())
                if known
                else "Add it to [[variants]], with its `arrival`."
            )
            raise problem(self.where, f"no variant called '{self.spec.variant}' arrives in the study", remedy)
        self._variant = known[fold(self.spec.variant)]

    def share(self, own: Values, latent: Latent) -> Array:
        share = self._ill(own, latent, VARIANT.format(self._variant)) / (self._ill(own, latent) + 1e-30)
        return share + own["misclassified"] * (1 - 2 * share)

    def assumptions(self) -> Iterable[str]:
        yield "The sequences of {} are a fair sample of those with symptoms. Targeted ones overstate a new variant."


class PrevalenceStream(ProportionStream):
    spec: Prevalence
    keys, label, informs = Prevalence, "Positive", ("ever_infected", "R")

    def delay_after(self, own: Values, incubation: Incubation) -> Array:
        start = super().delay_after(own, Incubation(*(_POSITIVE_FROM * each for each in incubation)))
        mean = plain_if_fixed(own, "positive_days", self.settings)
        return spread_over_stay(start, mean, mean / 2, self.timeline)

    def share(self, own: Values, latent: Latent) -> Array:
        epidemic = latent.epidemic
        assert epidemic is not None
        people = jnp.einsum("trb,rbg->trg", epidemic.infections, self.people_weights())
        positive = own["positive_days"] * self.as_share(self.delay_after(own, epidemic.incubation), people)
        return noise.chance_of_positive(jnp.minimum(positive, 1), own["sensitivity"], own["specificity"])

    def assumptions(self) -> Iterable[str]:
        yield "{} is a random sample. Everyone infected is positive for positive_days, from just before any symptoms."


class PositivityStream(ProportionStream):
    spec: Positivity
    keys, label, informs = Positivity, "Positive", ("R",)

    def share(self, own: Values, latent: Latent) -> Array:
        ill = self._ill(own, latent)
        return ill / (ill + own["other_illness"])

    def assumptions(self) -> Iterable[str]:
        yield "In {}, other illnesses that lead to a test are as common throughout. A wave of one lowers positivity."
