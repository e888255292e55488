"""`calib check`: the simulator at posterior draws, against the data and against the twin.

The two comparisons are kept apart because their remedies differ. If the model misses the data, change the model.
If the twin departs from its simulator, the fit may be good, but its parameters are not quite the real model's.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from calib.analyses.checks.autocorrelation import AUTOCORRELATION, LEAST_DATES, autocorrelation
from calib.analyses.checks.evidence import evidence
from calib.analyses.checks.sites import sites_of
from calib.analyses.simulation.replication import Replicate, posterior_parameters, replicator
from calib.errors import listing
from calib.execution import Executor, Job
from calib.models.protocol import HISTORY_DAYS
from calib.observations.joint import Joint, Parameters
from calib.observations.stream import Statistic, Stream
from calib.progress import Progress
from calib.results.folder import CHECK_FORMAT
from calib.results.result import Result
from calib.runtime import float64
from calib.tables.inputs import Inputs

SMALL_P = 0.002
"""Low, since a study has dozens of statistics."""
MOST_DEPARTURE = 0.1
_FEWEST_IN_A_TAIL = 8


def check_result(result: Result, draws: int, seed: int, executor: Executor, progress: Progress) -> Result:
    began = time.perf_counter()
    population_seed, *seeds = np.random.SeedSequence([seed, 1]).spawn(draws + 1)
    with float64(), progress.task("Preparing the check"):
        joint = Joint(result._inputs)
        sites = sites_of(joint, result)
        parameters = posterior_parameters(joint, result, draws)
    with float64(), progress.task("Weighing the priors and each set of data"):
        weighed = evidence(joint, result, sites)
    with progress.task("Simulating", draws) as advance:
        job = Job(partial(_replicating, result._inputs, parameters[0], population_seed), in_threads=True)
        replicates = list(executor.map(job, zip(parameters, seeds, strict=True), advance))

    simulated = {key: np.array([each.data[key] for each in replicates]) for key in replicates[0].data}
    tests, covered, departures = [], [], list(_epidemic_departures(joint, replicates))
    for key, stream in joint.streams.items():
        of_twin = result.inference_data["posterior_predictive"][key].to_numpy().reshape(-1, len(stream.observed))
        sources = {"twin": of_twin} | ({"simulator": simulated[key]} if key in simulated else {})
        details = [one for each in replicates for one in each.details.get(key, ())]
        tests += [{"data": stream.name, **test} for test in _tests(stream, sources, details)]
        for source, values in sources.items():
            inside = {f"inside_{level}": coverage(stream.observed, values, level / 100) for level in (50, 95)}
            covered.append({"data": stream.name, "source": source, **inside})
        for name, values in stream.outcomes(sources["simulator"]).items() if key in simulated else ():
            twin = stream.outcomes(of_twin)[name]
            departures.append(_departure(name.replace(" ", "_"), f"{name} in {stream.name}", "", twin, values))
    misses, departed = ([each for each in entries if each["objects"]] for entries in (tests, departures))
    record = {
        "format": CHECK_FORMAT,
        "draws": draws,
        "seed": seed,
        "model_misses_data": bool(misses),
        "twin_departs": bool(departed),
        "findings": [_about_data(misses, len(tests), result), _about_twin(departed, departures, joint)],
        "departures": departures,
        "statistics": tests,
        "coverage": covered,
        **weighed,
        "seconds": round(time.perf_counter() - began, 2),
    }
    return replace(result, check=record, _simulated=_labelled(result, simulated, replicates))


def _replicating(inputs: Inputs, example: Parameters, seed: np.random.SeedSequence) -> Callable[[Any], Replicate]:
    with float64():
        replicate = replicator(Joint(inputs), example, np.random.default_rng(seed))

    def at_draw(draw: tuple[Parameters, np.random.SeedSequence]) -> Replicate:
        with float64():
            return replicate(draw[0], np.random.default_rng(draw[1]))

    return at_draw


def _tests(stream: Stream, sources: dict[str, np.ndarray], details: list[Any]) -> list[dict[str, Any]]:
    tests: dict[tuple[str, str], dict[str, Any]] = {}
    data = {source: np.vstack([stream.observed, replicates]) for source, replicates in sources.items()}
    for source, values in data.items():
        for statistic in stream.statistics(values):
            tests[statistic[:2]] = _test(statistic, source) | tests.get(statistic[:2], {})
    for region, values in stream.residual_series(data["twin"]):
        if values.shape[1] >= LEAST_DATES:
            raw, correlations, too_narrow = autocorrelation(values)
            statistic = Statistic(AUTOCORRELATION, region, correlations, two_sided=False)
            tests[statistic[:2]] = _test(statistic, "twin") | {"raw": raw, "too_narrow": too_narrow}
    tests |= {each[:2]: _test(each, "simulator") for each in (stream.detail_statistics(details) if details else ())}
    return [test | {"objects": deciding_p(test) < SMALL_P} for test in tests.values()]


def _test(statistic: Statistic, source: str) -> dict[str, Any]:
    name, region, values, two_sided = statistic
    limits = dict(zip(("median", "lower", "upper"), np.quantile(values[1:], [0.5, 0.025, 0.975]).tolist(), strict=True))
    replicated = limits | {"p": p_value(values[0], values[1:], two_sided)}
    return {"statistic": name, "region": region, "observed": float(values[0]), source: replicated}


def deciding_p(test: dict[str, Any]) -> float:
    """The simulator's where it has one, since the twin cannot find its own error."""
    return (test.get("simulator") or test["twin"])["p"]


def _epidemic_departures(joint: Joint, replicates: list[Replicate]) -> Iterator[dict[str, Any]]:
    epidemics = [each.epidemic for each in replicates if each.epidemic]
    for at, region in enumerate(joint.inputs.study.regions or [""] if epidemics else ()):
        for name in epidemics[0].twin:
            twin, simulator = np.array([(each.twin[name][at], each.simulator[name][at]) for each in epidemics]).T
            yield _departure(name, epidemics[0].labels[name], region, twin, simulator)


def _departure(name: str, label: str, region: str, twin: np.ndarray, simulator: np.ndarray) -> dict[str, Any]:
    scale = max(abs(simulator.mean()), 1e-12)
    error = float((twin.mean() - simulator.mean()) / scale)
    spread = (twin - simulator).std() if len(twin) == len(simulator) else simulator.std()
    noise = float(spread / np.sqrt(len(simulator)) / scale)
    means = {"twin": float(twin.mean()), "simulator": float(simulator.mean())}
    objects = abs(error) > max(MOST_DEPARTURE, 3 * noise)
    about = {"quantity": name, "label": label, "region": region}
    return about | means | {"error": error, "monte_carlo_error": noise, "objects": objects}


def _about_data(misses: list[dict[str, Any]], tests: int, result: Result) -> str:
    if not misses:
        return f"The model reproduces the data: none of {tests} features that were tested is out of its reach."
    several = len(result._inputs.study.regions or ()) > 1
    grouped: dict[str, list[str]] = {}
    for miss in misses:
        what = "residual autocorrelation" if miss["statistic"] == AUTOCORRELATION else miss["statistic"]
        grouped.setdefault(f"{what} in {miss['data']}", []).append(miss["region"])
    named = (
        what + (f" ({listing(regions, 3)})" if several and all(regions) else "") for what, regions in grouped.items()
    )
    factor = max(miss.get("too_narrow", 1) for miss in misses)
    how_much = f": where the autocorrelation is worst, they should be about {factor:.1f} times as wide" * (factor > 1.1)
    return (
        f"The model misses the data, in {len(misses)} of {tests} features: {'; '.join(named)}. Something that "
        "it lacks is at work, such as a change in behaviour or reporting, or households that differ. Take its "
        f"intervals as too narrow{how_much}."
    )


def _about_twin(departed: list[dict[str, Any]], departures: list[dict[str, Any]], joint: Joint) -> str:
    if not departures and not all(stream.has_twin_replicates for stream in joint.streams.values()):
        return "All these replicates are the simulator's, so they test the model and its likelihood together."
    if not departures:
        return "The fit was not compared with a simulator: the model has none for these data, or they are too many."
    worst = max(departed or departures, key=lambda each: abs(each["error"]))
    several = len({each["region"] for each in departures} - {""}) > 1
    where = f" ({worst['region']})" if several and worst["region"] else ""
    largest = f"{worst['error']:+.1%} in the {worst['label']}{where}"
    if not departed:
        return f"The twin (the fast form that was fitted) agrees with its simulator. The largest gap is {largest}."
    return (
        f"The twin departs from its simulator by more than {MOST_DEPARTURE:.0%} in {len(departed)} of "
        f"{len(departures)} comparisons, and at worst by {largest}. The twin is the fast form that was fitted, so "
        "this is a fault of the approximation and not of the data: in the full model, the same data would "
        "need somewhat different parameters."
    )


def _labelled(result: Result, simulated: dict[str, np.ndarray], replicates: list[Replicate]) -> xr.DataTree:
    observed = result.inference_data["observed_data"]
    groups = {
        "predictive": xr.Dataset(
            {key: observed[key].expand_dims(draw=len(values)).copy(data=values) for key, values in simulated.items()}
        )
    }
    infections = (each.epidemic and each.epidemic.infections for each in replicates)
    if epidemics := [each[HISTORY_DAYS:].sum(axis=2) for each in infections if isinstance(each, np.ndarray)]:
        coords = {dim: result.posterior[dim] for dim in ("date", "region")}
        groups["epidemic"] = xr.Dataset({"infections": (("draw", "date", "region"), np.array(epidemics))}, coords)
    return xr.DataTree.from_dict(groups)


def p_value(observed: float, replicates: np.ndarray, two_sided: bool) -> float:
    above, below = (_upper_tail(sign * observed, sign * replicates) for sign in (1, -1))
    return float(min(1, 2 * min(above, below)) if two_sided else above)


def _upper_tail(observed: float, replicates: np.ndarray) -> float:
    """A few hundred replicates cannot resolve a small p-value, so past the last of them the tail is exponential.

    Its scale is that of the highest tenth, and this is the predictive chance, with the doubt about that scale.
    """
    counted = (np.sum(replicates >= observed) + 1) / (len(replicates) + 1)
    highest = np.sort(replicates)[-max(len(replicates) // 10, _FEWEST_IN_A_TAIL) - 1 :]
    if observed <= highest[-1]:
        return counted
    steps = np.diff(np.unique(replicates))
    excess, count = highest[1:] - highest[0], len(highest) - 1
    # Counts may tie, and the next one up is then no surprise.
    scale = max(excess.mean(), (steps.min() if len(steps) else observed - highest[0]) / 2)
    return min(counted, count / len(replicates) * (1 + (observed - highest[0]) / (count * scale)) ** -count)


def coverage(observed: np.ndarray, replicates: np.ndarray, level: float) -> float:
    lower, upper = np.quantile(replicates, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return float(np.mean((lower <= observed) & (observed <= upper)))
