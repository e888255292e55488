"""Do a twin's 90% intervals cover the truth, when the data come from the simulator?

    python benchmarks/interval_coverage.py school [--data-sets 100]

Truths are drawn from the default priors, and data as `calib check` simulates them. Each posterior comes from weighting
one shared sample of the prior by the fit's own likelihood. That spares compiling NUTS for each data set, and a test
holds the two to the same answer.
"""

import argparse
import copy

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import handlers
from scipy import stats

from calib.analyses.simulation.replication import replicator
from calib.observations.final_sizes import FinalSizeStream
from calib.observations.joint import Joint
from calib.observations.outbreaks import OutbreakStream
from calib.observations.reading import load_study, read_inputs
from calib.runtime import TRACING, compiled, float64, fuse_small_loops

LIMITS = (0.05, 0.95)
# Only the design of these tables matters: the simulator replaces their results.
HOUSEHOLDS = {
    "kind": "final_sizes",
    "design": "index_case",
    "index_symptomatic": False,
    "file": pd.DataFrame({"size": [2, 3, 4, 5], "infected": 1, "households": [60, 50, 60, 30]}),
}
STATED_R = {"kind": "reproduction", "lower": 0.9, "upper": 1.1}


def outbreaks(sizes, least=1):
    return {"kind": "outbreaks", "least_infected": least, "file": pd.DataFrame({"size": sizes, "infected": least})}


DESIGNS = {
    "bubbles": [HOUSEHOLDS, STATED_R],
    "school": [HOUSEHOLDS, outbreaks([17] * 60)],
    "classroom": [outbreaks([31] * 100)],
    "clusters": [outbreaks([6, 7, 7, 8, 8, 9] * 10, least=2)],
}


class Weighting:
    def __init__(self, joint, points_log2):
        self.joint, priors = joint, {}

        def note(site):
            priors[site["name"]] = site["infer"]["prior"]
            return np.ones(site["fn"].shape())

        with TRACING:
            jax.eval_shape(lambda: handlers.substitute(joint.sample, substitute_fn=note)())
        shares = stats.qmc.Sobol(len(priors), seed=0).random_base2(points_log2)
        self.priors = priors
        self.sites = {
            name: prior.in_scipy().ppf(column) for (name, prior), column in zip(priors.items(), shares.T, strict=True)
        }

        def evaluate(sites):
            parameters = handlers.substitute(joint.sample, sites)()
            latent = joint.twin.latent(parameters.twin)
            tables = {
                key: jnp.log(stream.expect(parameters.streams[key], latent) + 1e-300)
                for key, stream in joint.streams.items()
                if isinstance(stream, FinalSizeStream | OutbreakStream)
            }
            return parameters, latent._replace(households=None), tables

        every = compiled(lambda sites: jax.lax.map(evaluate, sites), self.sites)
        self.parameters, self._latents, self._log_chances = jax.device_get(every(self.sites))

    def intervals(self, data):
        """By parameter; and the effective number of points."""
        log_weight = 0.0
        for key, stream in self.joint.streams.items():
            if isinstance(stream, FinalSizeStream):
                log_weight += self._log_chances[key] @ data[key]
            elif isinstance(stream, OutbreakStream):
                log_weight += self._log_chances[key][:, stream.size_of_row, data[key] - 1].sum(axis=1)
            else:
                other = copy.copy(stream)
                other.observed = data[key]
                log_weight += np.sum(jax.vmap(other.log_likelihood)(self.parameters.streams[key], self._latents), 1)
        weight = np.exp(log_weight - log_weight.max())
        found = {
            name: np.quantile(self.sites[name], LIMITS, weights=weight, method="inverted_cdf")
            for name in self.joint.twin.priors
        }
        return found, weight.sum() ** 2 / (weight**2).sum()


def coverage(model, data_sets=100, seed=0, points_log2=17):
    """A row for each data set and parameter."""
    fuse_small_loops()
    joint = Joint(read_inputs(load_study({"format": 1, "model": model, "data": DESIGNS[model]})))
    rng, rows = np.random.default_rng(seed), []
    with float64():
        weighting = Weighting(joint, points_log2)
        points = len(next(iter(weighting.sites.values())))
        truths = [
            jax.tree.map(lambda each, at=at: each[at], weighting.parameters) for at in rng.choice(points, data_sets)
        ]
        truths = jax.tree.map(np.asarray, truths)
        replicate = replicator(joint, truths[0], rng, runs=600)
        for number, truth in enumerate(truths):
            found, effective = weighting.intervals(replicate(truth, rng).data)
            for name, (lower, upper) in found.items():
                prior_width = np.ptp(weighting.priors[name].in_scipy().ppf(LIMITS))
                rows.append(
                    {
                        "data_set": number,
                        "parameter": name,
                        "truth": float(truth.twin[name]),
                        "lower": lower,
                        "upper": upper,
                        "covered": lower <= truth.twin[name] <= upper,
                        "width": (upper - lower) / prior_width,
                        "effective_points": effective,
                    }
                )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("model", choices=DESIGNS)
    parser.add_argument("--data-sets", type=int, default=100)
    options = parser.parse_args()
    table = coverage(options.model, options.data_sets).groupby("parameter")
    summary = table.agg(
        covered=("covered", "sum"),
        mean_width=("width", "mean"),
        over_half=("width", lambda width: (width > 0.5).sum()),
        fewest_points=("effective_points", "min"),
    )
    print(summary.round(2).to_string())
