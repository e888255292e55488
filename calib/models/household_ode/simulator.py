"""Running the stochastic model at the twin's parameters, and measuring how far the two differ.

Early chance would swamp any comparison, so the simulator starts from the fitted state. Until there are enough
infections, its community infections arrive at the twin's rate, while its households already run by themselves.
It then has the twin's first cases, in households whose state is real. A fit that starts in mid-epidemic is led
like that through the weeks before its start, and those who were immune before them are picked at random. A variant
that arrives is led in the same way, until it has enough infections of its own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.compartments.equations import runge_kutta
from calib.compartments.expressions import total
from calib.compartments.table import INFECTIONS
from calib.models.household_ode.distancing import behaviour_at
from calib.models.household_ode.events import Calendar, Disease, run_epidemic
from calib.models.household_ode.flows import COMMUNITY
from calib.models.household_ode.histories import NONE, Defences
from calib.models.household_ode.immunity_flows import FIRST, VACCINE_WANING, WANING
from calib.models.household_ode.initial_state import TREND_DAYS, Region
from calib.models.household_ode.population import Population, build_population
from calib.models.household_ode.stages import stages_of
from calib.models.household_ode.twin import HouseholdOde
from calib.models.household_ode.vaccines import PASSING_ON
from calib.models.household_ode.variants import ADVANTAGE, REGIONAL_FACTOR, since_the_first
from calib.models.household_ode.walk import LEVELS, TRANSMISSION_WALK
from calib.models.protocol import HISTORY_DAYS, NAIVE, SEVERE, VARIANT, Simulation, Values

MOST_PEOPLE = 1_000_000
"""A larger region is simulated at this size, and scaled up."""
_ENOUGH_INFECTIONS = 2000
_MOST_INFECTED_AT_HANDOVER = 0.02
_FREE_GROWTH_UNTIL = 0.05
"""The growth rate is measured with no distancing and no walk, from the handover until this share is infected."""
_LEAST_GROWTH_KEPT = 0.7
"""Or until it has fallen to this share of what it was, as it soon does where R is near 1."""
_SETTLING_DAYS = 4
_OUTCOMES = {
    "early_growth_rate": "early growth rate",
    "ever_infected": "final share infected",
    "newly_infected": "share infected since the start",
    "home_share_total": "share caught at home",
    "severe": "infections weighted by their severity",
    "new_variants": "share infected by new variants",
}


class _Plan(NamedTuple):
    """For one region. Days begin HISTORY_DAYS before the study."""

    infections: Any
    """[day, tally, band]: the twin's, as from `run_epidemic`."""
    community: Any
    home_mixing: Any
    quarantine: Any
    infected_by_start: Any
    immune: Any
    """These two are [band]."""
    leading: Any
    """[variant, day, band]: the twin's infections in the community."""
    exposed: Any
    """The same shape: the susceptibility that is left to each, and for the first what vaccines alone leave."""
    protected: Any


class HouseholdSimulator:
    def __init__(self, twin: HouseholdOde, rng: np.random.Generator) -> None:
        self._twin = twin
        frame, demography = twin.households, twin.demography
        self._populations = [
            build_population(
                min(round(people.sum()), MOST_PEOPLE),
                people,
                frame.bands,
                frame.composition,
                demography.mixing["home"],
                rng,
            )
            for people in demography.people
        ]

    def prepare(self, parameters: Values) -> Any:
        twin = self._twin

        def plan(region: Region) -> _Plan:
            dynamics, beginning, whole = region.dynamics, region.beginning, region.whole
            states, by_class, tallies = runge_kutta(
                whole.dynamics, whole.initial, 2 * twin.steps_per_day, whole.classes
            )
            rates = sum(dynamics.daily[each][:, None, None] * dynamics.contacts[each][None] for each in COMMUNITY)
            exposed = dynamics.values["susceptibility"] * region.population
            # The twin's own home rate has z in it, which the simulator must not see.
            behaviour = behaviour_at(region.compliance, parameters)
            home = behaviour["home"] * region.home_factor
            daily = jnp.cumsum(rates * exposed[None, None], axis=2), home, behaviour["quarantine"]
            community, home, quarantine = map(_from_before, daily)
            history = region.history()
            outside = history[INFECTIONS] * (beginning.size[0] / beginning.size.sum(axis=0))[None]
            before = [outside, history[INFECTIONS] - outside, *[0 * outside] * (2 * len(whole.variants) - 2)]
            by_class = jnp.concatenate([jnp.stack(before, axis=1), by_class.sum(axis=1)])
            infections = [by_class[:, ::2].sum(axis=1), by_class[:, 1::2].sum(axis=1)]
            left = [jnp.ones_like(infections[0])]
            if whole.schedule:
                earlier = history[SEVERE], history[INFECTIONS], history[INFECTIONS]
                since = (tallies.get(name, tallies[INFECTIONS]).sum(axis=1) for name in (SEVERE, FIRST, NAIVE))
                infections += [*map(jnp.concatenate, zip(earlier, since, strict=True))]
                infections += list((by_class[:, ::2] + by_class[:, 1::2]).swapaxes(0, 1))
                midday = {name: each[:, twin.steps_per_day - 1] for name, each in states.items()}
                left = [_from_before(whole.exposed(midday, variant, passing=False)) for variant in whole.variants]
                left[0] /= _from_before(total(midday[pool.name] for pool in whole.exposed_to(0))) + 1e-12
            protected = whole.schedule.protected if whole.schedule else jnp.zeros(0)
            start = beginning.infected, beginning.immune
            leading = by_class[:, ::2].swapaxes(0, 1)
            return _Plan(
                jnp.stack(infections, 1), community, home, quarantine, *start, leading, jnp.stack(left), protected
            )

        def plans(keep: Array) -> _Plan:
            changes = parameters.keys() & {"compliance", LEVELS, TRANSMISSION_WALK}
            return twin.regions.map(plan, parameters | {name: keep * parameters[name] for name in sorted(changes)})

        transmission = twin.biology.transmission(parameters)
        values = twin.biology.values(parameters, transmission)
        factors = jax.vmap(since_the_first)(parameters.get(REGIONAL_FACTOR, jnp.ones((len(twin.regions.weights), 0))))
        return transmission, values, self._defences(parameters), factors, jax.lax.map(plans, jnp.array([1.0, 0.0]))

    def _defences(self, parameters: Values) -> Values:
        """The fields of `Defences` that all regions have alike."""
        if not (immunity := self._twin.immunity):
            return {}
        variants, protection = range(immunity.layers.variants), immunity.protection(parameters)
        escaped = [
            [immunity.escaped(parameters, one, other) if one < other else 0.0 for other in variants] for one in variants
        ]
        return {
            "transmissibility": immunity.against_the_first(parameters)[ADVANTAGE],
            "pace": immunity.pace(parameters, self._twin.biology.generation_days(parameters)),
            "escaped": jnp.array(escaped),
            "catching": protection.catching,
            "severity": protection.severity,
            "passing": 1 - jnp.pad(parameters.get(PASSING_ON, jnp.zeros(0)), (1, 0)),
        } | {name: parameters[name] for name in (WANING, VACCINE_WANING) if name in parameters}

    def run(self, prepared: Any, rng: np.random.Generator) -> Simulation:
        (transmission, values, shared, factors, plans), twin = prepared, self._twin
        shape = twin.households.infectious_shape / twin.settings.number("infectious_stages")
        stages = stages_of(twin.biology.history, jax.tree.map(np.array, values), len(twin.households.bands), shape)
        susceptibility = np.array(transmission.susceptibility)
        disease = Disease(stages, susceptibility, float(transmission.beta_h), float(transmission.size_exponent))
        fields: dict[str, Any] = {
            name: np.array(it, float) if np.ndim(it) else float(it) for name, it in shared.items()
        }
        alike = NONE._replace(
            is_used=bool(shared),
            waning_from=float(HISTORY_DAYS),
            lead=twin.immunity.vaccines.lead - HISTORY_DAYS if twin.immunity and twin.immunity.vaccines else 0,
            **fields,
        )
        infections, of_twin, of_simulator = [], [], []
        for region, people in enumerate(self._populations):
            fitted, free = (_Plan(*(np.array(each[which, region]) for each in plans)) for which in (0, 1))
            shares = self._twin.demography.shares[region]
            defences = alike._replace(transmissibility=alike.transmissibility * np.array(factors[region]))
            if self._twin.starts_midway:
                simulated = _simulate_from_midway(people, disease, defences, fitted, shares, rng)
                infections.append(simulated)
                of_twin.append(_since_the_start(fitted.infections, fitted))
                of_simulator.append(_since_the_start(simulated, fitted))
                continue
            simulated, handover = _simulate(people, disease, defences, fitted, shares, len(fitted.infections), rng)
            last = min(
                max(_end_of_free_growth(free.infections[:, :2].sum(axis=(1, 2))), handover + _SETTLING_DAYS + 7),
                len(free.infections),
            )
            unchecked, handover = _simulate(people, disease, defences, free, shares, last, rng)
            window = slice(min(handover + _SETTLING_DAYS, last - 2), last)
            infections.append(simulated)
            of_twin.append(_outcomes(fitted.infections, free.infections[window]))
            of_simulator.append(_outcomes(simulated, unchecked[window]))
        by_twin, by_simulator = (
            {name: np.array([each[name] for each in side]) for name in side[0]} for side in (of_twin, of_simulator)
        )
        tallies = np.moveaxis(np.array(infections), (2, 1), (0, 1))
        names = [SEVERE, FIRST, NAIVE, *map(VARIANT.format, twin.epidemic.variants)]
        parts = dict(zip(names, tallies[2:], strict=False))
        return Simulation(tallies[0] + tallies[1], by_twin, by_simulator, _OUTCOMES, parts)


def _from_before(by_day: Array) -> Array:
    return by_day[np.maximum(np.arange(-HISTORY_DAYS, len(by_day)), 0)]


def _end_of_free_growth(daily: np.ndarray) -> int:
    growth = np.diff(np.log(np.maximum(daily[HISTORY_DAYS:], 1e-300)))
    slowed = HISTORY_DAYS + np.append(np.flatnonzero(growth < _LEAST_GROWTH_KEPT * growth[0]), len(growth) + 1)[0]
    return int(min(np.searchsorted(np.cumsum(daily), _FREE_GROWTH_UNTIL), slowed))


def _simulate(
    people: Population,
    disease: Disease,
    defences: Defences,
    plan: _Plan,
    shares: np.ndarray,
    days: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int]:
    """Infections as shares of the population, which are the twin's before the handover, and that day."""
    size, twin = len(people.band), plan.infections[:days]
    daily = twin[:, :2].sum(axis=1)
    ever = np.cumsum(daily, axis=0)
    handover = _handover(daily, size)
    imported = plan.leading[0, :days] / np.maximum(
        (shares - plan.immune - ever + daily / 2) * plan.exposed[0, :days], 1e-12
    )
    imported[handover:] = 0
    calendar = Calendar(
        plan.community[:days], plan.home_mixing[:days], plan.quarantine[:days], imported, plan.immune / shares
    )
    simulated = run_epidemic(people, disease, calendar, rng, _in_region(defences, plan, size, 0 * shares)) / size
    simulated[:handover] = twin[:handover]
    return simulated, handover


def _handover(daily: np.ndarray, size: int) -> int:
    return (
        int(np.searchsorted(np.cumsum(daily.sum(axis=1)), min(_ENOUGH_INFECTIONS / size, _MOST_INFECTED_AT_HANDOVER)))
        + 1
    )


def _in_region(defences: Defences, plan: _Plan, size: int, counted: np.ndarray) -> Defences:
    if not defences.is_used:
        return defences
    imported = plan.leading[1:] / np.maximum(plan.exposed[1:], 1e-12)
    for hazard, infections in zip(imported, plan.leading[1:], strict=True):
        hazard[_handover(infections, size) :] = 0
    protected = np.ascontiguousarray(np.moveaxis(plan.protected, 0, -1))
    return defences._replace(protected=protected, counted=counted, imported=imported)


def _simulate_from_midway(
    people: Population, disease: Disease, defences: Defences, plan: _Plan, shares: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    led, twin, size = slice(HISTORY_DAYS - TREND_DAYS, HISTORY_DAYS), plan.infections, len(people.band)
    earlier = np.maximum(plan.infected_by_start - twin[led, :2].sum(axis=(0, 1)), 0)
    immune, imported = plan.immune + earlier, np.zeros_like(twin[:, 0])
    left = shares - immune - np.cumsum(twin[led, :2].sum(axis=1), axis=0)
    imported[led] = twin[led, 0] / np.maximum(left * plan.exposed[0, led], 1e-12)
    calendar = Calendar(plan.community, plan.home_mixing, plan.quarantine, imported, immune / shares)
    defences = _in_region(defences, plan, size, earlier / np.maximum(immune, 1e-12))
    simulated = run_epidemic(people, disease, calendar, rng, defences) / size
    simulated[:HISTORY_DAYS] = twin[:HISTORY_DAYS]
    return simulated


def _since_the_start(infections: np.ndarray, plan: _Plan) -> dict[str, float]:
    outcomes = _totals(infections[HISTORY_DAYS:])
    newly = {"newly_infected": infections[HISTORY_DAYS:, :2].sum()}
    return {"ever_infected": plan.infected_by_start.sum() + outcomes.pop("ever_infected")} | newly | outcomes


def _outcomes(infections: np.ndarray, growing: np.ndarray) -> dict[str, float]:
    daily = growing[:, :2].sum(axis=(1, 2))
    slope = np.polyfit(np.arange(len(daily)), np.log(np.maximum(daily, 1e-9 * daily.max() + 1e-300)), 1)[0]
    return {"early_growth_rate": slope} | _totals(infections)


def _totals(infections: np.ndarray) -> dict[str, float]:
    community, home, *tallies = infections.sum(axis=(0, 2))
    totals = {"ever_infected": community + home, "home_share_total": home / max(community + home, 1e-300)}
    if tallies:
        severe, first, _, _, *new = tallies
        totals |= {"ever_infected": first, "severe": severe} | ({"new_variants": sum(new)} if new else {})
    return totals
