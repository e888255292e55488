"""`calib simulate` for a network model: its scenarios side by side, at chosen parameters and from one seed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.errors import problem
from calib.execution import Executor
from calib.models.network.definition import Definition, Scenario
from calib.models.network.parts import network_simulator
from calib.models.network.runs import NetworkSimulator, Runs, monte_carlo_error, run_many
from calib.models.network.setup import Setup, central_setup
from calib.progress import Progress
from calib.study.load import LoadedStudy
from calib.study.pathogen_facts import taken_from
from calib.tables.grid import read_grid
from calib.tables.model_inputs import read_parameter_tables

TABLES = ("runs", "summary", "curves", "people")
SENSITIVITY_FACTORS = (0.5, 1.5)


class Case(NamedTuple):
    scenario: Scenario
    setup: Setup
    varied: str = ""
    """The parameter that the sensitivity analysis has changed, if any."""
    factor: float = 1.0


class Simulated(NamedTuple):
    case: Case
    simulator: NetworkSimulator
    runs: Runs

    def mean(self, outcome: str) -> float:
        return float(self.runs.outcomes[outcome].mean())

    def error(self, outcome: str) -> float:
        return monte_carlo_error(self.runs.outcomes[outcome].to_numpy(float), self.runs.runs_sharing_a_network)


@dataclass(frozen=True)
class Comparison:
    definition: Definition
    seed: int
    everything: list[Simulated]

    @property
    def scenarios(self) -> list[Simulated]:
        return [each for each in self.everything if not each.case.varied]

    @property
    def has_too_few_runs(self) -> bool:
        return len(self.everything[0].runs.outcomes) < 100

    def table(self, kind: str) -> pd.DataFrame:
        make = {"runs": self._runs, "summary": self._summary, "curves": lambda each: each.runs.curves}
        parts = [make.get(kind, self.people)(each) for each in self.everything]
        table = labelled(parts, [each.case for each in self.everything])
        return table[sorted(table, key=lambda column: column != "run")]

    def _runs(self, simulated: Simulated) -> pd.DataFrame:
        outcomes = simulated.runs.outcomes[list(self.definition.outcomes)]
        return outcomes.assign(run=np.arange(1, len(outcomes) + 1))

    def _summary(self, simulated: Simulated) -> pd.DataFrame:
        outcomes = simulated.runs.outcomes[list(self.definition.outcomes)].astype(float)
        columns = {
            "runs": outcomes.count(),
            "mean": outcomes.mean(),
            "monte_carlo_error": pd.Series({name: simulated.error(name) for name in outcomes}),
            "sd": outcomes.std(),
            **{name: outcomes.quantile(at) for name, at in (("median", 0.5), ("lower", 0.025), ("upper", 0.975))},
        }
        return pd.DataFrame(columns).rename_axis("outcome").reset_index()

    def people(self, simulated: Simulated) -> pd.DataFrame:
        people = getattr(simulated.simulator, "people", None)
        if people is None:
            raise problem("--table people", f"each run of {self.definition.name} has its own people", "Leave it out.")
        return people().assign(infection_chance=simulated.runs.infection_chance)


def labelled(parts: list[pd.DataFrame], cases: list[Case]) -> pd.DataFrame:
    """One table, with leading columns that say which case each row is of."""
    varied = any(case.varied for case in cases)

    def with_labels(part: pd.DataFrame, case: Case) -> pd.DataFrame:
        labels = {"scenario": case.scenario.name} | ({"varied": case.varied, "factor": case.factor} if varied else {})
        return part.assign(**labels)[[*labels, *part]]

    return pd.concat(map(with_labels, parts, cases), ignore_index=True)


def cases_of(
    definition: Definition,
    names: list[str],
    parameters: Mapping[str, Any],
    study: LoadedStudy | None,
    sensitivity: bool,
) -> list[Case]:
    own = study.study.scenario if study else None
    given = {**(study.study.parameters if study else {}), **parameters}
    scenarios = definition.scenarios(names or [own or definition.usual(given)], given)
    definition.refuse_unsuited(scenarios, given)
    beneath: Mapping[str, Any] = {}
    if study:
        beneath = {
            **taken_from(study.premises().pathogen, definition.content),
            **definition.unscaled(own, study.study.parameters),
        }
    settings = [definition.settings(scenario, parameters, "--set", beneath) for scenario in scenarios]
    definition.refuse_masked(scenarios, parameters)

    def tables(given: Mapping[str, Any], folders: tuple[Path, ...]) -> dict[str, pd.DataFrame]:
        return read_parameter_tables(
            definition.parameters, given, lambda file, name: read_grid(file, None, folders, f"the parameter {name}")
        )

    read = tables(parameters, (Path(),))
    if study:
        read |= tables({name: value for name, value in beneath.items() if name not in parameters}, study.folders)
    cases = [Case(scenario, central_setup(each, read)) for scenario, each in zip(scenarios, settings, strict=True)]
    return [each for case in cases for each in (case, *(_varied(definition, case) if sensitivity else ()))]


def _varied(definition: Definition, case: Case) -> Iterator[Case]:
    """A value stops at the end of its range, and the factor says how far it went."""
    for name in definition.content["simulate"]["sensitivity"]:
        value, limits = case.setup[name], definition.parameters[name].range
        assert limits is not None
        for factor in SENSITIVITY_FACTORS if value else ():
            changed = float(np.clip(value * factor, *limits))
            yield Case(case.scenario, case.setup.changed(**{name: changed}), name, round(changed / value, 10))


def compare(
    definition: Definition, cases: list[Case], runs: int, seed: int, executor: Executor, progress: Progress
) -> Comparison:
    with progress.task("Preparing (a model's first use also compiles it, for up to a minute)"):
        simulators = [network_simulator(definition.name, case.setup, seed) for case in cases]
        simulators[0].run(0, 1)
    with progress.task("Simulating", runs * len(cases)) as advance:
        simulated = [
            Simulated(case, simulator, run_many(simulator, runs, executor, advance))
            for case, simulator in zip(cases, simulators, strict=True)
        ]
    return Comparison(definition, seed, simulated)
