"""`calib simulate --twin` for a network model."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import pandas as pd

from calib.analyses.simulation.network_runs import Case, labelled
from calib.execution import Executor, Job
from calib.execution.programs import runnable
from calib.models.network.definition import Definition
from calib.models.network.parts import network_twin
from calib.progress import Progress
from calib.runtime import float64


def expected_outcomes(
    definition: Definition, cases: list[Case], executor: Executor, progress: Progress
) -> pd.DataFrame:
    """A row for each case, with those of the simulator's columns that the twin has."""
    varied = list(dict.fromkeys(case.varied for case in cases if case.varied))
    varied = varied or definition.content["simulate"]["sensitivity"][:1]
    bases = [case for case in cases if not case.varied]
    with progress.task("Solving the twin", len(bases)) as advance:
        parts = list(executor.map(Job(partial(_solving, definition, cases, varied), in_threads=True), bases, advance))
    return labelled([part for scenario in parts for part in scenario], cases)


def _solving(definition: Definition, cases: list[Case], varied: list[str]) -> Callable[[Case], list[pd.DataFrame]]:

    def of_scenario(base: Case) -> list[pd.DataFrame]:
        """Its sensitivity analysis shares one compilation."""
        values = [
            {name: np.array(case.setup[name]) for name in varied} for case in cases if case.scenario == base.scenario
        ]
        with float64():
            twin = network_twin(definition.name, base.setup)
            evaluate = runnable(lambda values: twin.outcomes(base.setup.changed(**values)), values[0])
            rows = [jax.device_get(evaluate(each)) for each in values]
        return [pd.DataFrame({name: [float(row[name])] for name in definition.outcomes if name in row}) for row in rows]

    return of_scenario
