"""How often `calib check` objects to a fit to the simulator's own data, and to one whose twin was made wrong.

    python -m benchmarks.check_rates [MODEL ...] [--studies 10] [--wrong 1] [--seed 0]

The data are synthetic: cases, and one attack rate. A network's wrong twin has its infections by date multiplied by 1.2
or 0.8, and the ODE's its force of infection. The simulators are left alone.
"""

import argparse
from contextlib import contextmanager, nullcontext
from importlib import import_module
from unittest import mock

import jax
import numpy as np
import pandas as pd
from loky import get_reusable_executor

import calib
from benchmarks import by_date
from calib.analyses.checks.grading import check_findings, check_objects
from calib.analyses.simulation.replication import replicator
from calib.execution.programs import runnable
from calib.inference.density import Density
from calib.models.household_ode import flows
from calib.models.network import dated
from calib.models.network.introductions import Daily
from calib.observations.planned_households import joint_of
from calib.runtime import float64, use_compilation_cache

ODE, DATES = "household_ode", pd.date_range("2031-02-03", periods=90)


def ode_study(counts=20, infected=100):
    cases = {"file": pd.DataFrame({"date": DATES, "count": counts}), "ascertainment": "Beta(20, 30)"}
    rates = {"file": pd.DataFrame({"contacts": [600], "infected": infected}), "measure": "final"}
    return {
        **{"format": 2, "model": ODE, "pathogen": "covid-19", "synthetic": True, "start": DATES[0].date()},
        **{"population": {"country": "GBR", "total": 200_000}, "contacts": {"country": "GBR"}},
        "compliance": [{"name": "lockdown", "reached": DATES[45].date(), "ramp_days": 7}],
        "data": [{"kind": "cases", "cumulative": False, **cases}, {"kind": "attack_rates", **rates}],
    }


def ode_data(seed):
    """At the first draw from the default priors that infects 3-50%, most of them after the first month."""
    rng = np.random.default_rng(seed)
    with float64():
        joint = joint_of(ode_study()).for_any_data()
        positions = (density := Density(joint)).draw_prior(np.random.SeedSequence(seed), 2000)
        parameters_at = runnable(density.parameters, positions[0])
        infections = runnable(lambda at: joint.latent(at).epidemic.infections, parameters_at(positions[0]))
        for truth in map(parameters_at, positions):
            so_far = np.cumsum(np.sum(infections(truth), axis=(1, 2)))
            if 0.03 < so_far[-1] < 0.5 and so_far[-60] < so_far[-1] / 4:
                return list(replicator(joint, truth, rng)(jax.device_get(truth), rng).data.values())
    raise RuntimeError("no draw gave such an epidemic")


def study_from_simulator(model, seed):
    if model == ODE:
        return ode_study(*ode_data(seed))
    trial = by_date.trial_of(model, by_date.DESIGNS[model][0])
    return by_date.study_of(model, *trial.data(seed)[:2], **trial.design)


@contextmanager
def twin_times(model, factor):
    daily, infection = dated.daily_infections, flows.Infection

    def wrong_daily(*given):
        return Daily(*(factor * each for each in daily(*given)))

    def wrong_infection(source, target, by, *rest):
        return infection(source, target, {name: f"{factor} * ({level})" for name, level in by.items()}, *rest)

    patch = (flows, "Infection", wrong_infection) if model == ODE else (dated, "daily_infections", wrong_daily)
    flows.in_households.cache_clear()
    with mock.patch.object(*patch) if factor != 1 else nullcontext():
        yield
    flows.in_households.cache_clear()


def objection(model, seed, factor):
    """The check's findings, if it objects. To a wrong twin, it must object for that reason."""
    use_compilation_cache()
    study = study_from_simulator(model, seed)
    with twin_times(model, factor):
        result = calib.fit(study, chains=2, draws=400, workers=1, progress=False)
        result = calib.check(result, draws=50, workers=1, progress=False)
    return " ".join(check_findings(result)) * (check_objects(result) if factor == 1 else result.check["twin_departs"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=(*by_date.MODELS, ODE))
    parser.add_argument("--studies", type=int, default=10, help="sound fits")
    parser.add_argument("--wrong", type=int, default=1, help="fits of each wrong twin")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    for model in options.models:
        counts = {1: options.studies, 1.2: options.wrong, 0.8: options.wrong}
        tasks = [(model, [options.seed, at], factor) for factor, count in counts.items() for at in range(count)]
        found = list(get_reusable_executor(options.workers).map(objection, *zip(*tasks, strict=True)))
        for factor, count in counts.items():
            said = {task[1][1]: each for task, each in zip(tasks, found, strict=True) if task[2] == factor and each}
            print(f"{model}, twin × {factor}: the check objects to {len(said)} of {count}", flush=True)
            print(*(f"  {at}: {each}\n" for at, each in said.items() if factor == 1), sep="", end="", flush=True)


if __name__ == "__main__":
    import_module("benchmarks.check_rates").main()  # so that the workers import it too, and keep their trials
