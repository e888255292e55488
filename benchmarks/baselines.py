"""London's effective draws for each second of one core, warm-up included, beside three baselines.

    python -m benchmarks.baselines --data-dir DATA [--stan-python PYTHON | --stan-figures FILE.json]

(a) NumPyro's NUTS and diffrax with their defaults, (b) the same with a dense mass matrix, and (c) Stan.

(a) and (b) would take hours. Their rate is diffrax's measured time for a gradient, times the gradients for each
effective draw that NumPyro's own `MCMC` needs on the same posterior with calib's solver, in one chain of 1,000 + 1,000.
They have calib's parametrisation, and are not charged for compiling. calib is charged for all of `calib.fit`, from
reading the files to the summary, with a warm compilation cache. Stan needs an environment of its own: see
benchmarks/stan/run.py.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.gradient import FAST, ONE_THREAD, PLAIN, peak_megabytes, time_gradients
from benchmarks.workflows import plain_london
from calib.observations.reading import load_study, read_inputs

STUDY, ITERATIONS = plain_london(), 1000


def fit_with_calib(data_dir: Path, out: Path) -> dict[str, float]:
    import calib
    from calib.runtime import use_compilation_cache

    use_compilation_cache()
    calib.fit(STUDY, data_dir=data_dir, chains=1, draws=4, workers=1, progress=False)  # to warm the cache
    began = time.process_time()
    result = calib.fit(STUDY, data_dir=data_dir, draws=ITERATIONS, workers=1, progress=False)
    seconds, memory = time.process_time() - began, peak_megabytes()
    calib.save(result, out)
    ess = result._verdict.min_ess_bulk
    return {"gradients_a_draw": result._run["gradients"] / ess, "draws_a_second": ess / seconds, "memory_mb": memory}


def gradients_for_each_draw(data_dir: Path, dense_mass: bool) -> float:
    import jax
    from numpyro.infer import MCMC, NUTS

    from calib.inference.diagnostics import convergence
    from calib.observations.joint import Joint
    from calib.runtime import float64, fuse_small_loops

    fuse_small_loops()
    with float64():
        model = Joint(read_inputs(load_study(STUDY, data_dir))).model
        sampler = MCMC(
            NUTS(model, dense_mass=dense_mass), num_warmup=ITERATIONS, num_samples=ITERATIONS, progress_bar=False
        )
        sampler.warmup(jax.random.key(0), extra_fields=["num_steps"], collect_warmup=True)
        gradients = sampler.get_extra_fields()["num_steps"].sum()
        sampler.run(sampler.post_warmup_state.rng_key, extra_fields=["num_steps"])
        gradients += sampler.get_extra_fields()["num_steps"].sum()
        draws = np.hstack([np.reshape(values, (ITERATIONS, -1)) for values in sampler.get_samples().values()])
    return float(gradients / np.nanmin(convergence(draws[None])[1]))


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def stan_row(figures: dict[str, float]) -> dict[str, float]:
    return {
        "gradient_ms": min(figures["gradient_ms_ode"], figures["gradient_ms_rk4"]),
        "compile_s": figures["compile_seconds"],
        "memory_mb": figures["peak_memory_mb"],
        "gradients_a_draw": figures["gradients"] / figures["min_ess_bulk"],
        "draws_a_second": figures["min_ess_bulk"] / figures["sampling_cpu_seconds"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data-dir", type=Path, required=True)
    parser.add_argument("--stan-python", help="the Python that has PyStan")
    parser.add_argument(
        "--stan-figures", type=Path, help="what an earlier run of benchmarks/stan wrote on this machine"
    )
    options = parser.parse_args()
    os.environ |= ONE_THREAD
    sides = time_gradients(STUDY, options.data_dir)
    with tempfile.TemporaryDirectory() as scratch:
        result, figures = Path(scratch, "london"), options.stan_figures or Path(scratch, "stan.json")
        rows = {FAST: sides[FAST] | apart(fit_with_calib, options.data_dir, result)}
        for name, dense_mass in (("(a) defaults", False), ("(b) dense mass", True)):
            gradients = apart(gradients_for_each_draw, options.data_dir, dense_mass)
            rate = 1000 / (gradients * sides[PLAIN]["gradient_ms"])
            rows[name] = sides[PLAIN] | {"gradients_a_draw": gradients, "draws_a_second": rate}
        if options.stan_python:
            subprocess.run([options.stan_python, "-m", "benchmarks.stan.run", result, "--out", figures], check=True)
        if figures.exists():
            rows["(c) Stan"] = stan_row(json.loads(figures.read_text()))
    table = pd.DataFrame(rows).T.drop(columns="log_posterior")
    table["calib_is_faster_by"] = table.loc[FAST, "draws_a_second"] / table["draws_a_second"]
    print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
