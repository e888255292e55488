"""The bubbles' twin. Its message passing is in messages.py."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.household_theory.transmission import Transmission
from calib.models.network.bubbles import pairing
from calib.models.network.bubbles.messages import Messages, distinct_kinds
from calib.models.network.bubbles.population import AGE_GROUPS, fatality_of, population_of, trait_weights
from calib.models.network.introductions import LAGS, Illness, Response, after, gamma_by_lag
from calib.models.network.random_numbers import root_key
from calib.models.network.runs import Batch
from calib.models.network.setup import Setup
from calib.models.network.twin import Course, Luck, NetworkTwin, broadcasting
from calib.models.protocol import HISTORY_DAYS, Values

_R_STEP, _FIRST_COUNTED_STEP, _PILOT_SEEDS = 4, 5, 50
_RUNS_FOR_R = 200
_LOCAL_GENERATIONS, _NEWTON_STEPS = 8, 6
_DEPLETION = 1.5
"""How much faster transmission falls than the susceptibles do, since the most exposed go first."""
_ERROR_WITHOUT_BUBBLES, _OTHERS_THAT_ADD_ERROR = 0.3, 2.0
"""The error in the trend's R, as a multiple of `r_error`, is measured. It grows with the outbreak that a hit starts."""
_SLOPE_OF_A_WALK = 6 / 5
"""The variance of a line's slope through a random walk, over that of the walk's mean step."""
_FEWEST_HITS = 30
"""Keeps the chance in a dying epidemic finite."""
_TRAITS = ("susceptibility", "transmissibility")


class BubblesTwin(NetworkTwin):
    model = "bubbles"
    bands = AGE_GROUPS
    grows_with_r, has_outside, level = True, False, "initial_incidence"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # The people of the simulator's seed 0.
        population = population_of(setup, root_key(0, 0))
        self.has_households = all(setup.is_word(trait, "by_age") for trait in _TRAITS)
        traits = np.column_stack([each for trait in _TRAITS for each in trait_weights(setup, population, trait)])
        # Classes that cannot differ in either trait are one.
        self._traits, merged = np.unique(traits.round(12), axis=0, return_inverse=True)
        planned = pairing.bubbles_of(setup, population, np.random.default_rng(root_key(0, 1)).spawn(1)[0])
        self._has_bubbles = not setup.is_word("pairing", "none")
        self._people = int(population.members.sum())
        self._kinds = distinct_kinds(
            population, np.eye(len(self._traits))[merged], fatality_of(setup, population), planned
        )

    def transmission(self, at: Setup) -> Transmission:
        susceptibility, infectivity = (jnp.array([at[f"child_{trait}"], 1, at[f"older_{trait}"]]) for trait in _TRAITS)
        one = jnp.ones(())
        exponent = one * (self.setup["dependence"] == "frequency")
        return Transmission(2 * at["tau_h"] * one, exponent, one, susceptibility, infectivity, jnp.ones(3))

    @property
    def people_in_a_run(self) -> float:
        return self._people

    def illness(self, at: Setup) -> Illness:
        return Illness(1.0, at["incubation_days"], at["generation_days"], at["generation_sd_days"])

    @broadcasting
    def response(self, at: Setup) -> Response:
        """To a hit from the mean field. `_onward` is [lag]: the hits that follow, for each infection and unit of ε."""
        infected, pressure = self._messages(at.changed(epsilon=0.0)).after_a_hit(_LOCAL_GENERATIONS)
        by_lag = [gamma_by_lag(at["generation_days"], at["generation_sd_days"])]
        for _ in range(_LOCAL_GENERATIONS):
            by_lag.append(after(by_lag[-1], by_lag[0]))
        others, one = jnp.maximum(infected[1:], 0) @ jnp.stack(by_lag[:-1]) + 1e-9, jnp.ones(())
        onward = pressure @ jnp.stack(by_lag) / (1 + others.sum()) + 1e-20
        return Response(others, one, one, one, {"_onward": onward, "local_outbreak": 1 + others.sum()})

    def over_a_term(self, at: Setup, response: Response) -> Values:
        return {"onward_hits": at["epsilon"] * response.results["_onward"].sum()}

    def trend(self, at: Setup, response: Response, days: np.ndarray, error: Array, luck: Luck | None) -> Array:
        others = response.others.sum()
        error **= jnp.hypot(1, others / _OTHERS_THAT_ADD_ERROR) if self._has_bubbles else _ERROR_WITHOUT_BUBBLES
        hits, wait = self._hits(at, response, days, error)
        if luck is None:
            return hits
        # Each hit leads to a Poisson number more, in proportion to its outbreak's size, which is taken to be geometric.
        count = luck.people * at["initial_incidence"] * jnp.sum(hits * (days >= 0))
        variance = _SLOPE_OF_A_WALK * (2 - 1 / (1 + others)) / (count + _FEWEST_HITS)
        # A typical epidemic falls behind the mean one, which a few large ones raise.
        log_factor = luck.score * jnp.sqrt(variance) - variance * days[-1] / (2 * wait)
        return self._hits(at, response, days, error * jnp.exp(log_factor))[0]

    def _hits(self, at: Setup, response: Response, days: np.ndarray, factor: Array) -> tuple[Array, Array]:
        """From the mean field at a constant ε: Kermack and McKendrick's curve, from Lotka's growth rate.

        Also the mean wait from one to the next.
        """
        lags, growth = np.arange(LAGS), jnp.zeros(())
        pressure = factor * at["epsilon"] * response.results["_onward"] * (1 + response.others.sum())
        for _ in range(_NEWTON_STEPS):
            weights = pressure * jnp.exp(-growth * lags)
            wait = weights @ lags / weights.sum()
            growth += jnp.log(weights.sum()) / wait
        first = jnp.exp(growth * days[0]) / (1 + response.others @ jnp.exp(-growth * lags))
        slowing = 2 * _DEPLETION * (1 + response.others.sum()) / wait * at["initial_incidence"] * first
        rate = jnp.sqrt(growth**2 + slowing)
        # The logs of (1 ± growth / rate) / 2. Their product is known, which spares a difference of near equals.
        larger = jnp.log((rate + jnp.abs(growth)) / (2 * rate))
        smaller = jnp.log(slowing / (4 * rate**2)) - larger
        rising, falling = jnp.where(growth > 0, larger, smaller), jnp.where(growth > 0, smaller, larger)
        half = rate * (days - days[0]) / 2
        return first * jnp.exp(-2 * jnp.logaddexp(falling + half, rising - half)), wait

    def _messages(self, at: Setup) -> Messages:
        traits = (
            self._traits[:, first : first + 3] @ jnp.array([1, at[f"child_{trait}"], at[f"older_{trait}"]])
            for first, trait in zip((0, 3), _TRAITS, strict=True)
        )
        return Messages(at, self._kinds, *traits)

    def growth(self, at: Setup, reproduction: Array, days: int) -> Course:
        """Generations become days through a gamma generation time (Wallinga and Lipsitch 2007)."""
        spread = (at["generation_sd_days"] / at["generation_days"]) ** 2
        growth = (reproduction**spread - 1) / (spread * at["generation_days"])
        incidence = at["initial_incidence"] * jnp.exp(jnp.clip(growth * np.arange(-HISTORY_DAYS, days), -50, 50))
        return Course(incidence, jnp.ones(()), jnp.asarray(at["incubation_days"]))

    def simulated_incidence(self, at: Setup, simulate: Callable[[Setup, int], Batch], days: int, people: int) -> Any:
        """The simulator has generations and no days, so it gives only the rate of growth."""
        return np.asarray(self.growth(at, np.nanmean(simulate(at, _RUNS_FOR_R).outcomes["R"]), days).incidence)

    @broadcasting
    def raw_outcomes(self, at: Setup) -> Values:
        people, generations = self._people, at.count("generations")
        messages, seeds = self._messages(at), at["seeds"]
        if at.is_word("seeds", "auto"):
            trial = np.clip(people // 400, 1, _PILOT_SEEDS)
            pilot = messages.infected(trial, _R_STEP - 1)[-1].sum()
            seeds = jnp.maximum(at["infected_before_r"] * people * trial / pilot, 1)
        infected = messages.infected(seeds, generations)
        total = infected.sum(axis=(1, 2))
        new, late = jnp.diff(total), infected[-1] - infected[min(_FIRST_COUNTED_STEP - 1, len(total) - 1)]
        return {
            "R": new[_R_STEP - 1] / (new[_R_STEP - 2] + 1e-100) * people / (people - total[_R_STEP - 1]),
            "sar_first_generation": messages.kept_at_home(),
            "infections": total[-1],
            "deaths": (late * messages.fatality).sum(),
            "late_infections": late.sum(),
            "epidemic_size": total[-1] / people,
            "seeds": jnp.asarray(seeds),
        }
