"""How often the check's test of conflict objects, on synthetic data that agree and on data that do not.

    python benchmarks/conflict_alarms.py households --replicates 200
    python benchmarks/conflict_alarms.py households --replicates 50 --factor 3
    python benchmarks/conflict_alarms.py synthetic --replicates 20

Each replicate draws parameters from the priors and data from the twin, and is fitted briefly. The last set of data is
drawn with β^H times `--factor`. Every parameter that has a prior is tested. `households` is a community study of 42
households with one of 400 index cases.
"""

import argparse
import copy
from functools import partial
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from calib.analyses.checks import conflict
from calib.analyses.checks.prior_sensitivity import standardised
from calib.analyses.checks.sites import by_coordinate, jacobian, sites_at
from calib.analyses.selftest.replicate import replicate_job
from calib.bundled import bundled
from calib.execution.programs import runnable
from calib.inference.density import Density
from calib.inference.replicate_fit import fit_briefly
from calib.models.protocol import Values
from calib.observations.joint import Joint
from calib.observations.reading import load_study, read_inputs
from calib.runtime import float64, fuse_small_loops, use_compilation_cache

DRAWS = 400
FILES = {"longini_koopman_1982.csv": "community", "synthetic/households.csv": "index_case"}


def study_of(name: str) -> Any:
    data = [{"kind": "final_sizes", "file": str(bundled("data") / file), "design": how} for file, how in FILES.items()]
    return {"format": 1, "model": name, "data": data} if name == "households" else name


def jacobians(joint: Joint, values: Values, data: list[Any]) -> Values:
    other = copy.copy(joint)
    given = dict(zip(joint.streams, data, strict=True))
    other.totals = partial(joint.totals, data=given)  # type: ignore[method-assign]
    return jax.lax.map(partial(jacobian, other), values)


def main(study: str, replicates: int, factor: float) -> None:
    joint = Joint(read_inputs(load_study(study_of(study)))).for_any_data()
    density, rng = Density(joint), np.random.default_rng(0)
    worker = replicate_job(density).prepare()(lambda worker: worker)
    candidates, truths = np.split(density.draw_prior(np.random.SeedSequence(0), 500 + replicates), [500])
    observed = [stream.observed for stream in joint.streams.values()]
    differentiate, scores, alarms = None, [], 0
    for number, truth in enumerate(truths):
        other = truth + np.log(factor) * (np.array(density.names) == "beta_h")
        _, own, expected = worker.evaluate(np.array([truth, other]), observed)
        data = [
            stream.replicate(own[key], expected[key], rng)[int(key == list(joint.streams)[-1])].astype(seen.dtype)
            for (key, stream), seen in zip(joint.streams.items(), observed, strict=True)
        ]
        settings = joint.inputs.study.sampler.model_copy(update={"seed": number, "chains": 2, "draws": 400})
        fit = fit_briefly(worker.mover.given(data), candidates, density.walks, settings)
        if fit is None or fit.problem:
            print(f"{number}: the fit failed", flush=True)
            continue
        positions = fit.positions.reshape(-1, len(truth))
        sites = sites_at(density, positions[:: len(positions) // DRAWS])
        values = {site.name: site.values for site in sites}
        differentiate = differentiate or runnable(partial(jacobians, joint), values, data)
        pulls = conflict.pulls(
            standardised(np.hstack([site.scores for site in sites if site.prior])),
            np.hstack([site.coordinates for site in sites]),
            by_coordinate(jax.device_get(differentiate(values, data)), sites, np.arange(DRAWS)),
        )
        scores.append((pulls.size / pulls.spread)[:-1])
        alarms += pulls.p[:-1].min() * scores[-1].size < conflict.FALSE_ALARMS
        print(f"{number}: largest |z| {np.abs(scores[-1]).max():.2f}", flush=True)
    print(f"{alarms} alarms in {len(scores)} fits, and {replicates - len(scores)} fits failed")
    print(
        f"z: root mean square {np.sqrt(np.mean(np.square(scores))):.2f}, {np.mean(np.abs(scores) > 1.96):.1%} over 1.96"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--factor", type=float, default=1)
    fuse_small_loops()
    use_compilation_cache()
    with float64(), threadpool_limits(1):
        main(**vars(parser.parse_args()))
