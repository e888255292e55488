"""`calib simulate`: a model's simulator at chosen parameters, with no fit."""

import pandas as pd

from calib.analyses.simulation.network_runs import TABLES, Comparison, cases_of, compare
from calib.analyses.simulation.request import Request
from calib.errors import problem, suggestion
from calib.execution import Executor
from calib.models.network.definition import definition_of
from calib.models.registry import find_model
from calib.progress import Progress
from calib.study.parameters import as_setting


def simulation(
    request: Request, wants_report: bool, executor: Executor, progress: Progress
) -> tuple[pd.DataFrame, Comparison | None]:
    """The table that was asked for, and from a network simulator all that a report needs."""
    if request.runs < 1 or request.seed < 0:
        raise problem("simulate", "it needs at least 1 run, and a seed of 0 or more", "Correct the option.")
    if request.table not in TABLES:
        raise problem("--table", f"there is no table '{request.table}'", suggestion(request.table, TABLES))
    request = request._replace(parameters={name: as_setting(value) for name, value in request.parameters.items()})
    network = find_model(request.model, "simulate").is_network
    asked = {"--report": wants_report, "--table": request.table != "runs"}
    asked |= {"--sensitivity": request.sensitivity and not network}
    if (request.twin or not network) and (option := next((name for name in asked if asked[name]), None)):
        raise problem(option, "it is for the simulators of the four network models", "Leave it out.")
    if not network:
        from calib.analyses.simulation.epidemic_runs import simulate_runs

        return simulate_runs(request, executor, progress), None
    definition = definition_of(request.model)
    study = None
    if request.study is not None:
        from calib.observations.reading import load_study  # JAX is slow to load

        study = load_study(request.study, request.data_dir)
    if study and study.study.model != request.model:
        remedy = f"Give a study of {request.model}, or transfer a fit with `calib scenarios DIR --model`."
        raise problem(study.origin, f"it is a study of {study.study.model}", remedy)
    cases = cases_of(definition, request.scenarios, request.parameters, study, request.sensitivity)
    if request.twin:
        from calib.analyses.simulation.network_twin import expected_outcomes

        return expected_outcomes(definition, cases, executor, progress), None
    comparison = compare(definition, cases, request.runs, request.seed, executor, progress)
    return comparison.table(request.table), comparison
