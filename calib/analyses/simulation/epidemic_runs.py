"""`calib simulate` for a model whose population and dates come from a study."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from calib.analyses.simulation.request import Request
from calib.errors import problem, suggestion
from calib.execution import Executor, Job
from calib.execution.programs import runnable
from calib.models.protocol import HISTORY_DAYS
from calib.models.registry import find_model
from calib.observations.joint import Joint
from calib.observations.reading import load_study, read_inputs
from calib.progress import Progress
from calib.runtime import float64
from calib.study.parameters import Settings
from calib.tables.inputs import Inputs


def simulate_runs(request: Request, executor: Executor, progress: Progress) -> pd.DataFrame:
    model, scenarios, parameters = request.model, request.scenarios, dict(request.parameters)
    defaults = find_model(model, "simulate").defaults.get("simulate")
    if defaults is None:
        raise problem("simulate", f"the model '{model}' has no stochastic epidemic to simulate", "Try household_ode.")
    named = defaults["scenarios"]
    scenarios = list(named) if scenarios == ["all"] else scenarios or [next(iter(named))]
    for scenario in scenarios:
        if scenario not in named:
            raise problem("--scenario", f"there is no scenario '{scenario}'", suggestion(scenario, named))
    Settings(find_model(model, "simulate").parameters(), parameters, "--set")  # to blame a mistake on the option
    loaded = load_study(defaults["study"] if request.study is None else request.study, request.data_dir)
    if request.study is None:
        loaded = replace(loaded, study=loaded.study.model_copy(update={"format": 1, "pathogen": None}))
    population_seed, *seeds = np.random.SeedSequence(request.seed).spawn((1 if request.twin else request.runs) + 1)
    tables, population = [], "synthetic" if loaded.study.synthetic else loaded.study.title
    for scenario in scenarios:
        chosen = {"model": model, "parameters": loaded.study.parameters | named[scenario] | parameters}
        inputs = read_inputs(replace(loaded, study=loaded.study.model_copy(update=chosen)))
        job = Job(partial(_simulating, inputs, population_seed, request.twin), in_threads=True)
        with progress.task("Simulating", len(seeds)) as advance:
            labels = pd.DataFrame({"run": range(1, len(seeds) + 1), "scenario": scenario, "population": population})
            tables.append(labels.join(pd.DataFrame(executor.map(job, seeds, advance))))
    return pd.concat(tables, ignore_index=True)


def _simulating(
    inputs: Inputs, population_seed: np.random.SeedSequence, twin: bool
) -> Callable[[np.random.SeedSequence], dict[str, Any]]:
    joint = Joint(inputs)
    frame = joint.twin.epidemic
    assert frame is not None
    people = frame.people.sum(axis=1)

    def row(infections: np.ndarray, outcomes: dict[str, np.ndarray]) -> dict[str, Any]:
        daily = infections[HISTORY_DAYS:].sum(axis=2) @ people
        infected = people * outcomes["ever_infected"]
        return {
            "infections": infected.sum(),
            "ever_infected": infected.sum() / people.sum(),
            "peak_date": str(np.datetime64(frame.start) + int(daily.argmax())),
            "peak_infections": daily.max(),
            **{
                name: np.average(by_region, weights=infected)
                for name, by_region in outcomes.items()
                if name != "ever_infected"
            },
        }

    def prepare() -> Any:
        central = joint.central_parameters().twin
        return joint.twin.latent(central).epidemic, simulator.prepare(central)

    with float64():
        simulator: Any = joint.simulator(np.random.default_rng(population_seed))
        epidemic, prepared = jax.device_get(runnable(prepare)())

    def run(seed: np.random.SeedSequence) -> dict[str, Any]:
        with float64():
            simulation = simulator.run(prepared, np.random.default_rng(seed))
        return row(epidemic.infections, simulation.twin) if twin else row(simulation.infections, simulation.simulator)

    return run
