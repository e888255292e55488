"""The clusters' twin. One cluster is in within_cluster.py, and the links between them in between_clusters.py."""

from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.household_theory.transmission import Transmission, spells_of
from calib.models.network.clusters.between_clusters import Town
from calib.models.network.clusters.rules import household_kinds, layout_of, rules_of
from calib.models.network.clusters.within_cluster import LARGEST_UNIT, Disease, Unit
from calib.models.network.introductions import LAGS, Illness, Response, after, gamma_by_lag
from calib.models.network.runs import Batch
from calib.models.network.setup import Setup
from calib.models.network.twin import NetworkTwin, broadcasting, spread_of
from calib.models.protocol import Values

_MOST_PEOPLE_LINKED = 1000
_TIME_STEPS = 50
_NEVER_RECOVERS, _FOR_EVER = 1e-7, 1e5


class ClustersTwin(NetworkTwin):
    model = "clusters"
    exact_at_every_size = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._layout, self._days = layout_of(setup), float(min(rules_of(setup).days, _FOR_EVER))
        self.has_households = setup["disease"] == "seir"
        self._linked = bool(self._layout.schools or self._layout.extra_contacts or self._layout.extra_chance)
        kinds, shares = household_kinds(setup)
        self._adults = np.bincount(kinds[:, 1:].sum(axis=1), shares)
        """The share of households with each number of them."""

    def transmission(self, at: Setup) -> Transmission:
        disease, days = self._disease(at), np.arange(int(12 * self.setup["infectious_days"]))
        lengths = jnp.pad(disease.recover * (1 - disease.recover) ** days, (1, 0))
        return Transmission.by_pair(
            jnp.outer(disease.hazard, jnp.ones(2)), jnp.ones(2), spells_of(lengths, lengths, coarse=at.on("by_date"))
        )

    @property
    def people_in_a_run(self) -> float:
        return self._layout.households * (1 + float(self._adults @ np.arange(len(self._adults))))

    def illness(self, at: Setup) -> Illness:
        if not self.has_households:
            cause = "nobody recovers, so cases have no generation time"
            raise self.setup.refusal("disease", cause, "Fit them under a wave2 scenario.")
        latent, infectious = at["latent_days"], at["infectious_days"]
        spread = (latent * (latent - 1) + infectious * (infectious - 1)) ** 0.5
        return Illness(at["symptomatic_share"], at["incubation_days"], latent + infectious, spread)

    @broadcasting
    def response(self, at: Setup) -> Response:
        """An introduction falls on anyone. Beyond its own unit, it spreads as the seed child's outbreak does."""
        self.illness(at)  # which may refuse
        disease, times = self._disease(at), np.arange(1.0, LAGS + 1)
        town = Town(self._units(self._layout.households), disease, times)
        local, mean, variance = town.from_anyone(at["latent_days"])
        others = local * gamma_by_lag(mean, jnp.sqrt(variance))
        if self._linked:
            raw = self.raw_outcomes(at)
            beyond = (self._course(at, times) - town.in_seeds_unit()).sum(axis=1)
            beyond *= self.outcomes(at)["infections"] / raw["infections"]
            latent = gamma_by_lag(at["latent_days"], 1.0)
            others += after(jnp.maximum(jnp.diff(beyond, prepend=0), 0), latent)
        one = jnp.ones(())
        return Response(others + 1e-9, one, one, one, {})

    def group(self, size: int) -> dict[str, Any]:
        if not self.has_households:
            cause = "nobody recovers, so an outbreak has no final size"
            raise self.setup.refusal("disease", cause, "Fit outbreaks under a wave2 scenario.")
        households = self._unit_of(size).children
        childcare = "grandparents" if self.setup["childcare"] == "grandparents" else "clusters"
        closed = {"extra": "no", "extra_contacts": 0.0, "days": "unlimited", "childcare": childcare}
        closed |= {"by_date": "no", "community_series": "constant"}
        return closed | {"households": households, "cluster_size": households}

    @broadcasting
    def raw_spread(self, at: Setup, size: int) -> Values:
        unit = self._unit_of(size)
        others = size - 1 - unit.sets(True).sum(axis=1)
        return spread_of(
            *unit.expectations(self._disease(at), True, np.column_stack([others == 0, others])).sum(axis=0)
        )

    def infected_in_group(self, batch: Batch, size: int) -> np.ndarray:
        return batch.outcomes["infections"] * (batch.outcomes["population"] == size)

    def _unit_of(self, size: int) -> Unit:
        """The likeliest number of households in a cluster of this many people."""
        most = 1 if self.setup["childcare"] == "grandparents" else size // 2
        chances = [np.pad(self._adults_in(count), (0, size))[size - count] for count in range(1, most + 1)]
        if size > LARGEST_UNIT or not any(chances):
            cause = f"the twin has no cluster of {size} people, with one child in each household"
            raise self.setup.refusal("adults_at_home", cause, f"Give clusters of up to {LARGEST_UNIT} that it allows.")
        children = int(np.argmax(chances)) + 1
        return Unit(children, size - children)

    def _adults_in(self, households: int) -> np.ndarray:
        return reduce(np.convolve, [self._adults] * households)

    def _disease(self, at: Setup) -> Disease:
        chance = jnp.clip(at["transmission"] * jnp.array([at["child_infectivity"], 1]), 1e-12, 1 - 1e-6)
        return Disease(chance, jnp.asarray(_NEVER_RECOVERS if at["disease"] == "si" else 1 / at["infectious_days"]))

    def _units(self, households: int) -> dict[Unit, float]:
        """The mean number of each."""
        whole, left = divmod(households, self._layout.cluster_size)
        units: dict[Unit, float] = {}
        for children, count in filter(all, ((self._layout.cluster_size, whole), (left, 1))):
            shares = self._adults_in(children)
            units |= {Unit(children, int(adults)): count * shares[adults] for adults in np.flatnonzero(shares > 1e-5)}
        if max(map(sum, units)) > LARGEST_UNIT:
            cause = f"the twin takes clusters of up to {LARGEST_UNIT} people"
            raise self.setup.refusal("cluster_size", cause, "Use the simulator.")
        return units

    def outcomes(self, at: Setup) -> Values:
        """Only extra contacts without a school need the correction. It must not infect more people than there are."""
        if self._layout.schools or not self._linked:
            return self.raw_outcomes(at)
        most = {"infections_children": 1.0, "infections": 1 + float(self._adults @ np.arange(len(self._adults)))}
        return {
            name: jnp.minimum(it, most[name] * self._layout.households) for name, it in super().outcomes(at).items()
        }

    @broadcasting
    def raw_outcomes(self, at: Setup) -> Values:
        total = self._course(at, (np.arange(_TIME_STEPS) + 1) * self._days / _TIME_STEPS)[-1]
        return {"infections": total.sum(), "infections_children": total[0]}

    def _course(self, at: Setup, times: np.ndarray) -> Array:
        """[time, class]: those infected by each of some evenly spaced times."""
        layout, disease, parts = self._layout, self._disease(at), max(self._layout.schools, 1)
        # With school in two groups, it is the seed's.
        town = Town(self._units(-(-layout.households // parts)), disease, times)
        course, people = town.in_seeds_unit(), town.people
        extra = at["extra_chance"] * at.on("extra") * np.diag(people)
        extra += 2 * layout.extra_contacts * people / (parts * people.sum()) ** 2
        if self._linked:
            if people.sum() > _MOST_PEOPLE_LINKED:
                cause = f"with school or extra contacts, the twin takes up to {_MOST_PEOPLE_LINKED:,} people"
                raise at.refusal("households", cause, "Use the simulator.")
            far = disease.link[:, None] * (extra + (layout.schools > 0) * np.diag([people[0], 0]))
            course += town.through_hits(far, 0.0 if at["disease"] == "si" else at["latent_days"])
        if parts > 1:  # the other group has the same outbreak, from the first extra link that reaches it
            sent = jnp.diff(course @ (disease.link * extra.sum(axis=1)), prepend=0)
            pressure = jnp.convolve(sent, -jnp.expm1(-(times - times[0] / 2) / town.link_days))[: len(times)]
            reached = jnp.diff(-jnp.expm1(-pressure), prepend=0)
            course += jnp.column_stack([jnp.convolve(reached, each)[: len(times)] for each in course.T])
        return course
