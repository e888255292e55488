"""The cost of the household likelihood for 1,000 and for 100,000 synthetic households of the same shapes.

python benchmarks/households.py
"""

import time
from itertools import product

import jax
import numpy as np
import pandas as pd

from calib.inference.density import Density
from calib.observations.joint import Joint
from calib.observations.reading import load_study, read_inputs
from calib.runtime import compiled, float64, fuse_small_loops

SHAPES = [
    (adults, children, infected_adults, infected_children)
    for adults, children in product(range(1, 5), range(6))
    for infected_adults, infected_children in product(range(1, adults + 1), range(children + 1))
]


def measure(households: int) -> tuple[float, float]:
    """Seconds to read, build and compile, and milliseconds a gradient."""
    columns = ["adults", "children", "infected_adults", "infected_children"]
    rows = pd.DataFrame(np.resize(SHAPES, (households, 4)), columns=columns)
    began = time.perf_counter()
    study = {
        "format": 1,
        "model": "households",
        "data": [{"kind": "final_sizes", "design": "index_case", "file": rows}],
    }
    density = Density(Joint(read_inputs(load_study(study))))
    position = np.full(len(density.names), -1.0)
    gradient = compiled(jax.grad(density.potential), position)
    setup, times = time.perf_counter() - began, []
    for _ in range(1000):
        began = time.perf_counter()
        jax.block_until_ready(gradient(position))
        times.append(time.perf_counter() - began)
    return setup, 1000 * float(np.median(times))


if __name__ == "__main__":
    fuse_small_loops()
    with float64():
        measure(len(SHAPES))  # so that neither side pays for first use
        costs = {households: measure(households) for households in (1_000, 100_000)}
    for households, (setup, gradient) in costs.items():
        print(
            f"{households:7,} households, {len(SHAPES)} shapes: {setup:.1f} s to set up, {gradient:.2f} ms a gradient"
        )
    print("ratio {:.2f} to set up, {:.2f} a gradient".format(*np.divide(costs[100_000], costs[1_000])))
