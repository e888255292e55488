"""The network models, fitted by date to cases and an attack rate. All the data are synthetic.

python -m benchmarks.by_date error [MODEL ...]       the twin against its simulator, over the priors
python -m benchmarks.by_date shapes [MODEL ...]      level, rising and falling series, by the command and its defaults
python -m benchmarks.by_date coverage [MODEL ...]    90% intervals, over data sets from the simulator
python -m benchmarks.by_date compliance [MODEL ...]  the same, in a design that can tell compliance
"""

import argparse
import subprocess
import sys
import tempfile
import time
from functools import cached_property
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import tomli_w
from loky import get_reusable_executor
from threadpoolctl import threadpool_limits

import calib
from calib.execution.programs import runnable
from calib.inference.chains import Mover
from calib.inference.density import Density
from calib.inference.replicate_fit import fit_briefly
from calib.inference.transition import moving_program
from calib.models.network.calendar import GROWTH, SPREAD, WALK
from calib.models.network.checking import NetworkCheck
from calib.models.network.dated import CHANCE
from calib.models.network.introductions import Daily
from calib.models.network.parts import network_simulator
from calib.observations.household_simulation import simulate_attack_rates
from calib.observations.planned_households import joint_of
from calib.runtime import float64, use_compilation_cache
from calib.study.parameters import read_defaults
from calib.study.schema import Sampler

MODELS = ("school", "classroom", "clusters", "bubbles")
DATES = pd.date_range("2021-09-06", periods=70)
HALF_TERM = [{"first_date": "2021-10-09", "last_date": "2021-10-17"}]
SERIES = pd.DataFrame({"date": DATES, "incidence": 4e-4 * (1.2 - np.cos(np.arange(70) / 15))})
COUNTED, CONTACTS, PEOPLE = 0.6, 600, 30_000
MEAN_OF = {"school": 2_000_000, "classroom": 500_000, "clusters": 1_000_000, "bubbles": 1_000_000}
"""People, for the simulator's expected course."""
DESIGNS = {
    "school": [
        {},
        {"parameters": {"class_sizes": "22, 24, 25, 25, 26, 27, 28, 30, 31, 18, 20, 24, 25, 25, 24, 26"}},
        {"scenario": "8-1-alternating-high", "school_holidays": HALF_TERM},
        {"scenario": "30-1-siblings-high", "parameters": {"closure_days": 0}},
        {"pathogen": "influenza", "school_holidays": HALF_TERM},
        {"pathogen": "keeling-2020", "parameters": {"rooms": 15, "children": 26, "educators": 1}},
        {"pathogen": "influenza", "parameters": {"rooms": 14, "children": 27, "closure_days": 0}},
        {"parameters": {"rooms": 3, "children": 20, "closure_days": 7}},
    ],
    "classroom": [
        {},
        {"scenario": "normal-tests", "parameters": {"rapid_sensitivity_by_day": "infectiousness"}},
        {"scenario": "normal-bubble", "school_holidays": HALF_TERM},
        {"pathogen": "influenza", "parameters": {"pupils": 20}},
    ],
    "clusters": [{"scenario": "wave2-clusters"}, {}, {"scenario": "wave2-clusters-extra"}, {"pathogen": "influenza"}],
    "bubbles": [{}, {"scenario": "6"}, {"scenario": "2", "pathogen": "influenza"}],
}
TRANSMISSION = {
    "school": ("beta_h", "alpha_c"),
    "classroom": ("beta_h", "transmission"),
    "clusters": ("transmission",),
    "bubbles": ("tau_h", "epsilon"),
}
COMPLIANCE = {
    "school": ("isolation_adherence", {"parameters": {"alpha_c": 0.4, "beta_h": 0.11}}),
    "classroom": ("test_uptake", {"scenario": "normal-tests", "parameters": {"transmission": 0.05, "detection": 0.7}}),
    "clusters": ("extra_chance", {"scenario": "wave2-clusters-extra", "parameters": {"transmission": 0.015}}),
    "bubbles": (
        "non_adherence",
        {"scenario": "6", "parameters": {"epsilon": 0.95, "bubble_ratio": 1, "tau_h": 0.35, "community_spread": 0}},
    ),
}


def study_of(model, counts=None, infected=100, people=PEOPLE, series=False, **keys):
    cases = pd.DataFrame({"date": DATES, "count": 1 if counts is None else counts})
    rates = pd.DataFrame({"contacts": [CONTACTS], "infected": infected})
    data = [
        {
            "kind": "cases",
            "file": cases,
            "people": people,
            "ascertainment": COUNTED,
            "delay_mean_days": 0,
            "delay_sd_days": 0,
        },
        {"kind": "attack_rates", "file": rates, "measure": "final"},
    ]
    study = {"format": 2, "model": model, "pathogen": "covid-19", "synthetic": True, "data": data} | keys
    known = {"community_series": SERIES} if series and model != "bubbles" else {}
    return study | {"parameters": known | keys.get("parameters", {})}


class World:
    """A study's model, at values from its priors.

    But a community that walks infects 5-50%, and the bubbles' ε is one at which the epidemic neither ends nor explodes.
    """

    def __init__(self, study):
        use_compilation_cache()
        self.joint = joint_of(study)
        self.fitted = fitted = self.joint.twin
        self.check, self.first = NetworkCheck(fitted, None), fitted.dated.calendar.run_in
        with float64():
            self.centre = jax.device_get(self.joint.central_parameters().twin)
            self.centre.pop(CHANCE, None)  # the simulator has its own
            self.daily, self.prepare = (
                runnable(each, self.centre) for each in (fitted.dated.daily, self.check.prepare)
            )
            self.latent, self.derive = (runnable(each, self.centre) for each in (fitted.latent, fitted.derive))

    def values(self, rng):
        values = self.centre | {
            name: np.array(it.quantile(rng.uniform(0.001, 0.999))) for name, it in self.fitted.priors.items()
        }
        if self.is_closed:
            values["initial_incidence"] = np.array(np.exp(rng.uniform(np.log(2e-4), np.log(1e-3))))
        if self.is_closed:
            values |= {WALK: 0 * values[WALK]} if WALK in values else {}
            if "epsilon" in self.fitted.priors:
                wanted, tries = rng.uniform(0.85, 1.2), np.geomspace(0.1, 5, 40)
                early = [
                    self.derive(values | {"epsilon": np.array(each), "initial_incidence": np.array(1e-12)})["R"][0, 0]
                    for each in tries
                ]
                values["epsilon"] = np.array(np.interp(wanted, early, tries))
        elif WALK in values:
            values[WALK] = rng.normal(
                0, self.fitted.settings[SPREAD].quantile(rng.random()), len(values[WALK])
            ).cumsum()
            values[GROWTH] = np.array(self.fitted.settings[GROWTH].quantile(rng.random()))
            wanted, tries = np.exp(rng.uniform(np.log(0.05), np.log(0.5))), np.geomspace(1e-7, 0.1, 40)
            infected = [self.daily(values | {"community_incidence": np.array(each)}).infections.sum() for each in tries]
            values["community_incidence"] = np.array(np.interp(wanted, infected, tries))
        return values

    @property
    def is_closed(self):
        return not self.fitted.twin.has_outside

    def simulated(self, values, people, rng):
        """[infections and imported, day]. After three weeks, the bubbles' mean field is their own infections'."""
        prepared = jax.device_get(self.prepare(values))
        if not self.is_closed:
            return self.check.by_date(prepared, people, rng).mean(axis=0)
        homes = round(10_000 * people / self.fitted.twin.people_in_a_run)
        at = self.fitted.at(values).changed(household_count=homes)
        at = at.changed(**{name: float(values[name]) for name in self.fitted.priors})
        closed = np.arange(len(prepared.community)) >= 21
        hits = at["initial_incidence"] * prepared.community * ~closed
        return network_simulator("bubbles", at, int(rng.integers(2**31))).by_date(0, hits, 1.0 * closed)[:2]

    def mean(self, values, rng):
        return self.simulated(values, MEAN_OF[self.fitted.twin.model], rng)

    def reproduction(self, values, simulated):
        return np.asarray(self.fitted.dated.reproduction(values, Daily(*simulated)))

    def data(self, values, people, rng):
        """Each infection is counted or not, after an incubation of its own. Also the true values."""
        simulated, illness = self.simulated(values, people, rng), self.fitted.twin.illness(self.fitted.at(values))
        counted = rng.binomial(np.round(simulated[0] * people).astype(int), COUNTED * float(illness.symptomatic))
        days = np.repeat(np.arange(len(counted)), counted)
        onsets = np.round(days + rng.gamma(3, float(illness.incubation_days) / 3, len(days))).astype(int)
        counts = np.bincount(onsets, minlength=len(counted))[self.first : len(counted)]
        stream = self.joint.streams["attack_rates"]
        infected = simulate_attack_rates(stream, stream.frame, jax.device_get(self.latent(values)), (1, 1), rng)
        mean = self.mean(values, rng)
        truth = jax.device_get(self.derive(values)) | values | {"R": self.reproduction(values, mean)[len(DATES) // 2]}
        return counts, infected, truth


def errors_of(model, design, options):
    world, rng, rows = World(study_of(model, **design)), np.random.default_rng(options.seed), []
    for _ in range(options.studies or 30):
        with float64():
            values = world.values(rng)
            twin, simulated = np.array(world.daily(values)), world.mean(values, rng)
            r = [world.reproduction(values, each)[len(DATES) // 2] for each in (simulated, twin)]
        (infected, imported), (expected, brought) = (each[:, world.first :].sum(axis=1) for each in (simulated, twin))
        ratios = {"infections": infected / expected, "passed on": (infected - imported) / (expected - brought)}
        if 0 < infected < 0.7:
            rows.append({"infected": infected, "each import": infected / imported} | ratios | {"R": r[0] / r[1]})
    table = pd.DataFrame(rows)
    logs = np.log(table[["infections", "passed on", "R"]])
    summary = "  ".join(f"{name} {each.mean():+.3f} ± {each.std():.3f}" for name, each in logs.items())
    detail = "\n" + table.sort_values("infected").round(3).to_string() if options.verbose else ""
    most = f"up to {table['infected'].max():.0%} infected"
    return f"{model} {str(design)[:70]}\n   log simulator / twin: {summary}; {most}{detail}"


def error(options):
    tasks = [(model, design, options) for model in options.models for design in DESIGNS[model][: options.designs]]
    tasks = [(model, design | {"series": not options.walk}, options) for model, design, _ in tasks]
    for line in get_reusable_executor(2).map(errors_of, *zip(*tasks, strict=True)):
        print(line, flush=True)


def shapes(options):
    for model in options.models:
        for name, growth in (("level", 0), ("rising", 0.025), ("falling", -0.025)):
            counts = np.random.default_rng(options.seed).poisson(20 * np.exp(growth * (np.arange(70) - 35)))
            with tempfile.TemporaryDirectory() as folder:
                pd.DataFrame({"date": DATES, "count": counts}).to_csv(Path(folder, "cases.csv"), index=False)
                Path(folder, "rates.csv").write_text("contacts,infected\n600,100\n")
                data = [
                    {"kind": "cases", "file": "cases.csv", "people": 50_000},
                    {"kind": "attack_rates", "file": "rates.csv"},
                ]
                study = {"format": 2, "model": model, "pathogen": "covid-19", "data": data}
                Path(folder, "study.toml").write_text(tomli_w.dumps(study))
                began, command = time.perf_counter(), ["-m", "calib", "fit", "study.toml", "--out", "out"]
                subprocess.run([sys.executable, *command], capture_output=True, cwd=folder, check=False)
                seconds, result = time.perf_counter() - began, calib.open_result(Path(folder, "out"))
            fitted = result.inference_data["posterior_predictive"]["cases"].mean(("chain", "draw")).to_numpy()
            ratios = [each[-14:].sum() / each[:14].sum() for each in (fitted, counts)]
            print(f"{model}, {name}: last fortnight over first {ratios[0]:.2f} (data {ratios[1]:.2f}),", end=" ")
            print(
                f"{seconds:.0f} s, converged {result.converged}, warnings {len(result._run['twin_warnings'])}",
                flush=True,
            )


class Trial:
    """One design, traced once for all its data sets."""

    def __init__(self, model, design):
        self.design = {"people": 10 * PEOPLE if model == "bubbles" else PEOPLE} | design
        self.world = World(study_of(model, np.full(len(DATES), 20), **self.design))

    def data(self, seed):
        rng = np.random.default_rng(seed)
        with float64():
            return self.world.data(self.world.values(rng), self.design["people"], rng)

    @cached_property
    def _programs(self):
        with float64():
            density = Density(self.world.joint.for_any_data())
            streams, size = density.joint.streams, len(density.names)

            def potential(position, *data):
                return density.potential(position, dict(zip(streams, data, strict=True)))

            moves = moving_program(potential, size, [each.observed for each in streams.values()], density.walks)
            results = runnable(lambda position: density.joint.quantities(density.parameters(position)), np.zeros(size))
            return Mover(moves), density.draw_prior(np.random.SeedSequence(0), 400), density.walks, results

    def ranks(self, names, seed):
        (counts, infected, truth), (mover, prior, walks, results) = self.data(seed), self._programs
        with threadpool_limits(1), np.errstate(all="ignore"):
            fit = fit_briefly(mover.given([counts, infected]), prior[:49], walks, Sampler(chains=2, seed=seed[-1]))
        after, before = ([results(each) for each in points] for points in (np.vstack(fit.positions), prior))
        ranges = read_defaults(self.world.fitted.twin.model)["twin"]["verified"]
        # As a fit judges it: by its own medians.
        last = {name: np.median([np.ravel(each[name])[-1] for each in after]) for name in ranges if name in after[0]}
        is_verified = all(ranges[name][0] <= value <= ranges[name][1] for name, value in last.items())
        for name in names:
            draws, wide = (np.array([_middle(each[name]) for each in found]) for found in (after, before))
            width = np.divide(*(np.ptp(np.nanquantile(each, [0.05, 0.95])) for each in (draws, wide)))
            rank = (draws < _middle(truth[name])).mean()
            yield {"quantity": name, "rank": rank, "width": width, "failed": bool(fit.problem), "verified": is_verified}


def _middle(values):
    return np.ravel(values)[np.size(values) // 2]


_TRIALS = {}


def trial_of(model, design):
    if (key := (model, str(design))) not in _TRIALS:
        _TRIALS[key] = Trial(model, design)
    return _TRIALS[key]


def ranks_of(model, design, names, seed):
    return list(trial_of(model, design).ranks(names, seed))


def print_coverage(model, design, names, options, studies):
    seeds = [[options.seed, number] for number in range(options.studies or studies)]
    found = get_reusable_executor(2).map(ranks_of, *zip(*((model, design, names, seed) for seed in seeds), strict=True))
    table = pd.DataFrame([row for rows in found for row in rows])
    table = table.assign(
        covered=(table["rank"] - 0.5).abs() < 0.45, high=table["rank"] <= 0.05, low=table["rank"] >= 0.95
    )
    is_verified = table.pop("verified")
    parts = {"all": table} | ({} if is_verified.all() else {"in the verified range": table[is_verified]})
    for name, rows in parts.items():
        summary = rows.drop(columns="rank").groupby("quantity").mean().round(2).to_string()
        print(f"{model}, {name}: {len(rows) // len(names)} data sets", summary, sep="\n", flush=True)


def coverage(options):
    for model in options.models:
        design = DESIGNS[model][options.design] | {"series": not options.walk}
        design |= {"people": options.people} if options.people else {}
        print_coverage(model, design, (*TRANSMISSION[model], "R"), options, 100)


def compliance(options):
    for model in options.models:
        name, design = COMPLIANCE[model]
        level = {} if model == "bubbles" else {"community_incidence": float(SERIES["incidence"].mean())}
        design = design | {"series": True, "parameters": design["parameters"] | level}
        print_coverage(model, design, (name,), options, 10)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    runs = {each.__name__: each for each in (error, shapes, coverage, compliance)}
    parser.add_argument("run", choices=runs)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--studies", type=int)
    parser.add_argument("--designs", type=int, help="only the first so many")
    parser.add_argument("--design", type=int, default=0, help="for coverage: its place in DESIGNS")
    parser.add_argument("--people", type=int, help="for coverage: those whom the cases cover")
    parser.add_argument("--walk", action="store_true", help="give no community_series")
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    runs[options.run](options)


if __name__ == "__main__":
    import_module("benchmarks.by_date").main()  # so that the workers import it too, and keep their trials
