"""`calib scenarios`: a model's scenarios over a posterior. A network model's go through its simulator."""

import datetime as dt
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.analyses.scenarios.contrasts import contrasts, polynomial_in, rival_groups
from calib.analyses.scenarios.interventions import run_interventions
from calib.analyses.scenarios.transfer import Moment, own_draws, transferred_draws
from calib.errors import listing, problem
from calib.execution import Executor, Job
from calib.models import MODELS
from calib.models.network.calendar import GROWTH, RUN_IN_FACTOR, WALK, Calendar
from calib.models.network.definition import CURRENT, Definition, Scenario, definition_of
from calib.models.network.parts import network_simulator
from calib.models.network.setup import Setup, Term, central_setup
from calib.models.registry import find_model
from calib.progress import Progress
from calib.results.folder import SCENARIOS_FORMAT
from calib.results.result import Result
from calib.results.summary import evenly_spaced
from calib.runtime import float64
from calib.study.interventions import chosen_interventions, refuse_dated_keys
from calib.study.parameters import as_setting
from calib.study.pathogen_facts import taken_from
from calib.study.schema import Study
from calib.tables.grid import read_grid
from calib.tables.model_inputs import read_parameter_tables

_OF_A_TERM = {"by_date": "no", "community_series": "constant", "days": None}
"""To set one of these is to leave the fit's calendar. The others then take these values."""
_TERMS = 60
"""Enough runs at each draw, where a run is a whole term."""
_SIMULATED_DRAWS, _SOLVED_DRAWS = 200, 1000
"""The defaults, where each draw takes many runs of a simulator and where it takes one solution."""


class Request(NamedTuple):
    """The arguments of `calib.scenarios`."""

    model: str
    names: Sequence[str]
    parameters: Mapping[str, Any]
    moment: Moment
    draws: int | None
    runs: int
    seed: int
    may_run_fewer: bool = False
    """Where `runs` is nobody's choice."""


def check_scenarios(study: Study) -> None:
    """So that a slip in one does not wait for the fit to end."""
    for model in dict.fromkeys(entry.model or study.model for entry in study.scenarios):
        if _changes_behaviour(study, model):
            chosen_interventions(study, [])
        else:
            chosen_scenarios(target_of(study, model), study, [])


def run_scenarios(result: Result, request: Request, executor: Executor, progress: Progress) -> Result:
    study = result._inputs.study
    if not _changes_behaviour(study, request.model):
        return _simulated(result, request, request.draws or _SIMULATED_DRAWS, executor, progress)
    if request.parameters:
        cause = "to change a parameter would also change the past, which the fit has settled"
        raise problem("--set", cause, "Add a [[scenarios]] entry to the study.toml in the result's folder.")
    if request.moment.region is not None:
        raise problem(
            "--region", "it is for transferring a fit to another model", "Leave it out: every region is given."
        )
    chosen = chosen_interventions(study, request.names, _first_date(request.moment.date))
    table, record = run_interventions(result, chosen, request.draws or _SOLVED_DRAWS, executor, progress)
    return _with_scenarios(result, study.model, table, record)


def _changes_behaviour(study: Study, model: str) -> bool:
    return model == study.model and "interventions" in find_model(model, "--model").defaults


def _first_date(given: Any) -> dt.date | None:
    try:
        return None if given is None else dt.date.fromisoformat(str(given)[:10])
    except ValueError:
        raise problem("--date", f"'{given}' is not a date", "Write it as 2020-06-01.") from None


def target_of(study: Study, model: str | None) -> Definition:
    if not find_model(model or study.model, "--model").is_network:
        networks = [name for name in MODELS if find_model(name, "").is_network]
        cause = f"{model or study.model} has no scenarios to run over a posterior"
        cause += f" of {study.model}" * (model not in (None, study.model))
        raise problem("scenarios", cause, f"Transfer the fit to a model that has, with --model: {listing(networks)}.")
    return definition_of(model or study.model)


def chosen_scenarios(definition: Definition, study: Study, names: Sequence[str]) -> list[Scenario]:
    """Those that are named, or else the study's for this model, or else all of the model's."""
    listed = [each for each in study.scenarios if (each.model or study.model) == definition.name]
    for entry in listed:
        refuse_dated_keys(entry, definition.name)
    is_own = definition.name == study.model
    given, fitted = (
        study.parameters if is_own else {},
        definition.scenario((is_own and study.scenario) or definition.baseline),
    )

    def from_the_study(scenario: Scenario) -> Scenario:
        is_policy = scenario.name in definition.policies
        return scenario._replace(scales=fitted.scales, circumstances=fitted.circumstances) if is_policy else scenario

    own, usual = {}, CURRENT if is_own and study.format > 1 else definition.usual(given)
    for entry in (each for each in listed if each.like or each.parameters):
        like = from_the_study(definition.scenario(entry.like or usual))
        where = f"[[scenarios]] '{entry.name}'"
        checked = definition.settings(like, entry.parameters, where)
        if files := [
            name for name in entry.parameters if definition.parameters[name].table or name in checked.priors()
        ]:
            raise problem(where, f"{files[0]} is given a file or a prior", "A scenario takes numbers and words.")
        changes = "".join(f", {name} = {value}" for name, value in entry.parameters.items())
        scales = {name: factor for name, factor in like.scales.items() if name not in entry.parameters}
        own[entry.name] = Scenario(
            entry.name, like.meaning + changes, like.sets | entry.parameters, scales, like.circumstances
        )
    chosen: dict[str, Scenario] = {}
    for name in names or [each.name for each in listed] or ["all"]:
        found = [own[name]] if name in own else map(from_the_study, definition.scenarios([name], given))
        chosen |= {each.name: each for each in found}
    definition.refuse_unsuited(list(chosen.values()), given)
    return list(chosen.values())


def _simulated(result: Result, request: Request, count: int, executor: Executor, progress: Progress) -> Result:
    began, study = time.perf_counter(), result._inputs.study
    definition = target_of(study, request.model)
    scenarios = chosen_scenarios(definition, study, request.names)
    given = {name: as_setting(value) for name, value in request.parameters.items()}
    own = definition.name == study.model
    stated = (
        definition.unscaled(study.scenario, study.parameters)
        if own
        else taken_from(result._inputs.model.premises.pathogen, definition.content)
    )
    # A preset that the user chooses goes beneath the draws, or it would replace them with its own values.
    beneath = definition.settings(Scenario("", "", {}, {}), given, "--set", stated).as_written()
    tables = (result._inputs.tables if own else {}) | read_parameter_tables(
        definition.parameters, given, lambda file, name: read_grid(file, None, (Path(),), f"the parameter {name}")
    )
    definition.refuse_masked(scenarios, given)
    definition.refuse_unsuited(scenarios, given)
    is_dated = own and study.parameters.get("by_date") == "yes"
    over_term = is_dated and "absence" in definition.content["scenarios"] and not given.keys() & _OF_A_TERM
    if is_dated and not over_term:
        beneath |= {
            name: default for name, default in _OF_A_TERM.items() if name in beneath and name not in given and default
        }

    def setup_of(scenario: Scenario, values: Mapping[str, Any]) -> Setup:
        return central_setup(definition.settings(scenario, given, "--set", beneath | dict(values)), tables)

    with progress.task("Preparing (a model's first use also compiles it, for up to a minute)"):
        if own:
            if request.moment != (None, None):
                raise problem(
                    "--region and --date", "they are for transferring a fit to another model", "Leave them out."
                )
            draws, notes = own_draws(result, count)
            scales = definition.scenario(study.scenario or definition.baseline).scales
            draws = {name: values / scales.get(name, 1) for name, values in draws.items()}
        else:
            baseline = setup_of(definition.scenario(definition.baseline), {})
            draws, notes = transferred_draws(result, definition, baseline, set(given), request.moment, count)
        draws = {name: values for name, values in draws.items() if name not in given}
        setups = [_by_draw(lambda values, each=each: setup_of(each, values), draws, count) for each in scenarios]
        if over_term:
            as_seen = Scenario("", "", {}, definition.scenario(study.scenario or definition.baseline).scales)
            terms, earlier = _terms(result, count), _by_draw(partial(setup_of, as_seen), draws, count)
            setups = [list(map(Setup.over, each, terms, earlier)) for each in setups]
            notes.append(
                f"Each run is one {definition.name} from {study.start} to {study.end}, in the fitted community. "
                "Each policy begins on the first day."
            )
        if held := [name for name in definition.content["simulate"]["sensitivity"] if name not in draws | given]:
            notes.append(f"No interval allows for doubt about {listing(held)} or the durations, which have no prior.")
        network_simulator(definition.name, setups[0][0], 0).run(0, 1)
    repeats = _TERMS if over_term and request.may_run_fewer else request.runs
    seeds = np.random.default_rng([request.seed, 3]).integers(2**31, size=count).tolist()

    with progress.task("Simulating", count) as advance:
        job = Job(partial(_simulating, definition.name, setups, seeds, repeats), in_threads=True)
        simulated = list(executor.map(job, range(count), advance))
    runs = {
        scenario.name: {name: np.array([each[at][name] for each in simulated], float) for name in definition.outcomes}
        for at, scenario in enumerate(scenarios)
    }
    table = contrasts(definition, runs, scenarios, polynomial_in(draws, count))
    record = {
        "draws": count,
        "runs": repeats,
        "seed": request.seed,
        "scenarios": {scenario.name: scenario.meaning for scenario in scenarios},
        "rivals": rival_groups(scenarios),
        "set": {name: beneath[name] for name in given},
        "parameters": {name: np.quantile(values, [0.5, 0.025, 0.975]).tolist() for name, values in draws.items()},
        "notes": notes,
        "seconds": round(time.perf_counter() - began, 2),
    }
    return _with_scenarios(result, definition.name, table, record)


def _terms(result: Result, count: int) -> list[Term]:
    calendar, draws = Calendar(result._inputs), {}
    for name in (WALK, GROWTH, RUN_IN_FACTOR):
        if (values := result._draws(name)) is not None:
            flat = values.to_numpy().reshape(-1, *values.shape[2:])
            draws[name] = flat[evenly_spaced(len(flat), count)]
    with float64():
        shapes = (calendar.community({name: each[at] for name, each in draws.items()}) for at in range(count))
        return [calendar.term(shape) for shape in shapes]


def _simulating(
    model: str, setups: list[list[Setup]], seeds: list[int], runs: int
) -> Callable[[int], list[dict[str, np.ndarray]]]:
    """A draw has one seed for all the scenarios, so that chance falls alike on each."""
    return lambda draw: [network_simulator(model, each[draw], seeds[draw]).run(0, runs).outcomes for each in setups]


def _by_draw(setup_at: Any, draws: dict[str, np.ndarray], count: int) -> list[Setup]:
    """A scenario leaves a fitted value alone, scales it or replaces it. Two settings of it tell which."""
    one, other = (setup_at({name: float(end(values)) for name, values in draws.items()}) for end in (np.min, np.max))
    scaled = {name: values * one[name] / values.min() for name, values in draws.items() if one[name] != other[name]}
    return [one.at_draw({name: values[draw] for name, values in scaled.items()}) for draw in range(count)]


def _with_scenarios(result: Result, model: str, table: pd.DataFrame, record: dict[str, Any]) -> Result:
    """Those of other models stay."""
    others = {
        name: each for name, each in (result._scenario_record or {"models": {}})["models"].items() if name != model
    }
    kept = {scenario for each in others.values() for scenario in each["scenarios"]}
    if clash := kept & set(record["scenarios"]):
        raise problem("scenarios", f"another model's scenario is called '{min(clash)}' too", "Rename one of them.")
    if result.scenarios is not None and kept:
        table = pd.concat([result.scenarios[result.scenarios["scenario"].isin(kept)], table], ignore_index=True)
    return replace(
        result, scenarios=table, _scenario_record={"format": SCENARIOS_FORMAT, "models": others | {model: record}}
    )
