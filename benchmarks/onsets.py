"""How well onsets and covariates are fitted. All the household studies but the last are synthetic.

python -m benchmarks.onsets coverage [--studies 200]    90% intervals, over studies from the simulator
python -m benchmarks.onsets error                       the likelihood's own error, on very large ones
python -m benchmarks.onsets other [--studies 5]         data from a chain binomial, which is not calib's model
python -m benchmarks.onsets speed                       a fit of 1,000 households, and a gradient of ten times as many
python -m benchmarks.onsets uk --data-dir DATA          real: the UK study alone, and with and without onsets in London
"""

import argparse
import subprocess
import sys
import tempfile
import time
import timeit
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import tomli_w
from loky import get_reusable_executor
from threadpoolctl import threadpool_limits

import calib
from benchmarks.chain_binomial import chain_binomial
from calib.analyses.headlines import look_up
from calib.analyses.planning import Scores, priors_of
from calib.execution.programs import runnable
from calib.inference.density import Density
from calib.observations.planned_households import VACCINE_SITES, Design, Rehearsal, joint_of
from calib.reporting.pages.terminal import closing_lines
from calib.runtime import float64

QUANTITIES = ("beta_h", "relative_susceptibility", "relative_infectivity", "generation_days", "serial_interval_days")
ACTING = {"susceptibility": ["vaccinated"], "infectivity": ["vaccinated"]}
CASES = {
    "COVID-19": ("covid-19", 28, {}, {}),
    "high attack rate": ("covid-19", 28, {"beta_h": 0.45}, {}),
    "much infection from outside": ("covid-19", 28, {"escape_community": 0.85}, {}),
    "many co-primary cases": ("covid-19", 28, {"household_members: coprimary_risk": 0.08}, {}),
    "superspreading": ("covid-19", 28, {"household_members: infectiousness_variation": 1.8}, {}),
    "ten days of follow-up": ("covid-19", 10, {}, {}),
    "first case not named": ("covid-19", 28, {}, {"index_infected_first": False}),
    "a cohort, followed for 60 days": ("covid-19", 60, {"escape_community": 0.85}, {"design": "community"}),
    "imperfect tests": ("covid-19", 28, {}, {"sensitivity": 0.85, "specificity": 0.98}),
    "influenza": ("influenza", 14, {"beta_h": 0.2}, {}),
    "measles": ("measles", 42, {"beta_h": 0.4}, {}),
}
OTHER_PROCESSES = {
    "before symptoms too": ("covid-19", {}),
    "from the day before onset": ("covid-19", {"after_onset": True}),
    "like influenza": ("influenza", {"generation": (2.8, 1.2), "incubation": (1.8, 0.8), "follow_up_days": 14}),
}
_AS_AUTHORS = {"community_risk": False, "coprimary_risk": 0, "timing_scatter": 1, "infectiousness_variation": 1}
_FITTED_PERIOD = {"size_exponent": 1, "asymptomatic_infectivity": 0.35, "infectious_days": "LogNormal(1, 0.7)"}
UK_ASSUMPTIONS = {
    "defaults": ({}, {}),
    "infectious period fitted": ({}, {"infectious_days": _FITTED_PERIOD["infectious_days"]}),
    "independent of symptoms, as the authors": (
        _AS_AUTHORS | {"symptom_link": 0, "infectiousness_variation": 0},
        _FITTED_PERIOD,
    ),
    "tied to symptoms, as the authors": (_AS_AUTHORS | {"symptom_link": 1}, _FITTED_PERIOD),
}


def in_parallel(function, arguments):
    return list(get_reusable_executor(2).map(function, *zip(*arguments, strict=True)))


def study_of(members, pathogen="covid-19", **keys):
    data = {"kind": "household_members", "file": members, "design": "index_case", "covariates": ACTING, **keys}
    return {"format": 2, "model": "households", "pathogen": pathogen, "synthetic": True, "data": [data]}


def simulated(households, rng, changes, pathogen="covid-19", follow_up_days=28, **keys):
    """A study with the default priors, the values behind it, and the simulator's own mean serial interval."""
    members = Design(pathogen, (), 0.5, follow_up_days).recruited(households, rng)
    members = members.drop(columns="index") if keys.get("design") == "community" else members
    joint = joint_of(
        study_of(members, pathogen, follow_up_days=follow_up_days, **{"index_infected_first": True} | keys)
    )
    sites = {name: prior.quantile(0.5) for name, prior in priors_of(joint).items()}
    sites |= {"beta_h": 0.15, "escape_community": 0.97, **dict(zip(VACCINE_SITES, (0.5, 0.7), strict=True))} | changes
    rehearsal = Rehearsal(joint, sites)
    found = rehearsal.findings(sites, rng)
    onset, _, infector = rehearsal.findings(sites, rng).infections.T
    serial = np.mean(onset[infector < np.inf] - onset[infector[infector < np.inf].astype(int)])
    truth = Scores(joint, sites)
    values = truth.values(truth.centre) | {"serial_interval_days": serial}
    return study_of(rehearsal.table(found), pathogen, **keys), sites, values


def covered(seed, households):
    rng = np.random.default_rng(seed)
    changes = {
        "beta_h": rng.lognormal(np.log(0.15), 0.4),
        "latent_days": rng.lognormal(np.log(3), 0.3),
        "escape_community": rng.uniform(0.92, 1),
        "asymptomatic_infectivity": rng.beta(5, 9),
        "household_members: coprimary_risk": rng.beta(0.5, 40),
        "household_members: symptom_link": rng.random(),
        "household_members: timing_scatter": rng.lognormal(0, 0.2),
        "household_members: infectiousness_variation": rng.uniform(0, 1.6),
        **{site: rng.lognormal(np.log(0.7), 0.35) for site in VACCINE_SITES},
    }
    study, _, truth = simulated(households, rng, changes)
    result = calib.fit(study, chains=2, draws=300, seed=seed[-1], workers=1, progress=False)
    return {name: float((result.posterior[name] < np.ravel(truth[name])[0]).mean()) for name in QUANTITIES[:4]}


def coverage(options):
    seeds = ([options.seed, number] for number in range(options.studies or 200))
    ranks = pd.DataFrame(in_parallel(covered, ((seed, options.households or 300) for seed in seeds)))
    shares = {"90%": (ranks - 0.5).abs() < 0.45, "50%": (ranks - 0.5).abs() < 0.25, "too high": ranks <= 0.05}
    print(pd.DataFrame({name: each.mean() for name, each in (shares | {"too low": ranks >= 0.95}).items()}).round(3))


def error_in(name, seed, households):
    """The posterior's mode, by Fisher's scoring, as a percentage from the truth, and its standard error."""
    pathogen, follow_up_days, changes, keys = CASES[name]
    study, sites, truth = simulated(households, np.random.default_rng(seed), changes, pathogen, follow_up_days, **keys)
    joint = joint_of(study)
    scores = Scores(joint, dict.fromkeys(priors_of(joint), 1.0) | sites)
    point = scores.centre
    with threadpool_limits(1):
        for _ in range(8):
            slopes = scores.slopes(point)
            covariance = np.linalg.inv(np.eye(len(point)) + (slopes * scores.repeats) @ slopes.T)
            step = covariance @ (slopes @ scores.repeats - point)
            tries = (point + length * step for length in (1, 0.5, 0.2, 0.05, 0))
            point = max(
                tries, key=lambda at: np.nan_to_num(scores.terms(at) @ scores.repeats - at @ at / 2, nan=-np.inf)
            )
    points = [point, *np.random.default_rng(seed).multivariate_normal(point, covariance, 50)]
    found = np.array(
        [[np.ravel(at[each] / truth[each])[0] for each in QUANTITIES] for at in map(scores.values, points)]
    )
    return [f"{100 * (each[0] - 1):+.1f} ± {100 * each[1:].std():.1f}" for each in found.T]


def error(options):
    names = options.cases or list(CASES)
    rows = in_parallel(
        error_in,
        ((name, options.seed, options.households or 30_000 // (1 + 4 * (name == "measles"))) for name in names),
    )
    print(pd.DataFrame(rows, names, QUANTITIES).to_string())


def other_process(name, seed):
    pathogen, keys = OTHER_PROCESSES[name]
    members, serial = chain_binomial(1000, seed, **keys)
    result = calib.fit(study_of(members, pathogen), chains=2, draws=400, workers=1, progress=False)
    truths = {"relative_susceptibility": 0.5, "relative_infectivity": 0.7, "serial_interval_days": serial}
    return {"process": name} | {each: float(result.posterior[each].median()) - true for each, true in truths.items()}


def other(options):
    seeds = range(options.seed, options.seed + (options.studies or 5))
    errors = pd.DataFrame(in_parallel(other_process, ((name, seed) for name in OTHER_PROCESSES for seed in seeds)))
    print(errors.round(3).to_string())
    print(errors.groupby("process").agg(["mean", lambda each: each.abs().max()]).round(3).to_string())


def with_three_covariates(households, seed, **keys):
    members, rng = chain_binomial(households, seed, **keys)[0], np.random.default_rng(seed)
    variant = np.array(["alpha", "beta", "delta"])[members["household"] % 3]
    members = members.assign(weight=rng.normal(70, 12, len(members)).round(1), variant=variant)
    return study_of(
        members, covariates={"susceptibility": ["vaccinated", "weight"], "infectivity": ["vaccinated", "variant"]}
    )


def speed(options):
    for households in (1000, 10_000):
        with float64():
            density = Density(joint_of(with_three_covariates(households, options.seed)))
            gradient = runnable(jax.grad(density.potential), position := np.zeros(len(density.names)))
            seconds = min(timeit.repeat(lambda: gradient(position), number=20, repeat=10)) / 20  # noqa: B023
        print(f"A gradient of {households:,} households: {1000 * seconds:.2f} ms")
    for name, keys in (("the index case came first", {}), ("the first case is open", {"index_infected_first": False})):
        with tempfile.TemporaryDirectory() as folder:
            study, file = with_three_covariates(1000, options.seed), Path(folder) / "study.toml"
            study["data"][0].pop("file").to_csv(Path(folder) / "members.csv", index=False)
            study["data"][0] |= {"file": "members.csv", **keys}
            file.write_text(tomli_w.dumps(study))
            began, command = time.perf_counter(), ["-m", "calib", "fit", file, "--out", Path(folder) / "out"]
            subprocess.run([sys.executable, *command], check=True, capture_output=True)
            print(f"calib fit, where {name}: {time.perf_counter() - began:.0f} s")


def bundled(name):
    return tomllib.loads((Path(__file__).parents[1] / "workflows" / f"{name}.toml").read_text(encoding="utf-8"))


def uk_variant(name, data_dir):
    study, (keys, parameters) = bundled("uk_households"), UK_ASSUMPTIONS[name]
    study["data"][0] |= keys
    study["parameters"] |= parameters
    result = calib.fit(study, data_dir=data_dir, chains=2, draws=600, workers=1, progress=False)
    shown = ("generation_days", "serial_interval_days", "serial_interval_sd_days", "infectious_days")
    return {each: str(look_up(result, each)) for each in shown}


def uk(options):
    rows = in_parallel(uk_variant, ((name, options.data_dir) for name in UK_ASSUMPTIONS))
    print(pd.DataFrame(rows, list(UK_ASSUMPTIONS)).to_string(), flush=True)
    for onsets in (False, True) if "alone" not in options.cases else ():
        study = bundled("london_2020")
        if onsets:
            study["data"][-1] |= bundled("uk_households")["data"][0]
        result = calib.fit(study, data_dir=options.data_dir, progress=False)
        print(f"London, with{'out' * (not onsets)} onsets:", *closing_lines(result), sep="\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    runs = {each.__name__: each for each in (coverage, error, other, speed, uk)}
    parser.add_argument("run", choices=runs)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--studies", type=int)
    parser.add_argument("--households", type=int)
    parser.add_argument("--data-dir")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    runs[options.run](options)


if __name__ == "__main__":
    main()
