"""A fit's draws as the parameters of a network model: its own, or another's.

Household parameters have other units in each model. So each draw takes the value that gives the fit's `sar_final` in
the fit's own households. R and community incidence are taken where the fit has them and the model needs them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from calib.errors import problem, suggestion
from calib.execution.programs import runnable
from calib.household_theory.frame import HouseholdFrame, household_frame, people_by_year
from calib.household_theory.typical import TypicalHouseholds
from calib.models.network.definition import Definition, definition_of
from calib.models.network.fitted import fitted_setup, frame_of, network_priors, study_settings
from calib.models.network.parts import network_twin
from calib.models.network.setup import Setup
from calib.results.result import Result, last_supported_day
from calib.results.summary import evenly_spaced
from calib.runtime import float64
from calib.study.pathogen_facts import taken_from
from calib.text import fold

_SEARCH = 1e-6, 100.0
_HALVINGS = 30


class Transferred(NamedTuple):
    draws: dict[str, np.ndarray]
    notes: list[str]
    """How each was come by."""


class Moment(NamedTuple):
    """Where and when R and incidence are read from a fit that has regions and dates."""

    region: str | None
    date: Any


def own_draws(result: Result, count: int) -> Transferred:
    return Transferred(
        {name: _spaced(result.posterior[name], count) for name in network_priors(study_settings(result._inputs))}, []
    )


def transferred_draws(
    result: Result, target: Definition, setup: Setup, given: set[str], moment: Moment, count: int
) -> Transferred:
    """`setup` is the target's baseline, and `given` are the parameters that the user has set."""
    twin, draws, notes = network_twin(target.name, setup), dict[str, np.ndarray](), []
    known, where = _quantities(result, moment, count)
    with float64():
        for quantity, name in target.content["transfer"].items():
            if name in given:
                continue
            if quantity not in known or (quantity == "sar_final" and not twin.has_households):
                notes.append(f"The fit says nothing about {name}, which keeps its default.")
            elif quantity == "sar_final":
                typical = TypicalHouseholds(replace(_households_of(result), bands=twin.bands, infectious_shape=np.inf))

                def attack_rate(at: Setup, typical: TypicalHouseholds = typical) -> Any:
                    return typical.attack_rates(twin.transmission(at), jnp.ones(()), False).final[0]

                draws[name] = _solved(attack_rate, target, setup, draws, name, known[quantity], "household attack rate")
                notes.append(f"{name} gives the fit's household attack rate (sar_final), in the fit's own households.")
            elif quantity == "R":
                draws[name] = _solved(lambda at: twin.outcomes(at)["R"], target, setup, draws, name, known["R"], "R")
                notes.append(f"{name} gives the fit's R{where} in the scenario {target.baseline}.")
            else:
                draws[name] = known[quantity]
                notes.append(f"{name} is the fit's daily chance of infection outside the home{where}.")
    if not draws:
        cause = f"a fit of {result._inputs.study.model} with these data has nothing that {target.name} can take"
        raise problem("--model", cause, f"Use `calib simulate {target.name}`, with --set.")
    pathogen = result._inputs.model.premises.pathogen
    taken = [name for name in taken_from(pathogen, target.content) if name not in given]
    rest = f"These follow the pathogen's file, {pathogen.title}, and not the fit: {', '.join(taken)}."
    return Transferred(
        draws, [*notes, rest if taken else "Nothing else is transferred: ages and durations are the model's own."]
    )


def _spaced(values: xr.DataArray, count: int) -> np.ndarray:
    flat = values.to_numpy().ravel()
    return flat[evenly_spaced(len(flat), count)]


def _households_of(result: Result) -> HouseholdFrame:
    inputs = result._inputs
    if inputs.model.is_network:
        return frame_of(inputs, network_twin(inputs.study.model, fitted_setup(inputs)))
    people = people_by_year(inputs.tables["population"]) if "population" in inputs.tables else None
    return household_frame(inputs, (), people, np.inf)


def _quantities(result: Result, moment: Moment, count: int) -> tuple[dict[str, np.ndarray], str]:
    """Those that can be transferred, and words for where and when."""
    found, where = {name: result._draws(name) for name in ("sar_final", "R")}, ""
    if "date" in result.posterior.dims:
        weights, date = _region_weights(result, moment.region), _date(result, moment)
        ever, today = result.posterior["ever_infected"], result.posterior.sel(date=date)
        before = ever.sel(date=date - pd.Timedelta(days=1))
        # An R that leaves out the community is not the one that another model needs.
        found["R"] = xr.dot(today["R"], weights) if "R" in today and "imported_share" not in today else None
        if "home_share" in today:
            outside = (today["ever_infected"] - before) / (1 - before) * (1 - today["home_share"])
            found["incidence"] = xr.dot(outside, weights)
        regions = weights["region"].to_numpy()[weights.to_numpy() > 0]
        where = f" on {date:%Y-%m-%d} ({regions[0] if len(regions) == 1 else 'the mean of the regions, by population'})"
    elif moment != (None, None):
        raise problem("--region and --date", "this fit has no regions or dates to choose from", "Leave them out.")
    if result._inputs.model.is_network:
        name = definition_of(result._inputs.study.model).content["transfer"].get("incidence", "")
        found["incidence"] = result.posterior.get(name)
    return {name: _spaced(values, count) for name, values in found.items() if values is not None}, where


def _region_weights(result: Result, region: str | None) -> xr.DataArray:
    regions = result._inputs.study.regions or []
    people = np.ones(len(regions))
    if "population" in result._inputs.tables:
        people = result._inputs.tables["population"].groupby("region")["population"].sum()[regions].to_numpy(float)
    if region is not None:
        people = np.array([fold(name) == fold(region) for name in regions], float)
        if not people.any():
            raise problem("--region", f"the fit has no region '{region}'", suggestion(region, regions))
    return xr.DataArray(people / people.sum(), {"region": regions}, "region")


def _date(result: Result, moment: Moment) -> pd.Timestamp:
    dates = pd.DatetimeIndex(result.posterior["date"].to_numpy()[1:])
    if moment.date is None:
        return max(last_supported_day(result), dates[0])
    date = pd.to_datetime(str(moment.date)[:10], format="%Y-%m-%d", errors="coerce")
    if date not in dates:
        raise problem(
            "--date", f"the fit has no day '{moment.date}'", f"Give {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
        )
    return date


def _solved(
    function: Callable[[Setup], Any],
    target: Definition,
    setup: Setup,
    settled: dict[str, np.ndarray],
    name: str,
    wanted: np.ndarray,
    what: str,
) -> np.ndarray:
    """By bisection on a log scale, since `function` rises with the parameter."""
    limits = np.clip(_SEARCH, *(target.parameters[name].range or _SEARCH))
    low, high = (np.full(len(wanted), limit) for limit in limits)
    batch = runnable(
        lambda draws: jax.lax.map(lambda each: function(setup.changed(**each)), draws), settled | {name: low}
    )
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        reached = np.asarray(batch(settled | {name: middle}))
        low, high = np.where(reached < wanted, middle, low), np.where(reached < wanted, high, middle)
    if (missed := ~(np.abs(reached / wanted - 1) < 1e-3)).any():
        cause = (
            f"no value of {name} gives the fit's {what} of {wanted[missed][0]:.3g} ({missed.sum()} draws are like this)"
        )
        raise problem(f"--model {target.name}", cause, f"Give it a value yourself, with --set {name}=VALUE.")
    return middle
