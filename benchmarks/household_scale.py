"""How far the ODE is from its simulator at a fit's posterior: with the derived z, and with the paper's z = 1.3.

    python benchmarks/household_scale.py results/london

All else stays at the same draws. The community rate is worked out anew, so the ODE's early growth is the same.
"""

import sys
from dataclasses import replace

import numpy as np

import calib
from calib.analyses.simulation.replication import posterior_parameters, replicator
from calib.observations.joint import Joint
from calib.runtime import float64, fuse_small_loops

DRAWS = 200
VARIANTS = {
    "derived z": {},
    "z = 1.3, housemates": {"household_scale": 1.3, "home_matrix": "housemates"},
    "z = 1.3, raw matrix": {"household_scale": 1.3, "home_matrix": "raw"},
}


def errors(result: calib.Result, changes: dict) -> dict[str, float]:
    study = result._inputs.study
    draws = posterior_parameters(Joint(result._inputs), result, DRAWS)
    if changes:
        draws = [each._replace(twin=each.twin | {"household_scale": np.array(1.3)}) for each in draws]
    inputs = replace(result._inputs, study=study.model_copy(update={"parameters": study.parameters | changes}))
    population, *rngs = np.random.default_rng(0).spawn(DRAWS + 1)
    replicate = replicator(Joint(inputs), draws[0], population)
    runs = [replicate(draws[at], rngs[at]).epidemic for at in range(DRAWS)]
    return {
        name: np.mean([run.twin[name] for run in runs]) / np.mean([run.simulator[name] for run in runs]) - 1
        for name in runs[0].twin
    }


if __name__ == "__main__":
    fuse_small_loops()
    fitted = calib.open_result(sys.argv[1])
    with float64():
        for label, changed in VARIANTS.items():
            print(f"{label:20}", *(f"{name} {error:+.1%}" for name, error in errors(fitted, changed).items()), sep="  ")
