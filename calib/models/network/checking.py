"""A network model's simulator at a draw of its fitted parameters, beside its twin."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from calib.errors import problem
from calib.models.network.dated import CHANCE, TWIN_ERROR
from calib.models.network.fitted import FittedNetwork
from calib.models.network.parts import network_simulator
from calib.models.network.runs import Batch, monte_carlo_error
from calib.models.network.setup import Setup
from calib.models.protocol import HISTORY_DAYS, Outbreaks, Simulation, Values

_GROUP_TOLERANCE = 0.15
_RUNS_A_SEED = 200
"""Runs of one seed may share their people, so the Monte Carlo error needs several seeds."""
_MOST_TRIES = 12
_OVER_A_TERM = {"infections": "share infected", "onward_hits": "transmissions beyond the bubble from each infection"}
_LEAST_PEOPLE, _PEOPLE_A_RUN, _MOST_PEOPLE = 20_000, 50, 100_000
"""By date, a run counts as so many people. With fewer than the least, chance would hide the twin's error, or pass
for it. A series of more than the most is given the noise of that many."""


class Prepared(NamedTuple):
    parameters: Values
    outcomes: Values
    spreads: dict[int, Values]
    community: Any = None
    """[day], in a fit by date. Its `outcomes` are then means over the study."""


class Gap(NamedTuple):
    label: str
    twin: float
    simulator: float
    error: float
    """The simulator's Monte Carlo error."""
    tolerance: float
    """Relative."""


class NetworkCheck:
    runs = 3000
    """At each draw, for comparing means."""

    def __init__(self, fitted: FittedNetwork, rng: np.random.Generator) -> None:
        self._fitted, self.shown = fitted, fitted.twin.shown.values
        self.most_emulator_error = 0.05 if fitted.dated else 0.02
        """By date, `twin_error` allows for more."""

    def prepare(self, parameters: Values) -> Prepared:
        fitted = self._fitted
        spreads = {size: spread(parameters) for size, spread in fitted.spreads.items()}
        own = {name: parameters[name] for name in fitted.priors}
        if not (dated := fitted.dated):
            return Prepared(own, fitted.outcomes(parameters), spreads)
        community = dated.community(parameters, response := dated.response(parameters))
        # The twin as it is, and not as the fit has corrected it.
        plain = {name: value for name, value in parameters.items() if name != CHANCE}
        daily = dated.daily(plain | {TWIN_ERROR: jnp.ones(())}, community)
        outcomes = {"infections": daily.infections[dated.calendar.run_in :].sum()}
        outcomes |= fitted.twin.over_a_term(fitted.at(parameters), response)
        return Prepared(own, outcomes, spreads, community)

    def run(self, prepared: Prepared, rng: np.random.Generator) -> Simulation:
        gaps = self.gaps(prepared, rng)
        return Simulation(
            None,
            {name: np.array([gap.twin]) for name, gap in gaps.items()},
            {name: np.array([gap.simulator]) for name, gap in gaps.items()},
            {name: gap.label for name, gap in gaps.items()},
        )

    def gaps(self, prepared: Prepared, rng: np.random.Generator) -> dict[str, Gap]:
        def gap(label: str, twin: Any, values: np.ndarray, tolerance: float) -> Gap:
            known = values[np.isfinite(values)]
            mean = known.mean() if len(known) else 0.0
            return Gap(label, float(twin), mean, monte_carlo_error(values, _RUNS_A_SEED), tolerance)

        definition, at = self._fitted.definition, self._at(prepared)
        tolerances = definition.content["twin"]["tolerance"]
        if dated := self._fitted.dated:
            batch, labels = self._term(prepared, max(self.runs * _PEOPLE_A_RUN, _LEAST_PEOPLE), rng), _OVER_A_TERM
            assert batch.by_date is not None
            outcomes = batch.outcomes | {"infections": batch.by_date[:, 0, dated.calendar.run_in :].sum(axis=1)}
        else:
            batches = [self._simulate(at, min(self.runs, _RUNS_A_SEED), rng) for _ in range(0, self.runs, _RUNS_A_SEED)]
            outcomes = {name: np.concatenate([each.outcomes[name] for each in batches]) for name in batches[0].outcomes}
            labels = {name: outcome.phrase for name, outcome in definition.outcomes.items()}
        gaps = {
            name: gap(labels[name], prepared.outcomes[name], outcomes[name] * 1.0, tolerance)
            for name, tolerance in tolerances.items()
            if name in prepared.outcomes
        }
        for size, spread in prepared.spreads.items():
            others = self.outbreaks(prepared, np.full(self.runs, size), 1, rng).infected - 1.0
            label = f"further cases in a group of {size}"
            gaps[f"others_of_{size}"] = gap(label, spread["others"], others, _GROUP_TOLERANCE)
        return gaps

    def emulator_error(self, prepared: Prepared) -> float:
        return max(emulator.error(prepared.parameters) for emulator in self._fitted.emulators)

    def by_date(self, prepared: Prepared, people: int, rng: np.random.Generator) -> np.ndarray:
        """`Batch.by_date`, from as many runs as hold so many people."""
        by_date = self._term(prepared, people, rng).by_date
        assert by_date is not None
        return by_date

    def incidence(self, prepared: Prepared, people: int, rng: np.random.Generator) -> np.ndarray:
        """Like `Epidemic.infections`, among so many people."""
        assert self._fitted.epidemic is not None
        if dated := self._fitted.dated:
            infections = self.by_date(prepared, min(people, _MOST_PEOPLE), rng)[:, 0].mean(axis=0)
            return np.pad(infections, (HISTORY_DAYS - dated.calendar.run_in, 0))[:, None, None]
        days = self._fitted.epidemic.days
        daily = self._fitted.twin.simulated_incidence(
            self._at(prepared), lambda setup, runs: self._simulate(setup, runs, rng), days, people
        )
        return daily[:, None, None]

    def outbreaks(self, prepared: Prepared, sizes: np.ndarray, least: int, rng: np.random.Generator) -> Outbreaks:
        """One in each group. Those with under `least` infected would go unseen, and are drawn again."""
        twin, infected = self._fitted.twin, np.zeros(len(sizes), np.int64)
        onsets: list[np.ndarray] = [np.zeros(0)] * len(sizes)
        for size in np.unique(sizes).tolist():
            setup, waiting = self._at(prepared).changed(**twin.group(size)), np.flatnonzero(sizes == size).tolist()
            runs = 2 * len(waiting)
            for _ in range(_MOST_TRIES):
                batch = self._simulate(setup, runs, rng)
                counts = twin.infected_in_group(batch, size)
                for run in np.flatnonzero(counts >= least)[: len(waiting)]:
                    infected[row := waiting.pop()] = counts[run]
                    if "onsets" in batch.curves:
                        onsets[row] = batch.curves["onsets"][run]
                if not waiting:
                    break
                runs = min(2 * runs, 20_000)
            else:
                cause = f"the simulator hardly ever gives a group of {size} with {least} or more infected"
                raise problem("the check", cause, "Check the study's `least_infected` and its parameters.")
        return Outbreaks(infected, onsets if "onsets" in batch.curves else None)

    def _term(self, prepared: Prepared, people: int, rng: np.random.Generator) -> Batch:
        assert self._fitted.dated
        at = self._at(prepared).over(self._fitted.dated.calendar.term(prepared.community))
        return self._simulate(at, max(round(people / self._fitted.twin.people_in_a_run), 1), rng)

    def _at(self, prepared: Prepared) -> Setup:
        return self._fitted.setup.at_draw(prepared.parameters)

    def _simulate(self, setup: Setup, runs: int, rng: np.random.Generator) -> Batch:
        return network_simulator(self._fitted.definition.name, setup, int(rng.integers(2**31))).run(0, runs)
